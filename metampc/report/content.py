"""What a report shows of one controller, as plain data."""

from dataclasses import dataclass

from metampc.arrays import Floats, Ints
from metampc.bundle.stored import Bundle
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


@dataclass(frozen=True, eq=False)
class Behaviour:
    """A controller on the report's episodes."""

    result: Result
    episode: Episode
    seconds: Floats
    """The time of each step that was timed, on the host."""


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
    """The steps from each solve to the next."""
    state_bytes: int
    heap_bytes: int


@dataclass(frozen=True)
class Surface:
    """Fixed schedules, and the controller on the same episodes."""

    episodes: int
    cells: tuple[Cell, ...]
    own: Result
    classical: Result
