"""`metampc train`"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from metampc import commands
from metampc.cli.options import Seed
from metampc.cli.terminal import say, say_next, working
from metampc.solvers.catalogue import Solver


def train(
    problem: Annotated[
        str, Argument(metavar="PROBLEM", help="A problem file, a bundle or an example's name.")
    ],
    output: Annotated[
        Path, Option("--output", "-o", metavar="BUNDLE", help="The folder to write.")
    ],
    steps: Annotated[
        int | None, Option(metavar="N", help="The effort, in plant steps of PPO.")
    ] = None,
    seed: Seed = 0,
    tune: Annotated[
        str | None,
        Option(
            metavar="PARTS", help="What to learn, of: recompute,horizon,lqr,mpc,terminal,guess."
        ),
    ] = None,
    preset: Annotated[
        Literal["default", "paper"], Option(help="The settings that other options change.")
    ] = "default",
    resume: Annotated[
        bool, Option("--resume", help="Continue an interrupted run with the same options.")
    ] = False,
    solver: Annotated[Solver, Option(help="The solver to train with.")] = "riccati",
    price: Annotated[
        float | None,
        Option(metavar="COST", help="The price of one stage of a solve; else the problem's."),
    ] = None,
    charge: Annotated[
        Literal["horizon", "work"] | None,
        Option(help="Count a solve's stages by its horizon, or by the solver's measured work."),
    ] = None,
    work_limit: Annotated[
        float | None,
        Option(metavar="SHARE", help="Stay under this share of the classical MPC's solver work."),
    ] = None,
    every: Annotated[
        int | None, Option(metavar="K", help="Start from a solve at every K-th step.")
    ] = None,
    horizon: Annotated[int | None, Option(metavar="N", help="Start from this horizon.")] = None,
    initial_probability: Annotated[
        float | None, Option(metavar="P", help="Start from solving with this probability.")
    ] = None,
    frame_skip: Annotated[
        int | None, Option(metavar="K", help="Hold each exploring decision for K steps.")
    ] = None,
    budget: Annotated[
        int | None,
        Option(metavar="INSTRUCTIONS", help="The most that a step may take on a Cortex-M4F."),
    ] = None,
    prepared: Annotated[
        bool, Option("--prepared", help="Firmware will call prepare before its loop.")
    ] = False,
    threads: Annotated[
        int | None, Option(metavar="N", help="How many cores to use; else all.")
    ] = None,
) -> None:
    """Learn a controller for a problem, and write it as a bundle.

    Needs the `train` extra. Ctrl-C leaves the previous bundle whole, and --resume goes on.

    Example:
      metampc train my-plant/problem.py -o my-plant/trained
    """
    with _resumable(), working("Preparing") as progress:
        bundle = commands.train(
            problem,
            output,
            steps=steps,
            seed=seed,
            tune=tune,
            preset=preset,
            resume=resume,
            solver=solver,
            price=price,
            charge=charge,
            work_limit=work_limit,
            every=every,
            horizon=horizon,
            initial_probability=initial_probability,
            frame_skip=frame_skip,
            budget=budget,
            prepared=prepared,
            threads=threads,
            progress=progress,
        )
    if bundle.record:
        say(bundle.record.verdict)
    say(f"Wrote the bundle {output}")
    say_next("codegen", output, "-o", f"build/{bundle.spec.name}", "--solver", solver)


@contextmanager
def _resumable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt as interrupt:
        interrupt.add_note("To go on, repeat the command with --resume")
        raise
