"""CasADi expressions as straight-line C.

CasADi's own generator writes double literals and libm calls even for float, and computes sine and
cosine apart. This one stays in one precision, shares sine with cosine, and divides once by each
denominator.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import casadi as ca

from metampc.codegen.model.literals import Literals
from metampc.codegen.model.lookups import row_source
from metampc.spec.graph import BINARY, Graph

_FORMS = {
    "neg": "-{a}",
    "sq": "{a} * {a}",
    "twice": "{a} + {a}",
    "inv": "1 / {a}",
    "sign": "({real})(({a} > 0) - ({a} < 0))",
    "not": "({real})({a} == 0)",
    "add": "{a} + {b}",
    "sub": "{a} - {b}",
    "mul": "{a} * {b}",
    "div": "{a} / {b}",
    "constpow": "pow{f}({a}, {b})",
    "fmin": "{b} < {a} ? {b} : {a}",
    "fmax": "{b} > {a} ? {b} : {a}",
    "lt": "({real})({a} < {b})",
    "le": "({real})({a} <= {b})",
    "eq": "({real})({a} == {b})",
    "ne": "({real})({a} != {b})",
    "and": "({real})({a} != 0 && {b} != 0)",
    "or": "({real})({a} != 0 || {b} != 0)",
    "if_else_zero": "{a} != 0 ? {b} : 0",
}
RETURN = "return"
"""As the name of a result: the function's value."""


@dataclass(frozen=True)
class Emitter:
    """`prefix` is that of the runtime's arithmetic; without one the code needs only libm.

    `shared` collects, by name, the definitions that must stand before the functions in their file.
    Without it each body holds its own.
    """

    literals: Literals
    prefix: str | None = None
    shared: dict[str, str] | None = None

    @property
    def _real(self) -> str:
        return f"{self.prefix}_real_t" if self.prefix else self.literals.precision

    def body(
        self,
        arguments: Mapping[str, ca.SX],
        results: Mapping[str, ca.SX],
        schedule: ca.SX | None = None,
    ) -> str:
        """The statements of a function with these array arguments.

        A matrix is written row by row, and only where it is structurally nonzero. `schedule` lists
        intermediate results in the order in which to compute them.
        """
        matrices = [ca.SX(result).T for result in results.values()]
        first = ca.SX(0, 1) if schedule is None else ca.densify(schedule)
        graph = Graph.of(list(arguments.values()), ca.cse([first, *(m.nz[:] for m in matrices)]))
        stores: dict[int, list[str]] = {}
        for name, matrix, nodes in zip(results, matrices, graph.outputs[1:], strict=True):
            for position, node in zip(matrix.sparsity().find(), nodes, strict=True):
                stores.setdefault(node, []).append(
                    name if name == RETURN else f"{name}[{position}]"
                )
        needed = graph.needed(stores)
        read = {graph.nodes[i][1] for i in needed if graph.nodes[i][0] == "input"}
        idle = [name for i, name in enumerate(arguments) if i not in read]
        idle += [name for name, m in zip(results, matrices, strict=True) if m.nnz() == 0]
        lines = [f"(void){name};" for name in idle]
        lines += self._statements(graph, needed, list(arguments), stores)
        return "\n".join(f"    {line}" for line in lines)

    def _statements(
        self, graph: Graph, needed: list[int], names: list[str], stores: dict[int, list[str]]
    ) -> Iterator[str]:
        real, suffix = self._real, "f" if self.literals.precision == "float" else ""
        divisors = Counter(graph.nodes[i][2] for i in needed if graph.nodes[i][0] == "div")
        values: dict[int, str] = {}
        shared: set[str] = set()
        last = []
        for index in needed:
            operation, a, b = graph.nodes[index]
            values[index] = f"t{index}"
            formula = None
            if operation == "const":
                values[index] = self._constant(graph.constants[a])
            elif operation == "input":
                formula = f"{names[a]}[{b}]"
            elif operation == "row":
                table = graph.tables[b]
                data, lines = row_source(table, self.literals, real, values[a], values[index])
                if self.shared is not None:
                    self.shared[table.name] = data
                elif table.name not in shared:
                    shared.add(table.name)
                    yield from data.splitlines()
                yield from lines
            elif operation == "column":
                formula = f"{values[a]}[{b}]"
            elif operation in ("sin", "cos") and self.prefix:
                values[index] = f"{operation}{a}"
                if f"sin{a}" not in shared:
                    shared.add(f"sin{a}")
                    yield f"{real} sin{a}, cos{a};"
                    yield f"{self.prefix}_sincos({values[a]}, &sin{a}, &cos{a});"
            elif operation == "tanh" and self.prefix:
                formula = f"{self.prefix}_tanh({values[a]})"
            elif operation == "div" and graph.nodes[b][0] == "const":
                divisor = graph.constants[graph.nodes[b][1]]
                formula = f"{values[a]} * {self._constant(1 / divisor if divisor else ca.inf)}"
            elif operation == "div" and divisors[b] > 1:
                if f"inverse{b}" not in shared:
                    shared.add(f"inverse{b}")
                    yield f"const {real} inverse{b} = 1 / {values[b]};"
                formula = f"{values[a]} * inverse{b}"
            else:
                call = operation + ("{f}({a}, {b})" if operation in BINARY else "{f}({a})")
                form = _FORMS.get(operation, call)
                formula = form.format(a=values[a], b=values.get(b), f=suffix, real=real)
            if formula:
                yield f"const {real} t{index} = {formula};"
            for target in stores.get(index, ()):
                if target == RETURN:
                    last.append(f"return {values[index]};")
                else:
                    yield f"{target} = {values[index]};"
        yield from last

    def _constant(self, value: float) -> str:
        text = self.literals.real(value)
        return f"({text})" if text.startswith("-") else text
