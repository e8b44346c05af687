"""What a page says: its sections, each with words, figures and tables."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from metampc.report import comparison_figures as many
from metampc.report import controller_figures as one
from metampc.report.content import Measured, Surface
from metampc.report.episode_figure import episode_figure
from metampc.spec.data import Spec
from metampc.studies import tables
from metampc.studies.results import Experiment, Study
from metampc.studies.tables import Row

_SURFACE = (
    "Blue costs less than the classical MPC, which has the dotted frame, and orange more. "
    "† marks a schedule that broke a hard limit."
)
_FRONTIER = (
    "Lower left is better. Solver work counts the stages of every iteration, so no clock enters "
    "it; the policy networks and the LQR come on top. The grey line joins the best schedules. "
    "Bars are 95% intervals of the difference from the classical MPC."
)


@dataclass(frozen=True, eq=False)
class Picture:
    """`name` is that of its file."""

    name: str
    figure: Figure
    caption: str = ""


@dataclass(frozen=True)
class Table:
    """The first `words` columns after the labels are text, and the rest figures."""

    heads: tuple[str, ...]
    rows: list[Row]
    words: int = 0


@dataclass(frozen=True, eq=False)
class Section:
    """`short` stands for it in the page's list of contents."""

    short: str
    title: str
    text: str
    pictures: tuple[Picture, ...]
    tables: tuple[Table, ...] = ()


@dataclass(frozen=True)
class Headline:
    label: str
    value: str
    note: str


def headlines(measured: Measured) -> list[Headline]:
    """The four figures at the top of a page."""
    result, spec = measured.own.result, measured.bundle.spec
    if not any(vars(result.cost_difference).values()):
        cost, note = "The same", "in every episode"
    elif ratio := result.cost_ratio:
        low, high = (f"{end - 1:+.1%}" for end in (ratio.low, ratio.high))
        cost = f"{ratio.value - 1:+.1%}"
        note = f"{low} to {high}" if np.isfinite(ratio.low) else "too few episodes for an interval"
    else:
        cost, _, note = tables.difference(result.cost_difference).rstrip(")").partition(" (")
    slowest, ram = measured.own.seconds.max(), measured.state_bytes + measured.heap_bytes
    work = f"{result.work_ratio.value:.0%} of the solver work"
    return [
        Headline("Cost against classical", cost.replace("-", "−"), note.replace("-", "−")),
        Headline("Steps that solve", f"{result.solve_share:.0%}", work),
        Headline("Slowest step here", one.duration(slowest), f"period {one.duration(spec.dt)}"),
        Headline("RAM", one.size(ram), "plus stack"),
    ]


def controller_sections(measured: Measured, surface: Surface | None) -> Iterator[Section]:
    spec, record = measured.bundle.spec, measured.bundle.record
    own, classical = measured.own, measured.classical
    ended = len(own.episode.u) < spec.episode_steps
    yield Section(
        "Episode",
        "One episode",
        f"Episode {measured.shown} of {measured.episodes}, at the plant's true state."
        + " Between solves, an LQR follows the last plan." * (own.result.solve_share < 1)
        + " It ends early, on a hard limit." * ended,
        (Picture("episode", episode_figure(spec, own.episode, classical.episode)),),
    )
    yield Section(
        "Decisions",
        "Horizons and gaps",
        f"It solves in {own.result.solve_share:.0%} of steps, {own.result.mean_horizon:.1f} stages "
        "ahead on average.",
        (Picture("decisions", one.decisions_figure(measured)),),
    )
    rows = [
        tables.result_row("This controller", own.result),
        tables.result_row("Classical MPC", classical.result),
    ]
    penalties = (tables.amount(behaviour.result.penalty) for behaviour in (own, classical))
    rest = " The rest is the penalty for broken limits: {} against {}.".format(*penalties)
    yield Section(
        "Cost",
        "Cost",
        f"Means over {measured.episodes}, with 95% intervals. Compute is {spec.compute_price:g} "
        "for each stage solved. The table compares in pairs of episodes, so its interval is "
        "narrower." + rest * bool(own.result.penalty or classical.result.penalty),
        (Picture("cost", one.cost_figure(own.result, classical.result)),),
        (Table(tables.RESULT_HEADS, rows),),
    )
    yield _time_section(measured)
    yield Section(
        "Memory",
        "Memory",
        f"With {measured.solver} in {measured.precision}, as built for this computer. Code and "
        "stack come on top; “metampc firmware” gives the totals for a board.",
        (Picture("memory", one.memory_figure(measured)),),
    )
    if record and record.curve:
        yield Section(
            "Learning",
            "Learning",
            f"Each dot is a candidate that training validated, with seed {record.seed}. The line "
            "is the lowest cost so far; the choice also weighs broken limits and solver work.",
            (Picture("learning", one.learning_figure(record)),),
        )
    if surface:
        yield from _surface_sections(spec, surface)


