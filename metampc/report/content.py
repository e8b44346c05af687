"""What a report shows of one controller, as plain data."""

from dataclasses import KW_ONLY, dataclass

from metampc.arrays import Floats, Ints
from metampc.bundle.stored import Bundle
from metampc.codegen.firmware.deadline import Deadline
from metampc.studies.results import Cell, Result


@dataclass(frozen=True, eq=False)
class Episode:
    """The T steps that one episode lasted."""

    x: Floats
    """(T + 1, NX)"""
    u: Floats
    """(T, NU)"""
    signals: Floats
    """(T, NS)"""
    horizon: Ints
    """(T,): the horizon solved in each step, 0 if none."""
    _: KW_ONLY
    estimate: Floats | None = None
    """(T, NX), where there is an estimator."""
    parameters: Floats | None = None
    """(T, count): the `named_parameters`, as the controller had them."""
    plant_parameters: Floats | None = None


@dataclass(frozen=True, eq=False)
class Behaviour:
    """A controller on the report's episodes."""

    result: Result
    episode: Episode
    seconds: Floats
    """The time of each step that was timed, on the host."""
    statuses: dict[str, float]
    """The share of steps with each status, by its name."""
    worst: Episode
    """The episode that is worst for the report's controller."""
    worst_cost: float


@dataclass(frozen=True)
class OnBoard:
    """The steps of some episodes on an emulated board, in instructions."""

    board: str
    episodes: int
    mean: float
    deadline: Deadline


@dataclass(frozen=True, eq=False)
class Measured:
    """A controller beside the classical MPC."""

    bundle: Bundle
    solver: str
    precision: str
    episodes: str
    """In words, such as "100 drawn episodes"."""
    shown: int
    """The number of the episode that is plotted."""
    own: Behaviour
    classical: Behaviour
    horizons: Ints
    """Of every solve."""
    gaps: Ints
    """The steps from each solve to the next; 0 for an episode's last."""
    stage_costs: Floats
    """In the step of each solve."""
    worst: int
    """The number of the dearest episode, among those that broke a hard limit if any did."""
    state_bytes: int
    heap_bytes: int
    origin: str
    """In words: which bundle this is, and on what it ran."""
    on_board: OnBoard | str
    """Or why it was not timed on one."""


@dataclass(frozen=True)
class Surface:
    """Fixed schedules, and the controller on the same episodes."""

    episodes: int
    cells: tuple[Cell, ...]
    own: Result
    classical: Result
