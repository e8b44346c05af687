"""The commands that measure an export: what its control costs, and how long its steps take."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from metampc.arrays import Floats
from metampc.codegen.sources import controller_sources
from metampc.commands.trace_file import check_trace_path, write_traces
from metampc.errors import InputError
from metampc.export import Export, load_export
from metampc.folders import PathLike
from metampc.progress import Progress, silent
from metampc.runtime.results import Runs
from metampc.runtime.simulator import Simulator
from metampc.scenarios import choose_episodes
from metampc.statistics import Interval, mean_interval, paired_interval, ratio_interval
from metampc.tuning import classical_tuning

EVALUATED_EPISODES = 100
TIMED_EPISODES = 25
TIMED_ROUNDS = 3
"""Each round takes the same steps. A step's fastest round is the one that nothing interrupted."""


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
class Timing:
    """Figures per step, in `unit`: "ns", "instructions" or "cycles"."""

    unit: str
    mean: float
    median: float
    p99: float
    max: float


@dataclass(frozen=True)
class Profile(Timing):
    """The timing of whole steps and of their parts, and the score of the timed episodes."""

    networks: Timing
    solver: Timing
    lqr: Timing
    episodes: int
    steps: int
    cost: float
    solve_share: float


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
        from metampc.commands.target import TIMEOUT, bench_board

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
        time_ratio=ratio_interval(_episode_times(own), _episode_times(classical)),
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


def profile(rounds: list[Runs], unit: str) -> Profile:
    """The summary of traced rounds of the same episodes."""
    runs, ticks = rounds[0], _fastest(rounds)
    taken = ticks[np.arange(ticks.shape[1]) < runs.steps[:, None]]
    whole, networks, solver, lqr = (
        Timing(unit, float(part.mean()), *np.percentile(part, [50, 99, 100]).tolist())
        for part in taken.T
    )
    return Profile(
        **vars(whole),
        networks=networks,
        solver=solver,
        lqr=lqr,
        episodes=len(ticks),
        steps=len(taken),
        cost=float(runs.cost.mean()),
        solve_share=runs.solve_share,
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


def _fastest(rounds: list[Runs]) -> Floats:
    """(E, T, 4): each step's ticks from the round in which the whole step was fastest."""
    ticks = np.array([runs.traces.ticks for runs in rounds if runs.traces])
    best = ticks[..., :1].argmin(axis=0, keepdims=True)
    return np.take_along_axis(ticks, best, axis=0).reshape(ticks.shape[1:])


def _episode_times(rounds: list[Runs]) -> Floats:
    """Each episode's share in the mean time per step."""
    return np.asarray(_fastest(rounds)[..., 0].sum(axis=1) / rounds[0].steps.sum())
