"""CasADi expressions as straight-line C.

CasADi's own generator writes double literals and libm calls even for float, and computes sine and
cosine apart. This one stays in one precision, shares sine with cosine, and divides once by each
denominator.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import casadi as ca

from metampc.codegen.model.literals import Literals
from metampc.codegen.model.lookups import c_array
from metampc.codegen.model.parts import in_parts
from metampc.codegen.model.simplified import simplified
from metampc.codegen.model.statements import Statement, Translator
from metampc.spec.graph import Graph

RETURN = "return"
"""As the name of a result: the function's value."""
_LONGEST, _PART = 3000, 400
"""Statements in a function that stays whole, and in each part of one that does not."""
_MANY_CONSTANTS = 300
"""In one result. More are written by a loop."""
_IN_ORDER = 40
"""Statements between two of MPC_IN_ORDER."""


def _indented(lines: Iterable[str]) -> str:
    return "\n".join(f"    {line}" for line in lines)


def _unused(names: Iterable[str], lines: list[str]) -> list[str]:
    words = set(re.findall(r"[A-Za-z_]\w*", "\n".join(lines)))
    return [f"(void){name};" for name in names if name not in words]


def _alive(statements: list[Statement]) -> list[Statement]:
    """Those that store something, and the first definition of all that they need."""
    wanted: set[str] = set()
    kept = []
    for statement in reversed(dict.fromkeys(statements)):
        names = (*statement.defines, statement.row) if statement.row else statement.defines
        if not names or wanted.intersection(names):
            wanted.update(statement.reads)
            kept.append(statement)
    return kept[::-1]


@dataclass(frozen=True)
class Emitter:
    """`prefix` is that of the runtime's arithmetic; without one the code needs only libm.

    `shared` collects, by name, the definitions that must stand before the functions in their file:
    tables, and the parts of long functions. Without it each body is complete in itself.
    """

    literals: Literals
    prefix: str | None = None
    shared: dict[str, str] | None = None

    def body(
        self,
        arguments: Mapping[str, ca.SX],
        results: Mapping[str, ca.SX],
        schedule: ca.SX | None = None,
    ) -> str:
        """The statements of a function with these array arguments.

        A matrix is written row by row, where it is structurally nonzero. A large one's other
        entries may become 0. `schedule` lists intermediate results in the order in which to
        compute them.
        """
        matrices = {name: ca.SX(result).T for name, result in results.items()}
        first = ca.SX(0, 1) if schedule is None else ca.densify(schedule)
        outputs = ca.cse([first, *(matrix.nz[:] for matrix in matrices.values())])
        graph = Graph.of(list(arguments.values()), outputs)
        graph = replace(graph, outputs=graph.outputs[1:])
        graph = simplified(graph) if self.prefix else graph
        translator = Translator(graph, list(arguments), self.literals, self.prefix)
        opening: list[str] = []
        stores: dict[int, list[str]] = {}
        for (name, matrix), nodes in zip(matrices.items(), graph.outputs, strict=True):
            entries = dict(zip(matrix.sparsity().find(), nodes, strict=True))
            opening += self._fill(graph, name, entries, translator.real)
            for position, node in entries.items():
                stores.setdefault(node, []).append(
                    name if name == RETURN else f"{name}[{position}]"
                )
        statements, last = [], []
        for node in graph.needed(stores):
            statements += translator.statements(node)
            value = translator.name(node)
            for target in stores.get(node, ()):
                if target == RETURN:
                    last.append(Statement((f"return {value};",), (value,)))
                else:
                    statements.append(Statement((f"{target} = {value};",), (value,)))
        if self.shared is None:
            opening += "\n".join(translator.data.values()).splitlines()
        else:
            self.shared.update(translator.data)
        written = [name for name in results if name != RETURN]
        lines = opening + self._lines(
            _alive(statements + last), list(arguments), written, translator.real, bool(last)
        )
        return _indented(_unused([*arguments, *written], lines) + lines)

    def _fill(self, graph: Graph, name: str, entries: dict[int, int], real: str) -> list[str]:
        """A loop that writes a result's constants, if it has many. They then leave `entries`."""
        fixed = {
            position: graph.constants[graph.nodes[node][1]]
            for position, node in entries.items()
            if graph.nodes[node][0] == "const"
        }
        if len(fixed) <= _MANY_CONSTANTS:
            return []
        size, lines, source = max(fixed) + 1, [], "0"
        if sum(map(bool, fixed.values())) > _MANY_CONSTANTS:
            values = self.literals.reals(fixed.get(position, 0.0) for position in range(size))
            lines, source = (
                c_array(real, f"{name}_constants", values).splitlines(),
                f"{name}_constants[i]",
            )
        for position, value in fixed.items():
            if lines or not value:
                del entries[position]
        return [*lines, f"for (int i = 0; i < {size}; i++) {{", f"    {name}[i] = {source};", "}"]

    def _ordered(self, lines: list[str]) -> list[str]:
        if not self.prefix or len(lines) < 5 * _IN_ORDER:
            return lines
        runs = (lines[i : i + _IN_ORDER] for i in range(0, len(lines), _IN_ORDER))
        return [line for run in runs for line in (f"{self.prefix.upper()}_IN_ORDER;", *run)][1:]

    def _lines(
        self,
        statements: list[Statement],
        read: list[str],
        written: list[str],
        real: str,
        returns: bool,
    ) -> list[str]:
        if self.shared is None or not self.prefix or len(statements) <= _LONGEST:
            return self._ordered([line for statement in statements for line in statement.lines])
        bodies, size = in_parts(statements, _PART, real)
        lines = [f"{real} work[{max(size, 1)}];"]
        for body in bodies:
            idle = _unused([*read, *written, "work"], body)
            names = [name for name in (*read, *written, "work") if f"(void){name};" not in idle]
            declared = (f"{'const ' * (name in read)}{real} *restrict {name}" for name in names)
            part, gives = f"part{len(self.shared)}", returns and body is bodies[-1]
            self.shared[part] = (
                f"{self.prefix.upper()}_APART {real if gives else 'void'} {part}"
                f"({', '.join(declared) or 'void'})\n{{\n{_indented(self._ordered(body))}\n}}"
            )
            lines.append(f"{'return ' * gives}{part}({', '.join(names)});")
        return lines
