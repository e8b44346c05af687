"""Figures of many controllers: the cost surface, cost against CPU, and a study's arms."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, PercentFormatter

from metampc.report import canvas
from metampc.report.canvas import CLASSICAL, INK, MUTED, OWN, SERIES, SOLVE
from metampc.report.controller_figures import cap_outliers, steps_axis
from metampc.studies.results import Arm, Cell, Experiment, Result
from metampc.studies.tables import amount

_SHADES = LinearSegmentedColormap.from_list("cost", ["#6ea3ec", "#f6f7f9", "#efb56b"])
_MARKERS = "oDs^"


def surface_figure(cells: Sequence[Cell], classical: Result, baseline_horizon: int) -> Figure:
    """Blue is below the classical MPC's cost, and orange above it."""
    horizons = sorted({cell.horizon for cell in cells})
    periods = sorted({cell.every for cell in cells})
    figure, (axes,) = canvas.panels(0.7 + 0.36 * len(periods))
    base = classical.cost.value
    excess = np.nan_to_num([cell.result.cost.value - base for cell in cells], nan=np.inf)
    below = max(-excess.min(), 0.02 * abs(base)) or 1.0
    for cell, over in zip(cells, excess, strict=True):
        x, y = horizons.index(cell.horizon), periods.index(cell.every)
        shade = over / below if over < 0 else 1 - 1 / (1 + over / max(3 * below, 0.4 * abs(base)))
        baseline = (cell.every, cell.horizon) == (1, baseline_horizon)
        box = Rectangle((x - 0.485, y - 0.45), 0.97, 0.9, fc=_SHADES(0.5 + shade / 2), lw=1.2)
        box.set(edgecolor=INK if cell.chosen else MUTED if baseline else "none")
        box.set_linestyle("-" if cell.chosen else ":")
        axes.add_patch(box)
        text = amount(cell.result.cost.value) + " †" * (cell.result.violations > 0)
        axes.text(x, y, text, ha="center", va="center", weight="bold" if cell.chosen else None)
    axes.set_xticks(range(len(horizons)), map(str, horizons))
    axes.set_yticks(range(len(periods)), map(str, periods))
    axes.set(xlim=(-0.5, len(horizons) - 0.5), ylim=(len(periods) - 0.5, -0.5))
    axes.set(xlabel="Horizon", ylabel="Steps between solves" if len(periods) > 3 else "Period")
    axes.grid(False)
    axes.tick_params(length=0)
    axes.spines["bottom"].set_visible(False)
    return figure


