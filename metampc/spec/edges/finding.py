"""The operations of a graph that can reach the edge of their domain."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from metampc.spec.data import UNBOUNDED, Range
from metampc.spec.graph import Graph

Kind = Literal["root", "norm", "pole", "size", "angle", "quotient"]
"""A root is finite on its edge, and a pole is not. A norm is a power of a sum of squares. A size
is fabs(a), or a power of it, as a term of a cost. An angle is atan2. A quotient is the division in
atan(a / b) or a / fabs(b)."""

_ONE_ARGUMENT: dict[str, tuple[Kind, Range]] = {
    "log": ("pole", (0, math.inf)),
    "log1p": ("pole", (-1, math.inf)),
    "atanh": ("pole", (-1, 1)),
    "asin": ("root", (-1, 1)),
    "acos": ("root", (-1, 1)),
    "acosh": ("root", (1, math.inf)),
}
_RANGES: dict[str, Range] = {
    **dict.fromkeys(("sin", "cos", "tanh", "erf", "sign"), (-1, 1)),
    **dict.fromkeys(("lt", "le", "eq", "ne", "and", "or", "not"), (0, 1)),
    **dict.fromkeys(("atan", "asin"), (-math.pi / 2, math.pi / 2)),
    **dict.fromkeys(("hypot", "acos", "acosh"), (0, math.inf)),
    "exp": (1e-100, math.inf),
    "cosh": (1, math.inf),
}
_SUMS = ("add", "sub", "neg", "twice", "mul", "div")


@dataclass(frozen=True)
class Edge:
    """`arguments` are the nodes whose size says what is near the edge."""

    node: int
    kind: Kind
    arguments: tuple[int, ...]
    domain: Range = (0, math.inf)
    power: float | None = None
    """Of a root or a power, at the nominal parameters, where it is known."""
    is_corner: bool = False
    """It is a term of a cost, and has a corner at 0, where the optimum may lie."""


def _product(a: Range, b: Range) -> Range:
    corners = [x * y if x and y else 0.0 for x in a for y in b]
    return min(corners), max(corners)


def _inverse(a: Range) -> Range:
    return (1 / a[1], 1 / a[0]) if a[0] > 0 or a[1] < 0 else UNBOUNDED


def _range_of(operation: str, a: Range, b: Range) -> Range:
    size = (max(a[0], -a[1], 0), max(-a[0], a[1]))
    ranges = {
        "neg": (-a[1], -a[0]),
        "twice": (2 * a[0], 2 * a[1]),
        "fabs": size,
        "sq": _product(size, size),
        "sqrt": (math.sqrt(max(a[0], 0)), math.sqrt(max(a[1], 0))),
        "inv": _inverse(a),
        "add": (a[0] + b[0], a[1] + b[1]),
        "sub": (a[0] - b[1], a[1] - b[0]),
        "mul": _product(a, b),
        "div": _product(a, _inverse(b)),
        "fmin": (min(a[0], b[0]), min(a[1], b[1])),
        "fmax": (max(a[0], b[0]), max(a[1], b[1])),
    }
    return ranges.get(operation) or _RANGES.get(operation, UNBOUNDED)


class _Facts:
    """What holds of each node for any states, inputs and signals, at the nominal parameters."""

    def __init__(self, graph: Graph, parameters: Sequence[float]) -> None:
        self.graph = graph
        self.ranges: list[Range] = []
        self.varying: set[int] = set()
        self.squares: set[int] = set()
        for index, (operation, a, b) in enumerate(graph.nodes):
            operands = graph.operands(index)
            if operation == "const":
                found = (graph.constants[a], graph.constants[a])
            elif operation == "input" and a == len(graph.inputs) - 1:
                found = (parameters[b], parameters[b])
            elif operation == "input":
                found = UNBOUNDED
                self.varying.add(index)
            else:
                found = _range_of(operation, self.ranges[a], self.ranges[operands[-1]])
            self.ranges.append(found)
            if self.varying.intersection(operands):
                self.varying.add(index)
            if self._is_squares(operation, operands):
                self.squares.add(index)

    def _is_squares(self, operation: str, operands: tuple[int, ...]) -> bool:
        marked = [node in self.squares for node in operands]
        if operation in ("add", "twice"):
            return all(marked)
        if operation in ("mul", "div"):
            positive = [self.ranges[node][0] > 0 for node in operands]
            return (marked[0] and positive[1]) or (operation == "mul" and marked[1] and positive[0])
        return operation == "sq"

    def reaches(self, node: int, domain: Range) -> bool:
        (low, high), (start, end) = self.ranges[node], domain
        return node in self.varying and not (low > start and (high < end or end == math.inf))

    def can_vanish(self, *nodes: int) -> bool:
        spans_zero = all(self.ranges[node][0] <= 0 <= self.ranges[node][1] for node in nodes)
        return spans_zero and not self.varying.isdisjoint(nodes)

    def power_edge(self, node: int, base: int, exponent: Range) -> Edge | None:
        power = exponent[0] if exponent[0] == exponent[1] else None
        if (power is not None and power % 1 == 0) or not self.reaches(base, (0, math.inf)):
            return None
        kind: Kind = "pole" if power is not None and power < 0 else "root"
        return Edge(node, "norm" if base in self.squares else kind, (base,), power=power)

    def edge(self, node: int) -> Edge | None:
        operation, a, b = self.graph.nodes[node]
        if operation in ("sqrt", "pow", "constpow"):
            return self.power_edge(node, a, (0.5, 0.5) if operation == "sqrt" else self.ranges[b])
        if operation in _ONE_ARGUMENT and self.reaches(a, _ONE_ARGUMENT[operation][1]):
            kind, domain = _ONE_ARGUMENT[operation]
            return Edge(node, kind, (a,), domain)
        if operation in ("hypot", "atan2") and self.can_vanish(a, b):
            return Edge(node, "norm" if operation == "hypot" else "angle", (a, b))
        if operation == "div" and self.graph.nodes[b][0] == "fabs" and self.can_vanish(a, b):
            return Edge(node, "quotient", (b,))
        if operation == "atan" and self.graph.nodes[a][0] == "div":
            divisor = self.graph.nodes[a][2]
            return Edge(a, "quotient", (divisor,)) if self.can_vanish(divisor) else None
        return None


def find_edges(graph: Graph, parameters: Sequence[float], is_cost: bool = False) -> dict[int, Edge]:
    """By node. The graph's last argument is the parameters."""
    suspects = {*_ONE_ARGUMENT, "sqrt", "pow", "constpow", "hypot", "atan2", "atan", "fabs"}
    if suspects.isdisjoint(node[0] for node in graph.nodes):
        return {}
    facts = _Facts(graph, parameters)
    edges = {edge.node: edge for edge in map(facts.edge, range(len(graph.nodes))) if edge}
    for node in graph.needed(graph.outputs[0], _SUMS.__contains__) if is_cost else ():
        power = edges[node].power if node in edges else 1
        base = edges[node].arguments[0] if node in edges else node
        operation, inner, _ = graph.nodes[base]
        if operation == "fabs" and power and power >= 1 and facts.can_vanish(inner):
            edges[node] = Edge(node, "size", (inner,), power=power, is_corner=power < 1.25)
        elif node in edges and edges[node].kind == "norm" and 0 < (power or 0.5) < 0.625:
            edges[node] = replace(edges[node], is_corner=True)
    return edges


def factors(graph: Graph, node: int, most: int = 32) -> list[int]:
    """Nodes whose product is this one, but for constants and divisors."""
    found: list[int] = []
    pending = [node]
    while pending and len(found) < most:
        operation, a, b = graph.nodes[node := pending.pop()]
        if operation in ("mul", "div", "neg", "twice"):
            pending += [a, b] if operation == "mul" else [a]
        else:
            found.append(node)
    return found
