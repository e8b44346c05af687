"""Fewer multiplications by constants. Derivatives and Runge-Kutta stack them up in each product."""

from collections import Counter
from dataclasses import replace

from metampc.spec.graph import BINARY, Graph

_LARGEST_FACTOR = 1e10
"""And its inverse. A factor beyond them is applied at once, or a float might overflow."""

_Scaled = tuple[float, int | None]
"""A constant factor, and the new node that it multiplies, if any."""


def _is_moderate(factor: float) -> bool:
    return 1 / _LARGEST_FACTOR < abs(factor) < _LARGEST_FACTOR


class _Builder:
    def __init__(self) -> None:
        self.constants: dict[float, int] = {}
        self.nodes: dict[tuple[str, int, int], int] = {}

    def node(self, operation: str, a: int, b: int = 0) -> int:
        if operation in ("add", "mul"):
            a, b = sorted((a, b))
        return self.nodes.setdefault((operation, a, b), len(self.nodes))

    def value(self, scaled: _Scaled) -> int:
        factor, base = scaled
        if base is not None and factor in (1, -1, 2):
            return base if factor == 1 else self.node("neg" if factor == -1 else "twice", base)
        constant = self.node("const", self.constants.setdefault(factor, len(self.constants)))
        return constant if base is None else self.node("mul", constant, base)

    def product(self, operation: str, left: _Scaled, right: _Scaled) -> _Scaled | None:
        (f, a), (g, b) = left, right
        if not (g and _is_moderate(factor := f * g if operation == "mul" else f / g)):
            return None
        if b is None or (a is None and operation == "mul"):
            return factor, a if b is None else b
        return (factor, self.node(operation, a, b)) if a is not None else None

    def sum(self, left: _Scaled, right: _Scaled) -> _Scaled | None:
        """f a + g b = f (a + g/f b), which leaves f to be merged with a later factor."""
        (f, a), (g, b) = sorted((left, right), key=lambda term: abs(term[0]) != 1)
        if a is None or b is None or not _is_moderate(g / f):
            return None
        if f == -1 and g != -1:
            return 1, self.node("sub", self.value((g, b)), a)
        return f, self.node("add" if g / f > 0 else "sub", a, self.value((abs(g / f), b)))


def simplified(graph: Graph) -> Graph:
    """The same function, but for rounding. A factor travels on while its node has one reader."""
    readers = Counter(node for i in range(len(graph.nodes)) for node in graph.operands(i))
    readers.update(node for output in graph.outputs for node in (*output, *output))
    built = _Builder()
    forms: list[_Scaled] = []
    for index, (operation, a, b) in enumerate(graph.nodes):
        form: _Scaled | None = None
        if operation == "const":
            form = (graph.constants[a], None)
        elif operation == "input":
            form = (1, built.node(operation, a, b))
        elif operation in ("neg", "twice"):
            form = ((-1 if operation == "neg" else 2) * forms[a][0], forms[a][1])
        elif operation in ("mul", "div"):
            form = built.product(operation, forms[a], forms[b])
        elif operation in ("add", "sub"):
            sign = 1 if operation == "add" else -1
            form = built.sum(forms[a], (sign * forms[b][0], forms[b][1]))
        if form is None:
            first = built.value(forms[a])
            form = (
                1,
                built.node(operation, first, built.value(forms[b]) if operation in BINARY else b),
            )
        if readers[index] > 1 and form[1] is not None:
            form = (1, built.value(form))
        forms.append(form)
    outputs = tuple(tuple(built.value(forms[node]) for node in nodes) for nodes in graph.outputs)
    return replace(
        graph, constants=tuple(built.constants), nodes=tuple(built.nodes), outputs=outputs
    )
