"""The commands that measure an export: what its control costs, and how long its steps take."""

from collections import Counter
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from typing import Any

import numpy as np

from metampc.arrays import Floats
from metampc.bundle.tuning import classical_tuning
from metampc.codegen.firmware.deadline import Deadline
from metampc.codegen.sources import controller_sources
from metampc.commands.timing import TIMED_EPISODES, TIMED_ROUNDS, Profile, episode_times, profile
from metampc.commands.timing import Timing as Timing
from metampc.commands.trace_file import check_trace_path, write_traces
from metampc.episodes.scenarios import choose_episodes, numbered_episodes
from metampc.episodes.statistics import Interval, mean_interval, paired_interval, ratio_interval
from metampc.errors import InputError
from metampc.export import Export, load_export
from metampc.files.folders import PathLike
from metampc.progress import Progress, silent
from metampc.runtime.host.simulator import Simulator
from metampc.runtime.results import Runs, Status
from metampc.spec.causes import causes, is_limit
from metampc.spec.data import Spec

EVALUATED_EPISODES = 100


@dataclass(frozen=True)
class Score:
    """`cost` is `control` + `compute` + `penalty`, and all four are means per episode."""

    episodes: int
    cost: float
    cost_interval: Interval
    control: float
    compute: float
    penalty: float
    violations: int
    """Episodes that ended early: they broke a hard limit, or the plant diverged."""
    solve_share: float
    mean_horizon: float
    """Per solve."""
    fallback_share: float
    """Of the steps, those whose status was not 0."""
    costs: tuple[float, ...]
    """Of each episode."""
    _: KW_ONLY
    control_interval: Interval
    broken_limits: dict[str, int] = field(default_factory=dict)
    """How many episodes each hard limit ended, the most frequent first."""
    diverged: dict[str, int] = field(default_factory=dict)
    """How many episodes ended on a number that is not finite, by the state that held it."""
    status_shares: dict[str, float] = field(default_factory=dict)
    """Of the steps, by the name of each status that occurred."""
    worst_work: int | None = None
    """The solver's work in its busiest step, in the unit of `info.work`."""


@dataclass(frozen=True)
class Evaluation(Score):
    """An export's score. The comparisons with the classical MPC are in pairs of episodes."""

    classical: Score | None = None
    classical_horizon: int | None = None
    cost_difference: Interval | None = None
    cost_ratio: Interval | None = None
    """None too where a mean cost is not positive, so that a ratio would mislead."""
    _: KW_ONLY
    control_difference: Interval | None = None
    control_ratio: Interval | None = None


@dataclass(frozen=True)
class Bench(Profile):
    """An export's profile on the host, where `board` is None, or on a board."""

    solver_name: str
    dt: float
    """The sample period, in seconds."""
    board: str | None = None
    emulated: bool = False
    classical: Profile | None = None
    classical_horizon: int | None = None
    time_ratio: Interval | None = None
    """Of the mean time per step to the classical MPC's, in pairs of episodes."""
    deadline: Deadline | None = None
    """On a board: the worst step against the budget, and against the period at its clock."""


def evaluate(
    export: PathLike,
    *,
    scenarios: PathLike | None = None,
    episodes: int | None = None,
    seed: int = 0,
    compare: bool = True,
    traces: PathLike | None = None,
    progress: Progress = silent,
) -> Evaluation:
    """Scores an export against the simulated plant.

    export: the folder that `codegen` wrote.
    scenarios: a CSV file of episodes. Without one they are drawn.
    episodes: how many to draw, by default 100; or how many of the file's to run.
    seed: of the drawn episodes, the plant's parameters and noise, and the recompute draws.
    compare: whether to run the classical MPC, which has no budget, on the same episodes.
    traces: a CSV file to write every step to.
    progress: called with a phase's name, the parts done and their total.
    """
    loaded = load_export(export)
    spec = loaded.bundle.spec
    chosen, numbers = numbered_episodes(spec, scenarios, episodes, seed, EVALUATED_EPISODES)
    if traces is not None:
        check_trace_path(traces)
    simulators = _simulators(loaded, compare, progress)
    results: list[Runs] = []
    for simulator in simulators:
        progress("Simulating", len(results), len(simulators))
        results.append(simulator.run(chosen, seed=seed, trace=True))
    own = results[0]
    if traces is not None and own.traces:
        write_traces(traces, spec, chosen, own.traces, own.steps.tolist(), numbers)
    if not compare:
        return Evaluation(**vars(score(own, spec)))
    classical = results[1]
    return Evaluation(
        **vars(score(own, spec)),
        classical=score(classical, spec),
        classical_horizon=spec.baseline_horizon,
        cost_difference=paired_interval(own.cost, classical.cost),
        cost_ratio=_ratio(own.cost, classical.cost),
        control_difference=paired_interval(own.control, classical.control),
        control_ratio=_ratio(own.control, classical.control),
    )


def _ratio(own: Floats, classical: Floats) -> Interval | None:
    return ratio_interval(own, classical) if min(own.mean(), classical.mean()) > 0 else None