def frontier_figure(
    controllers: Sequence[tuple[str, Result]], cells: Sequence[Cell], classical: Result
) -> Figure:
    """Cost against the solver's work: lower left is better."""
    figure, (axes,) = canvas.panels(3.6 + 0.07 * len(controllers))
    base = classical.cost.value
    handles = axes.plot(1, base, "s", color=INK, ms=10, mfc="none", label="Classical MPC", zorder=3)
    points = sorted((c.result.work_ratio.value, c.result.cost.value) for c in cells)
    if points:
        work, cost = np.transpose(points)
        axes.step(work, np.fmin.accumulate(cost), where="post", color=CLASSICAL, lw=0.9)
        label = "Untuned, fixed schedules"
        handles += axes.plot(work, cost, "o", color=CLASSICAL, ms=4, mew=0, label=label)
    for place, (label, result) in enumerate(controllers):
        x, gap = result.work_ratio.value, result.cost_difference
        colour, marker = SERIES[place % len(SERIES)], _MARKERS[place // len(SERIES) % len(_MARKERS)]
        axes.plot([x, x], [base + gap.low, base + gap.high], color=colour, lw=1.1, zorder=4)
        handles += axes.plot(
            x, result.cost.value, marker, color=colour, ms=8, mec="white", label=label, zorder=5
        )
        handles[-1].set_zorder(5 + 1 / (place + 1))  # The first are the ones to see.
    costs = [result.cost.value for _, result in controllers]
    cap_outliers(axes, [*costs, *(cost for _, cost in points)], max([base, *costs[:1]]))
    _show_bars(axes, base, [result for _, result in controllers])
    axes.set(xscale="log", xlabel="Solver work, as a share of the classical MPC's", ylabel="Cost")
    points += [(result.work_ratio.value, result.cost.value) for _, result in controllers]
    seen = [0.5, 1, *(work for work, cost in points if cost <= axes.get_ylim()[1] and work > 0)]
    axes.set_xlim(min(seen) / 1.2, max(seen) * 1.2)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.xaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    canvas.legend(figure, handles)
    return figure


def _show_bars(axes: Axes, base: float, results: Sequence[Result]) -> None:
    """Widens the axis to the whole interval of each result that is on it."""
    low, high = axes.get_ylim()
    shown = [result.cost_difference for result in results if result.cost.value <= high]
    ends = [base + end for gap in shown for end in (gap.low, gap.high) if math.isfinite(end)]
    room = 0.04 * (max([high, *ends]) - min([low, *ends]))
    axes.set_ylim(min([low, *(e - room for e in ends)]), max([high, *(e + room for e in ends)]))


def budget_figure(experiment: Experiment) -> Figure:
    """Cost against the budget, with a line for each kind of controller."""
    figure, (axes,) = canvas.panels(3.6)
    base, handles = experiment.classical.cost.value, []
    kinds = dict.fromkeys(arm.label.rpartition(", ")[0] for arm in experiment.arms)
    for kind, colour in zip(reversed(kinds), (OWN, SOLVE, MUTED), strict=False):
        arms = [arm for arm in experiment.arms if arm.label.rpartition(", ")[0] == kind]
        budgets, costs = [arm.budget for arm in arms], [arm.result.cost.value for arm in arms]
        handles += axes.plot(budgets, costs, "o-", color=colour, ms=5, label=kind)
        for arm in arms:
            gap, cost = arm.result.cost_difference, arm.result.cost.value
            axes.plot(2 * [arm.budget], [base + gap.low, base + gap.high], color=colour, lw=1.1)
            if arm.result.violations:
                axes.annotate("†", (arm.budget, cost), (6, 2), textcoords="offset points")
    unlimited = "Classical MPC, no budget"
    handles.append(axes.axhline(base, color=CLASSICAL, ls=(0, (4, 3)), label=unlimited))
    results = [arm.result for arm in experiment.arms]
    cap_outliers(axes, [result.cost.value for result in results], 1.2 * base if base > 0 else base)
    _show_bars(axes, base, [*results, experiment.classical])
    axes.set(xscale="log", xlabel="Budget, in instructions per step", ylabel="Cost")
    budgets = sorted({arm.budget for arm in experiment.arms})
    axes.set_xticks(budgets, [f"{budget:,}" for budget in budgets])
    axes.xaxis.set_minor_locator(NullLocator())
    canvas.legend(figure, handles)
    return figure


def arms_figure(experiment: Experiment) -> Figure:
    """Each arm against the classical MPC: its mean with the interval, and every seed."""
    arms = experiment.arms
    figure, (left, right) = canvas.panels(
        1.15 + 0.42 * len(arms), 1, 2, sharey=True, width_ratios=(3, 2)
    )
    for axes, part, equal in ((left, "cost_difference", 0), (right, "work_ratio", 1)):
        axes.axvline(equal, color=CLASSICAL, lw=1.1, ls=(0, (4, 3)))
        for row, arm in enumerate(arms):
            interval = getattr(arm.result, part)
            canvas.whiskers(axes, interval, row, OWN)
            axes.plot(interval.value, row, "o", color=OWN, ms=6)
            seeds = [getattr(seed.result, part).value for seed in arm.seeds]
            axes.plot(seeds, [row + 0.28] * len(seeds), "^", color=SOLVE, ms=4, mew=0)
        canvas.label_rows(axes, [arm.label for arm in arms])
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    left.set_title("Cost, less the classical MPC's")
    right.set(title="Solver work", xlim=(0, None))
    right.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    handles = [
        Line2D([], [], color=OWN, marker="o", lw=1.1, label="Mean, with its 95% interval"),
        Line2D([], [], color=SOLVE, marker="^", ms=4, ls="", label="One seed"),
        Line2D([], [], color=CLASSICAL, lw=1.1, ls=(0, (4, 3)), label="Classical MPC"),
    ]
    canvas.legend(figure, handles)
    return figure


def curves_figure(arms: Sequence[Arm]) -> Figure:
    """A panel for each arm, and a line for each seed.

    Seeds validate on episodes of their own, so each line is the change since its start.
    """
    columns = 2 if len(arms) == 4 else min(len(arms), 3)
    rows = math.ceil(len(arms) / columns)
    figure, axes = canvas.panels(0.5 + 1.8 * rows, rows, columns)
    for axis, arm in zip(axes, arms, strict=False):
        axis.axhline(0, color=CLASSICAL, lw=0.9)
        changes: list[float] = []
        for seed in arm.seeds:
            change = [point.cost - seed.curve[0].cost for point in seed.curve]
            steps, colour = [point.steps for point in seed.curve], OWN if seed.chosen else "#9dbbe6"
            axis.plot(steps, change, color=colour, lw=1.2, zorder=2 + seed.chosen)
            changes += change
        # A candidate that is far worse leaves the panel, instead of flattening the rest.
        top = max(0.25 * abs(arm.seeds[0].curve[0].cost), -min(changes))
        if max(changes) > top > 0:
            axis.set_ylim(min(changes) - 0.1 * top, top)
        axis.set_title(arm.label)
        steps_axis(axis)
    for axis in axes[::columns]:
        axis.set_ylabel("Change in cost")
    figure.align_ylabels(axes[::columns])
    for axis in axes[len(arms) :]:
        axis.remove()
    return figure
