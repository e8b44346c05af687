"""A study's figures, as summary.json holds them and as reports read them."""

import json
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields
from pathlib import Path

import numpy as np

from metampc.arrays import Floats
from metampc.bundle.stored import CurvePoint
from metampc.bundle.typed_json import decode
from metampc.episodes.statistics import Interval, mean_interval, paired_interval, ratio_interval
from metampc.errors import InputError
from metampc.files.folders import PathLike

FORMAT = 1
INDEX = "study.json"
SUMMARY = "summary.json"
PROBLEM = "problem"
"""The folder that holds the study's problem, as an untrained bundle."""


@dataclass(frozen=True, eq=False)
class Outcomes:
    """One controller on E episodes, an entry each. The names are those of `runtime.Runs`."""

    control: Floats
    compute: Floats
    penalty: Floats
    violated: Floats
    steps: Floats
    solves: Floats
    stages: Floats
    work: Floats
    """In stages of one solver iteration, the terminal network's share included."""

    @property
    def cost(self) -> Floats:
        return self.control + self.compute + self.penalty


@dataclass(frozen=True)
class Result:
    """Means per episode. Differences and ratios are to the classical MPC, in pairs of episodes."""

    cost: Interval
    control: Interval
    compute: Interval
    penalty: float
    violations: float
    """Episodes that broke a hard limit."""
    solve_share: float
    mean_horizon: float
    work: float
    cost_difference: Interval
    cost_ratio: Interval | None
    """None where a mean cost is not positive, so that a ratio would mislead."""
    work_ratio: Interval
    _: KW_ONLY
    control_ratio: Interval | None = None
    """Of the cost without the price of computing, but with the penalty for broken limits."""


@dataclass(frozen=True)
class SeedResult:
    """`bundle` is relative to the study's folder. `chosen` marks the best seed on validation."""

    seed: int
    bundle: str
    chosen: bool
    result: Result
    curve: tuple[CurvePoint, ...]
    verdict: str


@dataclass(frozen=True)
class Arm:
    """One way to make a controller. `result` is of each episode's mean over the seeds, if any."""

    label: str
    result: Result
    seeds: tuple[SeedResult, ...]
    _: KW_ONLY
    budget: int = 0


@dataclass(frozen=True)
class Cell:
    """The untuned MPC on a fixed schedule. `chosen` marks the best on validation."""

    every: int
    horizon: int
    chosen: bool
    result: Result


@dataclass(frozen=True)
class Contrast:
    """One arm against another: for one seed, or for the mean over seeds where `seed` is None."""

    seed: int | None
    cost_difference: Interval
    work_ratio: Interval
    verdict: str


@dataclass(frozen=True)
class Comparison:
    """The arm `first` against the arm `second`."""

    first: str
    second: str
    contrasts: tuple[Contrast, ...]


@dataclass(frozen=True)
class Experiment:
    """One experiment at one effort, on drawn episodes or on the file `scenarios`."""

    name: str
    title: str
    steps: int
    scenarios: str | None
    episodes: int
    classical: Result
    arms: tuple[Arm, ...]
    cells: tuple[Cell, ...]
    comparisons: tuple[Comparison, ...]


@dataclass(frozen=True)
class Study:
    """`missing` names the controllers that were asked for, and have no result yet."""

    format: int
    problem: str
    solver: str
    experiments: tuple[Experiment, ...]
    missing: tuple[str, ...]


def mean_outcomes(seeds: Sequence[Outcomes]) -> Outcomes:
    """Each episode's mean over several controllers."""
    columns = ([getattr(seed, field.name) for seed in seeds] for field in fields(Outcomes))
    return Outcomes(*(np.mean(column, axis=0) for column in columns))


def summarise(own: Outcomes, classical: Outcomes) -> Result:
    """Both are of the same episodes."""
    positive = own.cost.mean() > 0 and classical.cost.mean() > 0
    control, rival = own.control + own.penalty, classical.control + classical.penalty
    return Result(
        cost=mean_interval(own.cost),
        control=mean_interval(own.control),
        compute=mean_interval(own.compute),
        penalty=float(own.penalty.mean()),
        violations=float(own.violated.sum()),
        solve_share=float(own.solves.sum() / own.steps.sum()),
        mean_horizon=float(own.stages.sum() / max(own.solves.sum(), 1)),
        work=float(own.work.mean()),
        cost_difference=paired_interval(own.cost, classical.cost),
        cost_ratio=ratio_interval(own.cost, classical.cost) if positive else None,
        work_ratio=ratio_interval(own.work, classical.work),
        control_ratio=ratio_interval(control, rival)
        if min(control.mean(), rival.mean()) > 0
        else None,
    )


def contrast(seed: int | None, first: Outcomes, second: Outcomes) -> Contrast:
    """Its verdict names a difference only where the interval excludes equality."""

    def side(interval: Interval, equal: float, below: str, above: str, thing: str) -> str:
        if interval.high < equal or interval.low > equal:
            return f"{below if interval.high < equal else above} {thing}"
        return f"{thing} undecided"

    cost, work = paired_interval(first.cost, second.cost), ratio_interval(first.work, second.work)
    verdict = f"{side(cost, 0, 'lower', 'higher', 'cost')}, {side(work, 1, 'less', 'more', 'work')}"
    return Contrast(seed, cost, work, verdict)


def load_study(folder: PathLike) -> Study:
    """Raises InputError for anything but a study's summary.

    folder: the folder that `study` wrote.
    """
    path = Path(folder, SUMMARY)
    try:
        data = json.loads(path.read_bytes())
        if isinstance(data, dict) and data.get("format", FORMAT) != FORMAT:
            raise InputError(f"its format is not {FORMAT}, the one that this metampc reads")
        return decode(data, Study, "summary")
    except FileNotFoundError:
        raise InputError(f"{path} is missing: run `metampc study` again to write it") from None
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"cannot read {path} as a study's summary: {error}") from error
