"""Figures of one controller: its decisions, cost, time, memory and training."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, NullLocator, PercentFormatter

from metampc.arrays import Ints
from metampc.bundle.stored import TrainingRecord
from metampc.report import canvas
from metampc.report.canvas import CLASSICAL, LIMIT, MUTED, OWN, SERIES, SOLVE
from metampc.report.content import Measured
from metampc.studies.results import Result
from metampc.studies.tables import amount

_NAMES = ("This controller", "Classical MPC")


def decisions_figure(measured: Measured) -> Figure:
    """How far ahead it solves, and how long it then waits."""
    figure, (left, right) = canvas.panels(2.4, 1, 2)
    _shares(left, measured.horizons, measured.bundle.spec.n_max, SOLVE)
    gaps = measured.gaps[measured.gaps > 0]
    _shares(right, gaps, max(int(gaps.max(initial=0)), 6), OWN)
    left.set(title="Horizon of a solve", xlabel="Stages", ylabel="Share of solves")
    right.set(title="Gap to the next solve", xlabel="Steps")
    return figure


def dependence_figure(measured: Measured) -> Figure:
    """The horizon and the gap, by tenths of the solves in the order of their stage costs."""
    figure, axes = canvas.panels(2.4, 1, 2)
    order = np.argsort(measured.stage_costs, kind="stable")
    order = order[measured.gaps[order] > 0]
    groups = np.array_split(order, min(len(order), 10)) if len(order) else []
    labels = [f"{np.median(measured.stage_costs[group]):.2g}" for group in groups]
    for axis, values, colour in (
        (axes[0], measured.horizons, SOLVE),
        (axes[1], measured.gaps, OWN),
    ):
        ends = np.reshape([np.percentile(values[group], [10, 90]) for group in groups], (-1, 2))
        axis.fill_between(range(len(groups)), *ends.T, color=colour, alpha=0.18, lw=0)
        axis.plot([values[group].mean() for group in groups], "o-", color=colour, ms=4)
        axis.set_xticks(range(len(groups))[::2], labels[::2])
        axis.set(ylim=(0, 1.1 * ends.max(initial=1)), xlabel="Stage cost at the solve")
        axis.yaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    axes[0].set_title("Horizon, in stages")
    axes[1].set_title("Gap to the next solve, in steps")
    return figure


def _shares(axes: Axes, values: Ints, highest: int, colour: str) -> None:
    kinds, counts = np.unique(values, return_counts=True)
    axes.bar(kinds, counts / max(len(values), 1), 0.8, color=colour)
    axes.set(xlim=(0.3, highest + 0.7), ylim=(0, None if len(values) else 1))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def cost_figure(own: Result, classical: Result) -> Figure:
    """The total and its parts, each on a scale of its own."""
    figure, axes = canvas.panels(1.55, 1, 3, sharey=True)
    titles = {"cost": "Cost", "control": "of which control", "compute": "of which compute"}
    for axis, (part, title) in zip(axes, titles.items(), strict=True):
        intervals = [getattr(result, part) for result in (own, classical)]
        values = [interval.value for interval in intervals]
        axis.barh([0, 1], np.nan_to_num(values, posinf=0, neginf=0), 0.6, color=[OWN, CLASSICAL])
        for row, interval in enumerate(intervals):
            canvas.whiskers(axis, interval, row)
            end = max(0, *filter(np.isfinite, (0, interval.value, interval.high)))
            _beside(axis, amount(interval.value), end, row)
        axis.margins(x=0.25)
        axis.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
        axis.set_title(title, fontweight="bold" if part == "cost" else "normal")
        canvas.label_rows(axis, _NAMES)
    return figure


def _beside(axes: Axes, text: str, x: float, y: float) -> None:
    axes.annotate(text, (x, y), (6, 0), textcoords="offset points", va="center")


def time_figure(measured: Measured) -> Figure:
    """The share of steps that take longer than a given time."""
    figure, (axes,) = canvas.panels(2.7)
    period = measured.bundle.spec.dt
    pairs = ((measured.own, OWN), (measured.classical, CLASSICAL))
    for name, (behaviour, colour) in zip(_NAMES, pairs, strict=True):
        shares = np.linspace(0, 1, 201)
        times = np.maximum(np.quantile(behaviour.seconds, shares), 1e-9)
        layer = 3 if colour == OWN else 2
        axes.plot(times, 1 - shares, color=colour, label=name, zorder=layer)
        axes.plot(times[-1], 0, "o", color=colour, ms=5, clip_on=False, zorder=layer + 2)
    axes.axvline(period, color=LIMIT, lw=1.1, label=f"Sample period, {duration(period)}")
    axes.set(xscale="log", ylim=(0, 1.03), xlabel="Time per step", ylabel="Steps that take longer")
    axes.xaxis.set_major_formatter(EngFormatter("s"))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    canvas.legend(figure, axes.get_legend_handles_labels()[0])
    return figure


def duration(seconds: float) -> str:
    """As in "41.2 µs"."""
    return EngFormatter("s")(float(f"{seconds:.3g}"))


def size(count: int) -> str:
    """As in "12.5 KiB"."""
    unit, name = (2**20, "MiB") if count >= 2**20 else (2**10, "KiB")
    return f"{count} B" if count < 2**10 else f"{count / unit:.1f} {name}"


def memory_figure(measured: Measured) -> Figure:
    """RAM, and the networks that are compiled in."""
    tuning, real = measured.bundle.tuning, 4 if measured.precision == "float" else 8
    parts = [("Controller's state (RAM)", measured.state_bytes, OWN)]
    parts.append(("Solver's heap (RAM)", measured.heap_bytes, OWN))
    for name, network in (
        ("Recompute", None if tuning.every else tuning.recompute_network),
        ("Horizon", None if tuning.horizon else tuning.horizon_network),
        ("Terminal", tuning.terminal_network),
        ("Guess", tuning.guess_network),
    ):
        if network:
            parts.append((f"{name} network (flash)", real * len(network.flat()), SERIES[2]))
    labels, counts, colours = zip(*parts, strict=True)
    figure, (axes,) = canvas.panels(0.2 + 0.3 * len(parts))
    axes.barh(range(len(parts)), counts, 0.6, color=colours)
    for row, count in enumerate(counts):
        _beside(axes, size(count) if count else "none", count, row)
    canvas.label_rows(axes, labels)
    axes.set(xticks=[], xlim=(0, 1.15 * max(counts)))
    axes.spines["bottom"].set_visible(False)
    return figure


def learning_figure(record: TrainingRecord) -> Figure:
    """Every candidate that training validated, by phase."""
    figure, (left, right) = canvas.panels(3.0, 1, 2, sharex=True, width_ratios=(3, 2))
    steps = [point.steps for point in record.curve]
    costs = [point.cost for point in record.curve]
    left.step(steps, np.minimum.accumulate(costs), where="post", color=MUTED, lw=0.9)
    handles = []
    for place, phase in enumerate(dict.fromkeys(point.phase for point in record.curve)):
        points = [point for point in record.curve if point.phase == phase]
        colour = SERIES[(place - 1) % len(SERIES)] if place else MUTED
        at, label = [point.steps for point in points], canvas.plain(phase, 20)
        handles += left.plot(at, [p.cost for p in points], "o", ms=4.5, color=colour, label=label)
        right.plot(at, [p.solve_share for p in points], "o", ms=4.5, color=colour)
    classical = record.validation.get("classical_cost")
    if classical is not None:
        dashes = (0, (4, 3))
        handles.append(left.axhline(classical, color=CLASSICAL, ls=dashes, label="Classical MPC"))
    cap_outliers(left, costs, costs[0] if classical is None else max(costs[0], classical))
    left.set_title("Cost on validation episodes")
    right.set(title="Steps that solve", ylim=(0, 1.05))
    right.yaxis.set_major_formatter(PercentFormatter(1))
    for axes in (left, right):
        steps_axis(axes)
    canvas.legend(figure, handles)
    return figure


def ppo_figure(record: TrainingRecord) -> Figure:
    """PPO's diagnostics, update by update."""
    figure, axes = canvas.panels(2.0, 1, 4, sharex=True)
    titles = {
        "kl": "KL divergence",
        "clip_fraction": "Clip fraction",
        "entropy": "Entropy",
        "explained_variance": "Explained variance",
    }
    steps = [update.steps for update in record.updates]
    for axis, (name, title) in zip(axes, titles.items(), strict=True):
        values = [getattr(update, name) for update in record.updates]
        axis.plot(steps, values, ".-", color=OWN, lw=1.1, ms=3)
        axis.set(title=title, ylim=(0, None))
        steps_axis(axis, 3)
    axes[-1].set_ylim(-0.05, 1.05)
    return figure


def steps_axis(axes: Axes, ticks: int = 5) -> None:
    axes.set_xlabel("Simulated steps")
    axes.xaxis.set_major_locator(MaxNLocator(ticks, integer=True, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))


def cap_outliers(axes: Axes, values: Sequence[float], reference: float) -> None:
    """Keeps very high values from flattening the rest, and says how many are left out."""
    finite = np.array([reference, *values])[np.isfinite([reference, *values])]
    if not len(finite):
        return
    low, usual = finite.min(), max(np.quantile(finite, 0.2), finite[0])
    kept = finite[finite <= usual + max(usual - low, 0.25 * abs(usual))]
    if len(kept) < len(finite) and (span := kept.max() - low):
        axes.set_ylim(low - 0.1 * span, kept.max() + 0.1 * span)
        note = f"{np.sum(finite > axes.get_ylim()[1])} more above"
        axes.set_title(note, loc="right", color=MUTED, fontsize=8.5, fontweight="normal")
