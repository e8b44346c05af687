"""A CasADi SX function as plain data.

CasADi's own serialisation changes between versions and can name libraries to load. A graph is
arithmetic only, so a bundle can hold it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

from metampc.errors import InputError
from metampc.spec.lookup import Table, called_table, is_table_derivative

if TYPE_CHECKING:
    import casadi as ca

UNARY = (
    *("neg", "sq", "twice", "inv", "sqrt", "exp", "log", "log1p", "expm1", "erf"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
    *("asinh", "acosh", "atanh", "fabs", "sign", "floor", "ceil", "not"),
)
BINARY = (
    *("add", "sub", "mul", "div", "pow", "constpow", "atan2", "hypot", "fmin", "fmax"),
    *("fmod", "remainder", "copysign", "lt", "le", "eq", "ne", "and", "or", "if_else_zero"),
)


@cache
def _codes() -> dict[str, int]:
    import casadi as ca

    return {name: getattr(ca, f"OP_{name.upper()}") for name in UNARY + BINARY}


@dataclass(frozen=True)
class Graph:
    """A function from dense vectors to dense vectors.

    A node is `("input", argument, element)`, `("const", index, 0)` or `(operation, a, b)`, where
    a and b are earlier nodes (b is 0 for unary operations). `("row", a, table)` looks a up, and
    `("column", row, element)` is one number of that row. `outputs` lists each result's nodes.
    """

    inputs: tuple[int, ...]
    constants: tuple[float, ...]
    nodes: tuple[tuple[str, int, int], ...]
    outputs: tuple[tuple[int, ...], ...]
    _: KW_ONLY
    tables: tuple[Table, ...] = ()

    def __post_init__(self) -> None:
        for index, (operation, _, _) in enumerate(self.nodes):
            if not self._is_sound(index):
                raise InputError(f"node {index} ({operation!r}) of an expression is damaged")
        results = (node for output in self.outputs for node in output)
        if not all(self._is_number(node, len(self.nodes)) for node in results):
            raise InputError("an expression's result refers to a node that does not exist")

    def _is_number(self, node: int, before: int) -> bool:
        return 0 <= node < before and self.nodes[node][0] != "row"

    def _is_sound(self, index: int) -> bool:
        operation, a, b = self.nodes[index]
        if operation in BINARY:
            return self._is_number(a, index) and self._is_number(b, index)
        if operation == "input":
            return 0 <= a < len(self.inputs) and 0 <= b < self.inputs[a]
        if operation == "const":
            return 0 <= a < len(self.constants)
        if operation == "row":
            return self._is_number(a, index) and 0 <= b < len(self.tables)
        if operation == "column":
            is_row = 0 <= a < index and self.nodes[a][0] == "row"
            return is_row and 0 <= b < self.tables[self.nodes[a][2]].width
        return operation in UNARY and self._is_number(a, index) and 0 <= b < index

    @classmethod
    def of(cls, inputs: Sequence[ca.SX], outputs: Sequence[ca.SX]) -> Graph:
        """The graph of `outputs` in the symbols `inputs`. Matrices are read column by column."""
        import casadi as ca

        function = ca.Function("f", list(inputs), [ca.densify(ca.vec(ca.SX(o))) for o in outputs])
        reader = _Reader(function)
        graph = cls(
            tuple(symbol.numel() for symbol in inputs),
            tuple(reader.constants),
            tuple(reader.nodes),
            tuple(map(tuple, reader.results)),
            tables=tuple(reader.tables),
        )
        return cls.of(*graph.rebuilt()) if reader.can_fold else graph

    def operands(self, index: int) -> tuple[int, ...]:
        """The nodes that this one reads."""
        operation, a, b = self.nodes[index]
        return () if operation in ("input", "const") else (a, b) if operation in BINARY else (a,)

    def needed(self, roots: Iterable[int], through: Callable[[str], bool] = bool) -> list[int]:
        """These nodes and all that they read, in order. `through` picks the operations to enter."""
        found = set(roots)
        for index in reversed(range(len(self.nodes))):
            if index in found and through(self.nodes[index][0]):
                found.update(self.operands(index))
        return sorted(found)

    def rebuilt(
        self, rule: Callable[[int, list[ca.SX]], ca.SX | None] | None = None
    ) -> tuple[list[ca.SX], list[ca.SX]]:
        """Fresh symbols, and the results in them.

        `rule` gets a node and the values of all before it, and may give a value in its place.
        """
        import casadi as ca

        symbols = [ca.SX.sym(f"i{i}", size) for i, size in enumerate(self.inputs)]
        values: list[ca.SX] = []
        for index, (operation, a, b) in enumerate(self.nodes):
            if rule and (value := rule(index, values)) is not None:
                values.append(value)
            elif operation == "input":
                values.append(symbols[a][b])
            elif operation == "const":
                values.append(ca.SX(self.constants[a]))
            elif operation == "row":
                values.append(self.tables[b].row(values[a]))
            elif operation == "column":
                values.append(values[a][b])
            else:
                values.append(applied(operation, values[a], values[b]))
        results = [ca.vertcat(ca.SX(0, 1), *(values[n] for n in nodes)) for nodes in self.outputs]
        return symbols, results

    @cached_property
    def function(self) -> ca.Function:
        """The CasADi function."""
        import casadi as ca

        return ca.Function("f", *self.rebuilt())

    def __call__(self, *arguments: Any) -> Any:
        """Evaluates on numbers or on CasADi expressions."""
        return self.function(*arguments)

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "function"}


def applied(operation: str, a: ca.SX, b: ca.SX | None = None) -> ca.SX:
    """An operation by its name. A unary one ignores b."""
    code = _codes()[operation]
    return type(a).binary(code, a, b) if operation in BINARY else type(a).unary(code, a)


def _no_c_form(what: str) -> InputError:
    return InputError(f"the CasADi {what} has no C form; write it otherwise")


class _Reader:
    """The instructions of an SX function as the parts of a graph."""

    def __init__(self, function: ca.Function) -> None:
        import casadi as ca

        self.constants: list[float] = []
        self.nodes: list[tuple[str, int, int]] = []
        self.tables: list[Table] = []
        self.results = [[0] * function.nnz_out(i) for i in range(function.n_out())]
        self.can_fold = False
        """A call has turned out to be constant."""
        self._held: dict[int, int] = {}  # CasADi's work register -> the node that it holds
        names, held = {code: name for name, code in _codes().items()}, self._held
        codes = [function.instruction_id(k) for k in range(function.n_instructions())]
        expressions = function.instructions_sx() if ca.OP_CALL in codes else None
        for k, code in enumerate(codes):
            sources, targets = function.instruction_input(k), function.instruction_output(k)
            if code in names:
                second = held[sources[1]] if names[code] in BINARY else 0
                self._add(targets[0], names[code], held[sources[0]], second)
            elif code == ca.OP_OUTPUT:
                self.results[targets[0]][targets[1]] = held[sources[0]]
            elif code == ca.OP_INPUT:
                self._add(targets[0], "input", sources[0], sources[1])
            elif code == ca.OP_CONST:
                self._add_constant(targets[0], function.instruction_constant(k))
            elif code == ca.OP_CALL and expressions is not None:
                self._add_call(expressions[k].which_function(), held[sources[0]], targets)
            else:
                known = (n for n in dir(ca) if n.startswith("OP_") and getattr(ca, n) == code)
                raise _no_c_form(f"operation '{next(known, f'OP_{code}')[3:].lower()}'")

    def _add(self, register: int, operation: str, a: int, b: int) -> None:
        self._held[register] = len(self.nodes)
        self.nodes.append((operation, a, b))

    def _add_constant(self, register: int, value: float) -> None:
        self._add(register, "const", len(self.constants), 0)
        self.constants.append(value)

    def _add_call(self, called: ca.Function, argument: int, targets: list[int]) -> None:
        used = [(column, target) for column, target in enumerate(targets) if target >= 0]
        if table := called_table(called):
            if table not in self.tables:
                self.tables.append(table)
            self.can_fold |= self.nodes[argument][0] == "const"
            row = len(self.nodes)
            self.nodes.append(("row", argument, self.tables.index(table)))
            for column, target in used:
                self._add(target, "column", row, column)
        elif is_table_derivative(called):
            self.can_fold = True
            for _, target in used:
                self._add_constant(target, 0.0)
        else:
            raise _no_c_form(f"function '{called.name()}'")
