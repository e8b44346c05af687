"""A finished problem as plain data: checked, with every default worked out.

In the graphs' signatures x is the state, u the input, s the signals and p the parameters.
"""

import math
from dataclasses import KW_ONLY, dataclass, replace

from metampc.spec.distributions import Value
from metampc.spec.graph import Graph

Range = tuple[float, float]
"""Lower and upper end; either may be infinite."""
UNBOUNDED: Range = (-math.inf, math.inf)


@dataclass(frozen=True)
class State:
    """`scale` is the size of a typical excursion; the noises are standard deviations per step."""

    name: str
    description: str
    initial: Value
    bounds: Range
    soft_bounds: Range
    angle: bool
    scale: float
    valid: Range | None
    process_noise: float
    measurement_noise: float
    _: KW_ONLY
    discrete: bool = False
    """In a model that is otherwise continuous, its row of `Spec.dynamics` is its next value."""
    push: Value = 0.0
    """A jolt that the simulated plant adds now and then."""
    push_every: int = 0
    """The mean number of steps between pushes; 0 for a third of an episode."""


@dataclass(frozen=True)
class Input:
    """`initial` counts as the previous input at an episode's start."""

    name: str
    description: str
    bounds: Range
    rate_weight: float
    scale: float
    initial: float
    safe: float
    _: KW_ONLY
    rate_bounds: Range = UNBOUNDED
    """Of the change from one step to the next."""


@dataclass(frozen=True)
class Signal:
    """Drawn at step 0 and again after each `every` steps; 0 holds it for the episode."""

    name: str
    description: str
    value: Value
    every: int
    scale: float
    valid: Range | None
    _: KW_ONLY
    angle: bool = False


@dataclass(frozen=True)
class Parameter:
    """`value` is nominal: the model's before tuning, and always the score's.

    It stays within `limits`, whoever changes it. A tunable one without any keeps its sign.
    """

    name: str
    description: str
    value: float
    plant: Value
    tunable: bool
    limits: Range | None
    _: KW_ONLY
    adjustable: bool = False
    """Firmware may set it."""
    estimated: bool = False
    """The estimator finds it while running."""
    drift: float = 0.0
    """Of an estimated one: the standard deviation of its change per step."""
    scale: float = 0.0
    """Of one that changes at run time: the size of a typical change."""
    slope_of: int = -1
    """Of one that is added to centre the cost: the entry of (x, u, last x) that it multiplies."""


@dataclass(frozen=True)
class Output:
    """A sensor: one row of `Spec.output_values`. `noise` is a standard deviation."""

    name: str
    description: str
    noise: float
    scale: float
    angle: bool


@dataclass(frozen=True)
class Constraint:
    """One row g <= 0 of `Spec.constraint_values`. State bounds are rows too.

    A row that uses the input holds at stages 0..N-1, any other at 1..N. `soft_weight` is None for
    a hard row, which ends a simulated episode when g exceeds `tolerance`.
    """

    name: str
    soft_weight: float | None
    scale: float
    tolerance: float
    uses_input: bool
    _: KW_ONLY
    terminal: bool = False
    """It holds at stage N alone, and never ends an episode. An equality is two opposed rows."""
    inputs_only: bool = False
    """It reads no state, so every input that a step returns keeps it."""


@dataclass(frozen=True)
class SteadyState:
    """The steady state as a function of the givens, with the other parameters nominal.

    The wanted one is `point(w, s)` -> (x, u), where w solves `residual(w, s)` = 0 and `guess(s)` is
    w to first order. Where it has a closed form, w is empty. `x` and `u` are the steady state at
    the givens' means: the nearest one, if the wanted one is beyond a limit.
    """

    x: tuple[float, ...]
    u: tuple[float, ...]
    guess: Graph
    residual: Graph
    point: Graph
    _: KW_ONLY
    aim: Graph | None = None
    """(z, s) -> what the nearest equilibrium minimises, and how far z = (x, u) is from each named
    value, in scales. None where clipping the wanted one to the bounds gives the nearest."""
    rough: bool = False
    """`point` is only a first guess, so the steady state is always searched for."""
    scheduled: bool = False
    """Its LQR follows the givens."""

    def with_more_givens(self, count: int) -> "SteadyState":
        """The same, where `count` more givens follow, which it does not read."""

        def longer(graph: Graph) -> Graph:
            return replace(graph, inputs=(*graph.inputs[:-1], graph.inputs[-1] + count))

        graphs = {k: longer(v) for k, v in vars(self).items() if isinstance(v, Graph)}
        return replace(self, **graphs)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Guard:
    """When the learned trigger is overruled and the MPC solves regardless.

    `deviation`: a state is this many of its scales away from the plan. `lookahead`: the model under
    the LQR would break a hard limit within this many steps. `max_age`: the plan is this old.
    """

    deviation: float
    lookahead: int
    max_age: int


@dataclass(frozen=True)
class Spec:
    """Everything that training and code generation know about a plant."""

    name: str
    description: str
    dt: float
    horizon: tuple[int, int]
    baseline_horizon: int
    """The horizon of the classical MPC that results are compared with."""
    episode_steps: int
    discount: float
    substeps: int
    """Runge-Kutta steps per `dt` in the model; 0 for discrete dynamics."""
    compute_price: float
    """Charged per stage of the horizon at each solve."""
    violation_penalty: float
    """Charged per step that an episode loses by breaking a hard limit."""
    max_iterations: int
    max_dropout: int
    """Rejected steps in a row that the plan bridges before the safe input applies."""
    guard: Guard
    cost_scale: float
    """The size of a typical stage cost above its lowest value."""
    states: tuple[State, ...]
    inputs: tuple[Input, ...]
    signals: tuple[Signal, ...]
    parameters: tuple[Parameter, ...]
    constraints: tuple[Constraint, ...]
    dynamics: Graph
    """(x, u, s, p) -> dx/dt, or the next state for discrete dynamics."""
    stage_cost: Graph
    """(x, u, s, p) -> cost, without the input-rate term."""
    terminal_cost: Graph
    """(x, s, p) -> cost."""
    constraint_values: Graph
    """(x, u, s, p) -> g."""
    steady: SteadyState | None
    """None where there is none, or where its linearisation cannot be stabilised."""
    notes: tuple[str, ...]
    """What the user should be told when generating."""
    _: KW_ONLY
    delay: int = 0
    """Whole steps between a step returning an input and the plant getting it."""
    offset_free: bool = False
    stiff: bool = False
    """The model's substeps are implicit, or exact where it is linear in the state."""
    newton_steps: int = 1
    """Of the first implicit stage, which meets the input's jump; the others take one."""
    outputs: tuple[Output, ...] = ()
    output_values: Graph | None = None
    """(x, u, s, p) -> y, where u is the input that the plant had in the step before."""

    @property
    def nx(self) -> int:
        return len(self.states)

    @property
    def nu(self) -> int:
        return len(self.inputs)

    @property
    def ns(self) -> int:
        return len(self.signals)

    @property
    def n_max(self) -> int:
        return self.horizon[1]

    @property
    def nominal_parameters(self) -> tuple[float, ...]:
        return tuple(parameter.value for parameter in self.parameters)
