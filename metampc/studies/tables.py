"""A study's figures as rows of text, for the terminal and the report alike."""

import math
from dataclasses import dataclass

from metampc.episodes.statistics import Interval
from metampc.studies.results import Comparison, Experiment, Result

RESULT_HEADS = ("Cost", "Against classical", "Control", "Work", "Solves", "Horizon", "Violations")
CONTRAST_HEADS = ("Finding", "Cost difference", "Work ratio")


@dataclass(frozen=True)
class Row:
    """A `minor` row is one seed of the row above it."""

    label: str
    cells: tuple[str, ...]
    minor: bool = False


def amount(value: float) -> str:
    """Four significant digits with their zeros, so that columns line up."""
    return f"{value:,.0f}" if not value or 999.95 <= abs(value) < 1e12 else f"{value:#.4g}"


def ranged(interval: Interval, form: str) -> str:
    """As in "0.91 (0.89 to 0.93)". An interval without bounds is left out."""
    value, low, high = (format(end, form) for end in vars(interval).values())
    bounded = math.isfinite(interval.low) and interval.low != interval.high
    return f"{value} ({low} to {high})" if bounded else value


def difference(interval: Interval) -> str:
    """With signs, and the decimals that its largest end needs for three digits."""
    size = max((abs(end) for end in vars(interval).values() if math.isfinite(end)), default=0)
    if not 1e-4 < size < 1e7:
        return ranged(interval, "+.3g")
    return ranged(interval, f"+.{max(2 - math.floor(math.log10(size)), 0)}f")


def result_row(label: str, result: Result, minor: bool = False) -> Row:
    """Under `RESULT_HEADS`."""
    ratio = result.cost_ratio
    cells = (
        amount(result.cost.value),
        ranged(ratio, ".3f") if ratio else difference(result.cost_difference),
        amount(result.control.value),
        f"{result.work_ratio.value:.0%}",
        f"{result.solve_share:.0%}",
        f"{result.mean_horizon:.1f}",
        f"{round(result.violations, 1):g}",
    )
    return Row(label, cells, minor)


def result_rows(experiment: Experiment) -> list[Row]:
    """The classical MPC, the chosen schedule, and every seed of every arm."""
    rows = [result_row("Classical MPC", experiment.classical)]
    for cell in experiment.cells:
        if cell.chosen:
            rows.append(result_row(f"Every {cell.every}, horizon {cell.horizon} *", cell.result))
    for arm in experiment.arms:
        rows.append(result_row(arm.label, arm.result))
        if len(arm.seeds) > 1:
            for seed in arm.seeds:
                rows.append(result_row(f"seed {seed.seed}{' *' * seed.chosen}", seed.result, True))
    return rows


def contrast_rows(comparison: Comparison) -> list[Row]:
    """Under `CONTRAST_HEADS`."""
    return [
        Row(
            f"seed {entry.seed}" if place else f"{comparison.first} vs. {comparison.second}",
            (entry.verdict, difference(entry.cost_difference), ranged(entry.work_ratio, ".2f")),
            place > 0,
        )
        for place, entry in enumerate(comparison.contrasts)
    ]


def conditions(experiment: Experiment) -> str:
    """The episodes, the effort and the seeds."""
    count, file = experiment.episodes, experiment.scenarios
    episodes = f"{count} drawn episodes" if file is None else f"The {count} episodes of {file}"
    if not (seeds := max((len(arm.seeds) for arm in experiment.arms), default=0)):
        return f"{episodes}."
    return f"{episodes}; {seeds} seed{'s' * (seeds > 1)}, with --steps {experiment.steps}."
