"""What steps and simulated episodes give back."""

from dataclasses import KW_ONLY, dataclass, field, replace
from enum import IntEnum

import numpy as np

from metampc.arrays import Flags, Floats, Ints
from metampc.spec.data import Spec

WORK_PER_STAGE = 5
"""The work of a solve of one iteration, per stage of its horizon."""


def preview_rows(spec: Spec) -> int:
    """The most rows of signals that a step reads."""
    return spec.delay + spec.n_max + 1


class Status(IntEnum):
    """`mpc_status_t`: 0 for a normal step, positive for a fallback, negative for rejected input."""

    NOT_INITIALISED = -4
    BAD_SIGNAL = -3
    BAD_MEASUREMENT = -2
    BAD_ARGUMENT = -1
    OK = 0
    BUDGET_SPENT = 1
    INFEASIBLE = 2
    SOLVE_FAILED = 3
    SOLVE_DENIED = 4


class Source(IntEnum):
    """`mpc_source_t`: where an input came from."""

    SOLVE = 0
    PLAN = 1
    STEADY = 2
    SAFE = 3


class Reason(IntEnum):
    """`mpc_reason_t`: why a solve was due."""

    NONE = 0
    START = 1
    SCHEDULE = 2
    POLICY = 3
    DEVIATION = 4
    LIMIT = 5
    AGE = 6
    PLAN_ENDED = 7
    RETRY = 8


@dataclass(frozen=True, eq=False)
class Step:
    """One step of a controller. `horizon` is the one solved in this step, 0 if none."""

    u: Floats
    status: Status
    horizon: int
    source: Source
    reason: Reason
    iterations: int
    work: int
    unreachable: bool = False
    """No steady state meets the signals, so the nearest one stands in."""
    wild_readings: int = 0
    """How many the estimator left out, for being far from what it expected."""


@dataclass(frozen=True, eq=False)
class Traces:
    """Every step of E episodes. Entries past an episode's end are zero."""

    x: Floats
    """(E, T + 1, NX): the plant's true state."""
    u: Floats
    """(E, T, NU)"""
    cost: Floats
    """(E, T): the stage cost at the state after the step. The rest are (E, T) too."""
    status: Ints
    horizon: Ints
    source: Ints
    reason: Ints
    iterations: Ints
    ticks: Floats
    """(E, T, 4): time of the whole step, the networks, the solver and the LQR; ns on the host."""
    _: KW_ONLY
    work: Ints | None = None
    """(E, T): as in `Step`."""
    wild_readings: Ints | None = None
    """(E, T): as in `Step`."""
    unreachable: Flags | None = None
    """(E, T): as in `Step`."""
    estimate: Floats | None = None
    """(E, T, NX): what the estimator made of x[:, :-1]. None where there is no estimator."""
    parameters: Floats | None = None
    """(E, T, count): the `named_parameters` in each step, as the controller had them.

    None without any."""


@dataclass(frozen=True, eq=False)
class Runs:
    """The outcome of E episodes, one entry each."""

    control: Floats
    compute: Floats
    """The problem's compute price times `stages`."""
    penalty: Floats
    violated: Flags
    steps: Ints
    solves: Ints
    stages: Ints
    """The sum of the horizons solved."""
    work: Floats
    """The solver's own count of its work; the same on every machine."""
    fallbacks: Ints
    """Steps whose status was not 0."""
    cause: Ints | None = field(default=None, kw_only=True)
    """Why an episode ended early: 1 + an index into `causes(spec)`, 0 if it did not, or -1 where
    the export is too old to say. None in runs that were read from a study."""
    traces: Traces | None = None

    def __getitem__(self, which: slice) -> "Runs":
        """These episodes, without their traces."""
        kept = {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(self, traces=None, **{name: value[which] for name, value in kept.items()})

    @property
    def cost(self) -> Floats:
        return self.control + self.compute + self.penalty

    @property
    def solve_share(self) -> float:
        return float(np.sum(self.solves) / np.sum(self.steps))


@dataclass(frozen=True, eq=False)
class Transitions:
    """One step of each of a batch's E episodes. An episode that had ended gives zeros."""

    active: Flags
    """The episode took this step."""
    control: Floats
    penalty: Floats
    violated: Flags
    ended: Flags
    """The episode is over, by a violation or by its last step."""
    status: Ints
    horizon: Ints
    source: Ints
    reason: Ints
    work: Ints
    age: Ints
    """The stage of the plan that gave the input; 0 in a step that solved."""
    error: Floats
    """(E, NX): plan or steady state, less the state. The input's mean is feedforward + K error."""
    feedforward: Floats
    """(E, NU)"""
    mean: Floats
    """(E, NU): the input before exploration noise and clipping."""
    heeded: Flags | None = field(default=None, kw_only=True)
    """The step took up the decisions that it was given; under a budget, not every step does."""
