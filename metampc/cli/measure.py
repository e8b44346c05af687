"""`metampc evaluate` and `metampc bench`"""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from metampc import commands
from metampc.cli import options
from metampc.cli.terminal import counted, figure, say, say_json, say_next, say_table, working
from metampc.solvers.catalogue import solver_facts

if TYPE_CHECKING:
    from metampc.commands.measure import Bench, Evaluation, Score
    from metampc.commands.timing import Profile
    from metampc.episodes.statistics import Interval

_FIRST_BOARD = "stm32f405"
"""A real chip, which QEMU emulates too."""
_SCORE_ROWS: dict[str, Callable[["Score"], str]] = {
    "cost": lambda score: figure(score.cost),
    "  control": lambda score: figure(score.control),
    "  compute": lambda score: figure(score.compute),
    "  penalty": lambda score: figure(score.penalty),
    "episodes with a violation": lambda score: str(score.violations),
    "steps that solve": lambda score: f"{score.solve_share:.1%}",
    "mean horizon": lambda score: f"{score.mean_horizon:.1f}",
    "steps with a fallback": lambda score: f"{score.fallback_share:.1%}",
}


def evaluate(
    export: options.ExportPath,
    scenarios: options.Scenarios = None,
    episodes: options.Episodes = None,
    seed: options.Seed = 0,
    compare: Annotated[bool, Option(help="Run the classical MPC on them too.")] = True,
    traces: Annotated[
        Path | None, Option(metavar="FILE", help="Write every step to this CSV file.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Score an export in simulation, beside the classical MPC.

    Costs are means per episode, from the plant's true state.

    Example:
      metampc evaluate build/pendulum --episodes 400
      metampc evaluate build/pendulum --scenarios runs.csv --traces steps.csv --json
    """
    with working("Loading") as progress:
        result = commands.evaluate(
            export,
            scenarios=scenarios,
            episodes=episodes,
            seed=seed,
            compare=compare,
            traces=traces,
            progress=progress,
        )
    if as_json:
        say_json(result)
        return
    origin = f"of {scenarios}" if scenarios else f"drawn with seed {seed}"
    say(f"{export}, {counted(result.episodes, 'episode')} {origin}")
    _say_evaluation(result)
    if traces:
        say(f"Wrote the traces {traces}")
    say_next("bench", export)


def bench(
    export: options.ExportPath,
    board: Annotated[
        str | None, Option(metavar="NAME", help="Time on this board instead of this computer.")
    ] = None,
    port: options.Port = None,
    scenarios: options.Scenarios = None,
    episodes: options.Episodes = None,
    seed: options.Seed = 0,
    compare: Annotated[bool, Option(help="On this computer, time the classical MPC too.")] = True,
    acados_prefix: options.AcadosPrefix = None,
    stack: options.Stack = None,
    timeout: options.Timeout = None,
    as_json: options.Json = False,
) -> None:
    """Measure the time per step, here or on a board.

    A real board gives cycles, and an emulated one instructions.

    Example:
      metampc bench build/pendulum
      metampc bench build/pendulum --board mps2-an386 --json
    """
    with working("Loading") as progress:
        result = commands.bench(
            export,
            board=board,
            port=port,
            scenarios=scenarios,
            episodes=episodes,
            seed=seed,
            compare=compare,
            acados_prefix=acados_prefix,
            stack=stack,
            timeout=timeout,
            progress=progress,
        )
    if as_json:
        say_json(result)
        return
    place = f"{'emulated ' * result.emulated}{result.board or 'this computer'}"
    say(f"{export} on {place}, {counted(result.episodes, 'episode')}")
    _say_bench(result)
    if board is not None:
        same = options.given(port=port, acados_prefix=acados_prefix, stack=stack)
        say_next("pil", export, "--board", board, *same)
    elif not solver_facts(result.solver_name).needs_acados:
        say_next("firmware", export, "--board", _FIRST_BOARD)
    else:
        say_next("-C", export, "example", program="make")


def _interval(interval: "Interval") -> str:
    bounded = interval.high - interval.low < float("inf")
    ends = f" (95%: {figure(interval.low)} to {figure(interval.high)})" if bounded else ""
    return f"{figure(interval.value)}{ends}"


def _classical(horizon: int | None) -> str:
    return f"The classical MPC solves at every step with horizon {horizon}."


def _say_evaluation(result: "Evaluation") -> None:
    scores = [result, result.classical] if result.classical else [result]
    header = ["", "this export", "classical MPC"][: 1 + len(scores)]
    say_table([header, *([name, *map(show, scores)] for name, show in _SCORE_ROWS.items())])
    if result.cost_difference is None:
        say(f"Cost: {_interval(result.cost_interval)}")
        return
    say(_classical(result.classical_horizon))
    say(f"Cost less the classical MPC's: {_interval(result.cost_difference)}")
    if result.cost_ratio:
        say(f"Cost over the classical MPC's: {_interval(result.cost_ratio)}")


def _say_bench(result: "Bench") -> None:
    unit, scale = ("µs", 1e-3) if result.unit == "ns" else (result.unit, 1.0)

    def rows(name: str, profile: "Profile") -> list[list[str]]:
        parts = {
            name: profile,
            "  networks": profile.networks,
            "  solver": profile.solver,
            "  LQR": profile.lqr,
        }
        outcome = [figure(profile.cost), f"{profile.solve_share:.0%}"]
        return [
            [
                label,
                *(f"{v * scale:,.{scale < 1:d}f}" for v in (t.mean, t.median, t.p99, t.max)),
                *(outcome if t is profile else ["", ""]),
            ]
            for label, t in parts.items()
        ]

    header = [f"{unit} per step", "mean", "median", "p99", "max", "cost", "solves"]
    classical = rows("classical MPC", result.classical)[:1] if result.classical else []
    say_table([header, *rows("this export", result), *classical])
    if result.time_ratio:
        say(_classical(result.classical_horizon))
        say(f"Time over the classical MPC's: {_interval(result.time_ratio)}")
    if result.unit == "ns":
        say(f"The longest step takes {result.max * 1e-9 / result.dt:.2%} of the sample period.")
