"""A CasADi SX function as plain data.

CasADi's own serialisation changes between versions and can name libraries to load. A graph is
arithmetic only, so a bundle can hold it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

from metampc.errors import InputError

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
    a and b are earlier nodes (b is 0 for unary operations). `outputs` lists each result's nodes.
    """

    inputs: tuple[int, ...]
    constants: tuple[float, ...]
    nodes: tuple[tuple[str, int, int], ...]
    outputs: tuple[tuple[int, ...], ...]

    def __post_init__(self) -> None:
        for index, (operation, a, b) in enumerate(self.nodes):
            if operation == "input":
                sound = 0 <= a < len(self.inputs) and 0 <= b < self.inputs[a]
            elif operation == "const":
                sound = 0 <= a < len(self.constants)
            else:
                known = operation in UNARY or operation in BINARY
                sound = known and 0 <= a < index and 0 <= b < index
            if not sound:
                raise InputError(f"node {index} ({operation!r}) of an expression is damaged")
        if any(not 0 <= node < len(self.nodes) for output in self.outputs for node in output):
            raise InputError("an expression's result refers to a node that does not exist")

    @classmethod
    def of(cls, inputs: Sequence[ca.SX], outputs: Sequence[ca.SX]) -> Graph:
        """The graph of `outputs` in the symbols `inputs`. Matrices are read column by column."""
        import casadi as ca

        function = ca.Function("f", list(inputs), [ca.densify(ca.vec(ca.SX(o))) for o in outputs])
        names = {code: name for name, code in _codes().items()}
        constants: list[float] = []
        nodes: list[tuple[str, int, int]] = []
        results = [[0] * function.nnz_out(i) for i in range(len(outputs))]
        held: dict[int, int] = {}  # CasADi's work register -> the node that it holds
        for k in range(function.n_instructions()):
            code = function.instruction_id(k)
            sources, targets = function.instruction_input(k), function.instruction_output(k)
            if code == ca.OP_OUTPUT:
                results[targets[0]][targets[1]] = held[sources[0]]
                continue
            if code == ca.OP_INPUT:
                nodes.append(("input", sources[0], sources[1]))
            elif code == ca.OP_CONST:
                nodes.append(("const", len(constants), 0))
                constants.append(function.instruction_constant(k))
            elif code in names:
                second = held[sources[1]] if names[code] in BINARY else 0
                nodes.append((names[code], held[sources[0]], second))
            else:
                known = (n for n in dir(ca) if n.startswith("OP_") and getattr(ca, n) == code)
                name = next(known, f"OP_{code}")[3:].lower()
                raise InputError(f"the CasADi operation '{name}' has no C form; write it otherwise")
            held[targets[0]] = len(nodes) - 1
        sizes = tuple(symbol.numel() for symbol in inputs)
        return cls(sizes, tuple(constants), tuple(nodes), tuple(map(tuple, results)))

    @cached_property
    def function(self) -> ca.Function:
        """The CasADi function."""
        import casadi as ca

        symbols = [ca.SX.sym(f"i{i}", size) for i, size in enumerate(self.inputs)]
        values: list[ca.SX] = []
        for operation, a, b in self.nodes:
            if operation == "input":
                values.append(symbols[a][b])
            elif operation == "const":
                values.append(ca.SX(self.constants[a]))
            elif operation in UNARY:
                values.append(ca.SX.unary(_codes()[operation], values[a]))
            else:
                values.append(ca.SX.binary(_codes()[operation], values[a], values[b]))
        results = [ca.vertcat(ca.SX(0, 1), *(values[n] for n in nodes)) for nodes in self.outputs]
        return ca.Function("f", symbols, results)

    def __call__(self, *arguments: Any) -> Any:
        """Evaluates on numbers or on CasADi expressions."""
        return self.function(*arguments)

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "function"}
