"""What a page says: its sections, each with words, figures and tables."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from metampc.codegen.firmware.deadline import CYCLES_PER_INSTRUCTION
from metampc.episodes.statistics import Interval
from metampc.report import changes
from metampc.report import comparison_figures as many
from metampc.report import controller_figures as one
from metampc.report.content import Measured, OnBoard, Surface
from metampc.report.episode_figure import episode_figure
from metampc.report.estimate_figure import estimate_figure
from metampc.spec.data import Spec
from metampc.studies import tables
from metampc.studies.results import Experiment, Study
from metampc.studies.tables import Row

_SURFACE = (
    "Blue costs less than the classical MPC, which has the dotted frame, and orange more. "
    "† marks a schedule that broke a hard limit."
)
_DEPENDENCE = (
    "Solves in ten equal groups, from the calmest plant to the busiest: the mean, and a band that "
    "holds eight in ten. A fixed schedule is flat."
)
_PPO = (
    "PPO's updates. A divergence and a clip fraction near 0 mean that the policy hardly moves; an "
    "explained variance far below 1, that it learns from noise."
)
_BUDGET = (
    "Each is trained and scored under the budget that it is drawn at. Bars are 95% intervals of "
    "the difference from the classical MPC with no budget. † marks broken hard limits."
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


def _change(label: str, ratio: Interval) -> Headline:
    low, high = (f"{end - 1:+.1%}" for end in (ratio.low, ratio.high))
    note = f"{low} to {high}" if np.isfinite(ratio.low) else "too few episodes for an interval"
    return Headline(label, f"{ratio.value - 1:+.1%}".replace("-", "−"), note.replace("-", "−"))


def headlines(measured: Measured) -> list[Headline]:
    """The figures at the top of a page: first what a user gets, then what it costs."""
    result, classical = measured.own.result, measured.classical.result
    labels = "Control cost against classical", "With the price of computing"
    if not any(vars(result.cost_difference).values()):
        control, cost = (Headline(label, "The same", "in every episode") for label in labels)
    elif result.control_ratio and result.cost_ratio:
        control, cost = map(_change, labels, (result.control_ratio, result.cost_ratio))
    else:
        own, rival = (tables.amount(r.control.value + r.penalty) for r in (result, classical))
        control = Headline("Control cost", own, f"classical {rival}")
        text = tables.difference(result.cost_difference).replace("-", "−")
        cost = Headline(labels[1], *text.rstrip(")").partition(" (")[::2])
    if isinstance(timed := measured.on_board, OnBoard):
        fit = "" if timed.deadline.verdict == "unknown" else f": it {timed.deadline.verdict}"
        note = f"instructions on an emulated {timed.board}{fit}"
        worst = Headline("Worst step", f"{timed.deadline.worst:,}", note)
    else:
        period = f"period {one.duration(measured.bundle.spec.dt)}"
        worst = Headline("Slowest step here", one.duration(measured.own.seconds.max()), period)
    work = f"{result.work_ratio.value:.0%} of the solver work"
    return [
        control,
        worst,
        cost,
        Headline("Steps that solve", f"{result.solve_share:.0%}", work),
        Headline("RAM", one.size(measured.state_bytes + measured.heap_bytes), "plus stack"),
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
    if figure := estimate_figure(spec, own.episode):
        text = "The same episode, as the estimator saw it from noisy readings."
        yield Section("Estimate", "Estimate and truth", text, (Picture("estimate", figure),))
    yield Section(
        "Worst",
        "The worst episode",
        f"Episode {measured.worst} costs {tables.amount(own.worst_cost)}, and "
        f"{tables.amount(classical.worst_cost)} with the classical MPC."
        + " It ends early, on a hard limit."
        * (len(own.worst.u) < spec.episode_steps),
        (Picture("worst", episode_figure(spec, own.worst, classical.worst)),),
    )
    yield Section(
        "Decisions",
        "Horizons and gaps",
        f"It solves in {own.result.solve_share:.0%} of steps, {own.result.mean_horizon:.1f} stages "
        "ahead on average.",
        (
            Picture("decisions", one.decisions_figure(measured)),
            Picture("decisions-state", one.dependence_figure(measured), _DEPENDENCE),
        ),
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
    yield _status_section(measured)
    yield _deadline_section(measured)
    yield _time_section(measured)
    yield Section(
        "Memory",
        "Memory",
        f"With {measured.solver} in {measured.precision}, as built for this computer. Code and "
        "stack come on top; “metampc firmware” gives the totals for a board.",
        (Picture("memory", one.memory_figure(measured)),),
    )
    if changed := changes.changed_rows(spec, measured.bundle.tuning):
        title = "What training changed" if record else "What differs from the classical MPC"
        text = (
            "These are the controller's own. The plant and the score are as the problem has them."
        )
        yield Section("Changes", title, text, (), (Table(changes.HEADS, changed),))
    if record and record.curve:
        ppo = (Picture("ppo", one.ppo_figure(record), _PPO),) if record.updates else ()
        yield Section(
            "Learning",
            "Learning",
            f"Each dot is a candidate that training validated, with seed {record.seed}. The line "
            "is the lowest cost so far; the choice also weighs broken limits and solver work.",
            (Picture("learning", one.learning_figure(record)), *ppo),
        )
    if surface:
        yield from _surface_sections(spec, surface)


def _status_section(measured: Measured) -> Section:
    own, classical = measured.own.statuses, measured.classical.statuses
    rows = [
        Row(name, tuple(f"{100 * shares.get(name, 0):.3g}%" for shares in (classical, own)))
        for name in own | classical
    ]
    text = "The share of steps that returned each status."
    if measured.bundle.tuning.budget:
        text += (
            " Under a budget BUDGET_SPENT is ordinary: the input comes from an unfinished solve."
        )
    return Section("Statuses", "Statuses", text, (), (Table(changes.HEADS, rows),))


def _deadline_section(measured: Measured) -> Section:
    timed, budget = measured.on_board, measured.bundle.tuning.budget
    if isinstance(timed, OnBoard):
        said = [
            f"On an emulated {timed.board}, over {timed.episodes} of the episodes, a step takes "
            f"{timed.mean:,.0f} instructions on average.",
            *timed.deadline.sentences(),
        ]
    else:
        said = [f"It was not timed on a board. {timed}"]
    if budget:
        clock = CYCLES_PER_INSTRUCTION * budget / measured.bundle.spec.dt / 1e6
        said.append(
            f"Its budget of {budget:,} fills the period of a Cortex-M4F at {clock:.3g} MHz."
        )
    return Section("Deadline", "The worst step against the period", " ".join(said), ())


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
        f"The untuned MPC, with no budget, on {surface.episodes} of these episodes. On the same "
        f"ones, this controller costs {tables.amount(surface.own.cost.value)}.",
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
    if experiment.name == "budget":
        pictures.append(Picture(name, many.budget_figure(experiment), _BUDGET))
    elif experiment.arms:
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