def bench(
    export: PathLike,
    *,
    board: PathLike | None = None,
    port: str | None = None,
    scenarios: PathLike | None = None,
    episodes: int | None = None,
    seed: int = 0,
    compare: bool = True,
    acados_prefix: PathLike | None = None,
    stack: int | None = None,
    timeout: float | None = None,
    progress: Progress = silent,
) -> Bench:
    """Times each step inside C, on one core of the host or on a board.

    export: the folder that `codegen` wrote.
    board: a board's name or its board.toml. Without one, the host is timed.
    port: the serial port of a real board. Without one, QEMU emulates the board.
    scenarios: a CSV file of episodes. Without one they are drawn.
    episodes: how many to draw, or how many of the file's to run.
    seed: of the drawn episodes, the plant's parameters and noise, and the recompute draws.
    compare: whether to time the classical MPC in turns with the export, on the host.
    acados_prefix: where acados is installed as built for the board.
    stack: bytes to reserve for the board's stack, in place of the computed size.
    timeout: seconds to wait for each answer of the board.
    progress: called with a phase's name, the parts done and their total.
    """
    loaded = load_export(export)
    spec = loaded.bundle.spec
    common: dict[str, Any] = {"solver_name": loaded.build.solver, "dt": spec.dt}
    if board is not None:
        from metampc.commands.on_board import TIMEOUT, bench_board

        result = bench_board(
            export,
            board,
            port=port,
            scenarios=scenarios,
            episodes=episodes,
            seed=seed,
            acados_prefix=acados_prefix,
            stack=stack,
            timeout=TIMEOUT if timeout is None else timeout,
            progress=progress,
        )
        run = result.target
        figures = {entry.name: getattr(result, entry.name) for entry in fields(Profile)}
        return Bench(
            **figures, **common, board=run.board, emulated=run.emulated, deadline=run.deadline
        )
    if any(option is not None for option in (port, acados_prefix, stack, timeout)):
        raise InputError("--port, --acados-prefix, --stack and --timeout need --board")

    chosen = choose_episodes(spec, scenarios, episodes, seed, TIMED_EPISODES)
    turns = _simulators(loaded, compare, progress) * TIMED_ROUNDS
    runs: list[Runs] = []
    for simulator in turns:
        progress("Timing", len(runs), len(turns))
        runs.append(simulator.run(chosen, seed=seed, trace=True, threads=1))
    if not compare:
        return Bench(**vars(profile(runs, "ns")), **common)
    own, classical = runs[::2], runs[1::2]
    return Bench(
        **vars(profile(own, "ns")),
        **common,
        classical=profile(classical, "ns"),
        classical_horizon=spec.baseline_horizon,
        time_ratio=ratio_interval(episode_times(own), episode_times(classical)),
    )


def score(runs: Runs, spec: Spec | None = None) -> Score:
    """The summary of episodes. It takes `spec` to name why they ended, and traces for statuses."""
    work = runs.traces.work if runs.traces else None
    return Score(
        episodes=len(runs.cost),
        cost=float(runs.cost.mean()),
        cost_interval=mean_interval(runs.cost),
        control=float(runs.control.mean()),
        compute=float(runs.compute.mean()),
        penalty=float(runs.penalty.mean()),
        violations=int(runs.violated.sum()),
        solve_share=runs.solve_share,
        mean_horizon=float(runs.stages.sum() / max(runs.solves.sum(), 1)),
        fallback_share=float(runs.fallbacks.sum() / runs.steps.sum()),
        costs=tuple(runs.cost.tolist()),
        control_interval=mean_interval(runs.control),
        broken_limits=_endings(runs, spec, limits=True),
        diverged=_endings(runs, spec, limits=False),
        status_shares=_status_shares(runs),
        worst_work=None if work is None else int(work.max()),
    )


def _endings(runs: Runs, spec: Spec | None, limits: bool) -> dict[str, int]:
    if spec is None or runs.cause is None:
        return {}
    names, known = causes(spec), runs.cause[runs.cause > 0].tolist()
    counts = Counter(names[cause - 1] for cause in known if is_limit(spec, cause) == limits)
    return dict(counts.most_common())


def _status_shares(runs: Runs) -> dict[str, float]:
    if runs.traces is None:
        return {}
    status = runs.traces.status
    taken = status[np.arange(status.shape[1]) < runs.steps[:, None]]
    counts = Counter(taken.tolist()).most_common()
    return {Status(value).name.lower(): count / len(taken) for value, count in counts}


def classical_simulator(export: Export) -> Simulator:
    """The export's problem untuned, solved at every step with its baseline horizon."""
    spec = export.bundle.spec
    build = replace(export.build, horizons=(spec.baseline_horizon,))
    tuning = classical_tuning(spec, spec.baseline_horizon)
    return Simulator(spec, build, controller_sources(spec, tuning, build))


def _simulators(export: Export, compare: bool, progress: Progress) -> list[Simulator]:
    progress("Compiling", 0, 0)
    own = Simulator(export.bundle.spec, export.build, export.sources())
    return [own, classical_simulator(export)] if compare else [own]
