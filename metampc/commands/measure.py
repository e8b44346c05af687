"""The commands that measure an export: what its control costs, and how long its steps take."""

from dataclasses import dataclass, fields, replace
from typing import Any

from metampc.bundle.tuning import classical_tuning
from metampc.codegen.sources import controller_sources
from metampc.commands.timing import TIMED_EPISODES, TIMED_ROUNDS, Profile, episode_times, profile
from metampc.commands.timing import Timing as Timing
from metampc.commands.trace_file import check_trace_path, write_traces
from metampc.episodes.scenarios import choose_episodes
from metampc.episodes.statistics import Interval, mean_interval, paired_interval, ratio_interval
from metampc.errors import InputError
from metampc.export import Export, load_export
from metampc.files.folders import PathLike
from metampc.progress import Progress, silent
from metampc.runtime.host.simulator import Simulator
from metampc.runtime.results import Runs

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
    """Episodes that broke a hard limit."""
    solve_share: float
    mean_horizon: float
    """Per solve."""
    fallback_share: float
    """Of the steps, those whose status was not 0."""
    costs: tuple[float, ...]
    """Of each episode."""


@dataclass(frozen=True)
class Evaluation(Score):
    """An export's score. The comparisons with the classical MPC are in pairs of episodes."""

    classical: Score | None = None
    classical_horizon: int | None = None
    cost_difference: Interval | None = None
    cost_ratio: Interval | None = None
    """None too where a mean cost is not positive, so that a ratio would mislead."""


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
    """Scores the export against the simulated plant, on a scenario file or on drawn episodes.

    `compare` runs the classical MPC too. `traces` is a CSV file to write every step to.
    """
    loaded = load_export(export)
    spec = loaded.bundle.spec
    chosen = choose_episodes(spec, scenarios, episodes, seed, EVALUATED_EPISODES)
    if traces is not None:
        check_trace_path(traces)
    simulators = _simulators(loaded, compare, progress)
    results: list[Runs] = []
    for simulator in simulators:
        progress("Simulating", len(results), len(simulators))
        results.append(simulator.run(chosen, seed=seed, trace=traces is not None and not results))
    own = results[0]
    if traces is not None and own.traces:
        write_traces(traces, spec, chosen, own.traces, own.steps.tolist())
    if not compare:
        return Evaluation(**vars(score(own)))
    classical = results[1]
    positive = own.cost.mean() > 0 and classical.cost.mean() > 0
    return Evaluation(
        **vars(score(own)),
        classical=score(classical),
        classical_horizon=spec.baseline_horizon,
        cost_difference=paired_interval(own.cost, classical.cost),
        cost_ratio=ratio_interval(own.cost, classical.cost) if positive else None,
    )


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
    """Times each step inside C: on one core of the host, or on `board`, at `port` or in QEMU.

    On the host, `compare` times the classical MPC in turns with the export.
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
        figures = {field.name: getattr(result, field.name) for field in fields(Profile)}
        return Bench(**figures, **common, board=run.board, emulated=run.emulated)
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


def score(runs: Runs) -> Score:
    """The summary of episodes."""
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
    )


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