def _time_section(measured: Measured) -> Section:
    rows = []
    for label, behaviour in (
        ("This controller", measured.own),
        ("Classical MPC", measured.classical),
    ):
        times = behaviour.seconds
        figures = map(one.duration, (times.mean(), *np.percentile(times, [50, 99, 100])))
        share = float(f"{100 * times.max() / measured.bundle.spec.dt:.2g}")
        rows.append(Row(label, (*figures, f"{share:g}%")))
    return Section(
        "Time",
        "Time per step",
        f"{len(measured.own.seconds):,} steps, timed inside the C code on one core of this "
        "computer. Dots mark the slowest. “metampc bench --board” measures a chip.",
        (Picture("time", one.time_figure(measured)),),
        (Table(("Mean", "Median", "99th percentile", "Slowest", "Of the period"), rows),),
    )


def _surface_sections(spec: Spec, surface: Surface) -> Iterator[Section]:
    grid = many.surface_figure(surface.cells, surface.classical, spec.baseline_horizon)
    yield Section(
        "Surface",
        "Cost over fixed horizons and schedules",
        f"The untuned MPC on {surface.episodes} of these episodes. On the same ones, this "
        f"controller costs {tables.amount(surface.own.cost.value)}.",
        (Picture("surface", grid, _SURFACE),),
    )
    own = [("This controller", surface.own)]
    frontier = many.frontier_figure(own, surface.cells, surface.classical)
    text = "This controller among the schedules above, on the same episodes."
    yield Section("CPU", "Cost against CPU", text, (Picture("cost-cpu", frontier, _FRONTIER),))


def study_sections(study: Study, spec: Spec) -> Iterator[Section]:
    drawn = [experiment for experiment in study.experiments if experiment.scenarios is None]
    if drawn:
        yield _overview(drawn)
    names: list[str] = []
    for experiment in study.experiments:
        name = experiment.name + "-scenarios" * (experiment.scenarios is not None)
        names.append(name)
        yield _experiment_section(
            experiment, spec, name if names.count(name) == 1 else f"{name}-{names.count(name)}"
        )


def _overview(experiments: list[Experiment]) -> Section:
    arms = {
        (arm.label, experiment.steps): arm.result
        for experiment in experiments
        for arm in experiment.arms
        if arm.seeds and arm.seeds[0].curve
    }
    labels = [label for label, _ in arms]
    points = [
        (label if labels.count(label) == 1 else f"{label}, {steps:,} steps", result)
        for (label, steps), result in arms.items()
    ]
    cells = [cell for experiment in experiments for cell in experiment.cells]
    figure = many.frontier_figure(points, cells, experiments[0].classical)
    text = (
        f"{experiments[0].episodes} drawn episodes. A trained controller is the mean of its seeds."
    )
    return Section("Overview", "Cost against CPU", text, (Picture("cost-cpu", figure, _FRONTIER),))


def _experiment_section(experiment: Experiment, spec: Spec, name: str) -> Section:
    pictures = []
    if experiment.cells:
        figure = many.surface_figure(experiment.cells, experiment.classical, spec.baseline_horizon)
        pictures.append(Picture(name, figure, f"{_SURFACE} The solid frame won on validation."))
    if experiment.arms:
        pictures.append(Picture(name, many.arms_figure(experiment)))
    learners = [arm for arm in experiment.arms if arm.seeds and arm.seeds[0].curve]
    if learners and experiment.scenarios is None and experiment.name != "ablations":
        caption = (
            "Each seed's cost on its validation episodes, at the price that it trained with, as "
            "the change since its start. The dark line is the best seed."
        )
        pictures.append(Picture(f"{name}-learning", many.curves_figure(learners), caption))
    shown = [Table(tables.RESULT_HEADS, tables.result_rows(experiment))]
    if rows := [row for pair in experiment.comparisons for row in tables.contrast_rows(pair)]:
        shown.append(Table(tables.CONTRAST_HEADS, rows, words=1))
    short = experiment.name.capitalize() * (experiment.scenarios is None)
    return Section(short, experiment.title, tables.conditions(experiment), (*pictures,), (*shown,))
