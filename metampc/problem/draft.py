"""A problem while it is being declared."""

from dataclasses import dataclass, field
from typing import Any

import casadi as ca

from metampc.errors import InputError
from metampc.problem.lookup import without_interpolants
from metampc.spec.data import Guard, Input, Output, Parameter, Signal, State


@dataclass(frozen=True)
class Row:
    """g <= 0. `state` is the index of the state whose bound it is, if it is one."""

    name: str
    g: ca.SX
    soft_weight: float | None
    scale: float
    tolerance: float
    state: int | None = None
    terminal: bool = False


@dataclass
class Draft:
    """The fields are those of a `Spec`; numbers that are still to be worked out are NaN."""

    name: str
    description: str
    dt: float
    horizon: tuple[int, int]
    baseline_horizon: int
    episode_steps: int
    discount: float
    compute_price: float
    violation_penalty: float
    max_iterations: int
    max_dropout: int
    guard: Guard
    delay: int
    offset_free: bool
    substeps: int | None = None
    states: list[State] = field(default_factory=list)
    inputs: list[Input] = field(default_factory=list)
    signals: list[Signal] = field(default_factory=list)
    parameters: list[Parameter] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    dynamics: dict[str, ca.SX] = field(default_factory=dict)
    discrete: set[str] = field(default_factory=set)
    """The states whose dynamics are their next value, and not their derivative."""
    outputs: list[Output] = field(default_factory=list)
    readings: list[ca.SX] = field(default_factory=list)
    """Each output's expression."""
    stage_cost: ca.SX | None = None
    terminal_cost: ca.SX | None = None
    terminal_lqr: bool = False
    pinned: dict[str, ca.SX] = field(default_factory=dict)
    symbols: dict[str, ca.SX] = field(default_factory=dict)
    kinds: dict[str, str] = field(default_factory=dict)
    """Each symbol's kind: state, input, signal or parameter."""
    places: dict[str, str] = field(default_factory=dict)
    """file:line of each thing, by the words that messages use for it."""

    @property
    def continuous(self) -> bool:
        """Whether some state has a derivative."""
        return len(self.discrete) < len(self.states)

    def vector(self, *kinds: str) -> ca.SX:
        """The symbols of these kinds, in order of declaration."""
        names = [name for kind in kinds for name in self.symbols if self.kinds[name] == kind]
        return ca.vertcat(ca.SX(0, 1), *(self.symbols[name] for name in names))

    def uses(self, expression: ca.SX, kinds: tuple[str, ...]) -> bool:
        """Whether a symbol of these kinds occurs in the expression."""
        wanted = {symbol.element_hash() for symbol in self.vector(*kinds).nonzeros()}
        return any(symbol.element_hash() in wanted for symbol in ca.symvar(expression))

    def scalar(self, value: Any, what: str, barred: tuple[str, ...] = ()) -> ca.SX:
        """`value` as one expression in declared symbols, none of a `barred` kind."""
        try:
            expression = ca.vertcat(*value) if isinstance(value, list | tuple) else value
            expression = ca.densify(ca.SX(expression))
        except (NotImplementedError, RuntimeError, TypeError, ValueError):
            kind = type(value).__name__
            raise InputError(f"{what} must be a number or a CasADi SX, not a {kind}") from None
        if expression.numel() != 1:
            rows, columns = expression.shape
            raise InputError(f"{what} must be a scalar, but is a {rows}x{columns} vector or matrix")
        expression = without_interpolants(expression)
        for symbol in ca.symvar(expression):
            name = symbol.name()
            if name not in self.symbols or not ca.is_equal(symbol, self.symbols[name]):
                raise InputError(
                    f"the symbol {name!r} in {what} is undeclared: make it with this problem's "
                    "state, input, signal or parameter"
                )
            if self.kinds[name] in barred:
                raise InputError(f"{what} cannot use the {self.kinds[name]} {name!r}")
        return expression

    def error(self, thing: str, complaint: str) -> InputError:
        """An error that begins with the place of `thing`."""
        place = self.places.get(thing)
        return InputError(f"{place}: {complaint}" if place else complaint)
