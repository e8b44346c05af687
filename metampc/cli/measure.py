"""`metampc evaluate` and `metampc bench`"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from metampc import commands
from metampc.cli import options
from metampc.cli.target import building
from metampc.cli.terminal import counted, figure, say, say_json, say_next, say_table, working
from metampc.solvers.catalogue import solver_facts

if TYPE_CHECKING:
    from metampc.commands.measure import Bench, Evaluation, Score
    from metampc.commands.timing import Profile
    from metampc.episodes.statistics import Interval

_FIRST_BOARD = "stm32f405"
"""A real chip, which QEMU emulates too."""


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
    with building("Loading") as progress:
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
    return f"The classical MPC solves at every step with horizon {horizon}, and has no budget."


def _share(share: float) -> str:
    """What happened at all is never rounded to nothing."""
    return "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"


def _score_rows(scores: Sequence["Score"]) -> Iterator[list[str]]:
    def row(name: str, show: Callable[["Score"], str]) -> list[str]:
        return [name, *map(show, scores)]

    def each(
        entries: Callable[["Score"], Mapping[str, float]], show: Callable[[float], str]
    ) -> Iterator[list[str]]:
        for name in dict.fromkeys(name for score in scores for name in entries(score)):
            yield [f"  {name}", *(show(entries(score).get(name, 0)) for score in scores)]

    yield row("control cost", lambda s: figure(s.control))
    yield row("solver's work in the worst step", lambda s: f"{s.worst_work or 0:,}")
    yield row("episodes with a violation", lambda s: str(s.violations - sum(s.diverged.values())))
    yield from each(lambda s: s.broken_limits, str)
    if any(score.diverged for score in scores):
        yield row("episodes where the plant diverged", lambda s: str(sum(s.diverged.values())))
        yield from each(lambda s: s.diverged, str)
    yield row("steps that solve", lambda s: _share(s.solve_share))
    yield row("mean horizon", lambda s: f"{s.mean_horizon:.1f}")
    yield row("steps by status", lambda s: "")
    yield from each(lambda s: s.status_shares, _share)
    yield row("price of computing", lambda s: figure(s.compute))
    yield row("penalty for ending early", lambda s: figure(s.penalty))
    yield row("total cost", lambda s: figure(s.cost))


def _say_evaluation(result: "Evaluation") -> None:
    scores = [result, result.classical] if result.classical else [result]
    say_table([["", "this export", "classical MPC"][: 1 + len(scores)], *_score_rows(scores)])
    if result.classical:
        say(_classical(result.classical_horizon))
        intervals = {
            "Control cost less the classical MPC's": result.control_difference,
            "Control cost over the classical MPC's": result.control_ratio,
            "Total cost less the classical MPC's": result.cost_difference,
            "Total cost over the classical MPC's": result.cost_ratio,
        }
    else:
        intervals = {"Control cost": result.control_interval, "Total cost": result.cost_interval}
    for name, interval in intervals.items():
        if interval:
            say(f"{name}: {_interval(interval)}")
    if any(score.violations for score in scores):
        say("An episode that ends early has control cost only up to there: go by the total cost.")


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
    for sentence in result.deadline.sentences() if result.deadline else ():
        say(sentence)
