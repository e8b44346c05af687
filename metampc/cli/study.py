"""`metampc study`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from metampc import commands
from metampc.cli.options import Json
from metampc.cli.terminal import say, say_json, say_next, say_table, working
from metampc.solvers.catalogue import Solver

if TYPE_CHECKING:
    from metampc.studies.results import Study


def study(
    problem: Annotated[
        str, Argument(metavar="PROBLEM", help="A problem file, a bundle or an example's name.")
    ],
    output: Annotated[
        Path, Option("--output", "-o", metavar="FOLDER", help="The folder to write or add to.")
    ],
    experiments: Annotated[
        str | None,
        Option(
            metavar="NAMES",
            help="Of default,networks,terminal,price,surface,joint,ablations; else all. Or budget.",
        ),
    ] = None,
    seeds: Annotated[int, Option(metavar="N", help="Train with the seeds 0 to N - 1.")] = 5,
    steps: Annotated[
        int | None, Option(metavar="N", help="The effort of each training; else its preset's.")
    ] = None,
    episodes: Annotated[int, Option(metavar="N", help="How many drawn episodes to report.")] = 400,
    scenarios: Annotated[
        Path | None, Option(metavar="FILE", help="A CSV file of further episodes to report.")
    ] = None,
    solver: Annotated[Solver, Option(help="The solver to train and score with.")] = "riccati",
    budgets: Annotated[
        str | None,
        Option(metavar="LIST", help="Run the experiment `budget` at these, such as 50000,100000."),
    ] = None,
    prepared: Annotated[
        bool, Option("--prepared", help="Under those budgets, solve the first plan beforehand.")
    ] = False,
    workers: Annotated[
        int | None, Option(metavar="N", help="How many local processes; else one per core.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run the jobs on this Dask scheduler's workers.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Run the paper's experiments, and more, on a problem.

    Needs the `train` extra. Finished jobs are kept: the same command goes on where it stopped, and
    other experiments add to the folder. All of them at full effort take hours.

    Example:
      metampc study pendulum -o studies/pendulum --experiments surface,default --steps 50000
      metampc study my-plant/problem.py -o my-plant/study --scheduler tcp://127.0.0.1:8786
    """
    try:
        with working("Preparing") as progress:
            result = commands.study(
                problem,
                output,
                experiments=experiments,
                seeds=seeds,
                steps=steps,
                episodes=episodes,
                scenarios=scenarios,
                solver=solver,
                budgets=budgets,
                prepared=prepared,
                workers=workers,
                scheduler=scheduler,
                progress=progress,
            )
    except KeyboardInterrupt as interrupt:
        interrupt.add_note("Finished jobs are kept: to go on, repeat the command")
        raise
    if as_json:
        say_json(result)
        return
    _say_study(result)
    say_next("report", output, "-o", output / "report.html")


def _say_study(result: "Study") -> None:
    from metampc.studies import tables

    def say_rows(heads: tuple[str, ...], rows: list[tables.Row], left: int) -> None:
        say_table([("", *heads), *(("  " * r.minor + r.label, *r.cells) for r in rows)], left)
        say()

    for experiment in result.experiments:
        say(f"{experiment.title}. {tables.conditions(experiment)}")
        say_rows(tables.RESULT_HEADS, tables.result_rows(experiment), 1)
        if rows := [row for c in experiment.comparisons for row in tables.contrast_rows(c)]:
            say_rows(tables.CONTRAST_HEADS, rows, 2)
    say("Intervals are 95%, in pairs of episodes. * marks the best on validation.")
    if result.missing:
        say(f"Asked for earlier, and not finished: {', '.join(result.missing)}")
