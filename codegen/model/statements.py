"""The C for each node of a graph."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from metampc.codegen.model.literals import Literals
from metampc.codegen.model.lookups import row_source
from metampc.spec.graph import BINARY, Graph

_CONDITIONS = {"lt": "<", "le": "<=", "eq": "==", "ne": "!="}
_FORMS = {
    "neg": "-{a}",
    "sq": "{a} * {a}",
    "twice": "{a} + {a}",
    "inv": "1 / {a}",
    "sign": "({real})(({a} > 0) - ({a} < 0))",
    "add": "{a} + {b}",
    "sub": "{a} - {b}",
    "mul": "{a} * {b}",
    "div": "{a} / {b}",
    "constpow": "pow{f}({a}, {b})",
    "fmin": "{b} < {a} ? {b} : {a}",
    "fmax": "{b} > {a} ? {b} : {a}",
}
_OWN = ("tanh", "tan", "exp", "log", "atan", "atan2", "asin", "acos")
"""The functions of arithmetic.h."""


@dataclass(frozen=True)
class Statement:
    """`reads` and `defines` are the names of numbers. `row` is that of a table's row."""

    lines: tuple[str, ...]
    reads: tuple[str, ...] = ()
    defines: tuple[str, ...] = ()
    row: str = ""


class Translator:
    """`prefix` is that of the runtime's arithmetic; without one the code needs only libm."""

    def __init__(
        self, graph: Graph, names: Sequence[str], literals: Literals, prefix: str | None
    ) -> None:
        self.real = f"{prefix}_real_t" if prefix else literals.precision
        self.data: dict[str, str] = {}
        """The definitions of the tables that were met, by name."""
        self._graph, self._names, self._literals, self._prefix = graph, names, literals, prefix
        self._suffix = "f" if literals.precision == "float" else ""
        self._divisors = Counter(b for operation, _, b in graph.nodes if operation == "div")
        self._reads: list[str] = []

    def name(self, node: int) -> str:
        """A variable or a literal."""
        operation, a, _ = self._graph.nodes[node]
        if operation == "const":
            return self._literal(self._graph.constants[a])
        return f"{operation}{a}" if operation in ("sin", "cos") and self._prefix else f"t{node}"

    def statements(self, node: int) -> list[Statement]:
        """Some may repeat those of an earlier node."""
        operation, a, b = self._graph.nodes[node]
        if operation == "const":
            return []
        if operation in ("sin", "cos") and self._prefix:
            angle = self.name(a)
            call = f"{self._prefix}_sincos({angle}, &sin{a}, &cos{a});"
            lines = (f"{self.real} sin{a}, cos{a};", call)
            return [Statement(lines, (angle,), (f"sin{a}", f"cos{a}"))]
        if operation == "row":
            table, argument = self._graph.tables[b], self.name(a)
            found = row_source(table, self._literals, self.real, argument, f"t{node}")
            self.data[table.name] = found[0]
            return [Statement(tuple(found[1]), (argument,), row=f"t{node}")]
        if operation == "div" and self._divisors[b] > 1 and self._constant(b) is None:
            inverse = self._defined(f"inverse{b}", f"1 / {self._read(b)}")
            self._reads.append(f"inverse{b}")
            return [inverse, self._defined(f"t{node}", f"{self._read(a)} * inverse{b}")]
        return [self._defined(f"t{node}", self._formula(node))]

    def _defined(self, name: str, formula: str) -> Statement:
        reads, self._reads = tuple(self._reads), []
        return Statement((f"const {self.real} {name} = {formula};",), reads, (name,))

    def _read(self, node: int) -> str:
        self._reads.append(self.name(node))
        return self._reads[-1]

    def _literal(self, value: float) -> str:
        text = self._literals.real(value)
        return f"({text})" if text.startswith("-") else text

    def _constant(self, node: int) -> float | None:
        operation, a, _ = self._graph.nodes[node]
        return self._graph.constants[a] if operation == "const" else None

    def _condition(self, node: int) -> str:
        operation, a, b = self._graph.nodes[node]
        if operation in _CONDITIONS:
            return f"{self._read(a)} {_CONDITIONS[operation]} {self._read(b)}"
        if operation in ("and", "or"):
            both = (f"({self._read(side)} != 0)" for side in (a, b))
            return (" && " if operation == "and" else " || ").join(both)
        return f"!({self._condition(a)})" if operation == "not" else f"{self._read(node)} != 0"

    def _choice(self, first: int, second: int) -> str | None:
        """CasADi writes if_else as the sum of two terms, of which one is 0."""
        nodes = self._graph.nodes
        if nodes[first][0] == nodes[second][0] == "if_else_zero":
            for (_, test, value), (_, opposite, other) in (
                (nodes[first], nodes[second]),
                (nodes[second], nodes[first]),
            ):
                if nodes[opposite][:2] == ("not", test):
                    return f"{self._condition(test)} ? {self._read(value)} : {self._read(other)}"
        return None

    def _power(self, base: int, exponent: int) -> str | None:
        """Without libm, where the base cannot be negative."""
        power, a = self._constant(exponent), self._read(base)
        if power is not None and power % 1 == 0.5 and abs(power) < 4:
            product = " * ".join([f"sqrt{self._suffix}({a})", *[a] * int(abs(power))])
            return product if power > 0 else f"1 / ({product})"
        positive = (power is not None and power % 1 != 0) or (self._constant(base) or 0) > 0
        return f"{self._prefix}_power({a}, {self._read(exponent)})" if positive else None

    def _formula(self, node: int) -> str:
        operation, a, b = self._graph.nodes[node]
        if operation == "input":
            return f"{self._names[a]}[{b}]"
        if operation == "column":
            return f"{self._read(a)}[{b}]"
        if operation in (*_CONDITIONS, "and", "or", "not"):
            return f"({self.real})({self._condition(node)})"
        if operation == "if_else_zero":
            return f"{self._condition(a)} ? {self._read(b)} : 0"
        if operation == "add" and (choice := self._choice(a, b)):
            return choice
        if operation in ("pow", "constpow") and self._prefix and (power := self._power(a, b)):
            return power
        if operation == "div" and (divisor := self._constant(b)) is not None:
            return f"{self._read(a)} * {self._literal(1 / divisor if divisor else float('inf'))}"
        own = operation in _OWN and self._prefix
        function = f"{self._prefix}_{operation}" if own else operation + self._suffix
        form = _FORMS.get(operation, function + ("({a}, {b})" if operation in BINARY else "({a})"))
        second = self._read(b) if operation in BINARY else ""
        return form.format(a=self._read(a), b=second, f=self._suffix, real=self.real)
