"""`metampc report`"""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from metampc import commands
from metampc.cli.options import Episodes, Scenarios, Seed
from metampc.cli.terminal import counted, say, say_next, working
from metampc.solvers.catalogue import Solver


def report(
    source: Annotated[
        str, Argument(metavar="SOURCE", help="A bundle, an example's name, an export or a study.")
    ],
    output: Annotated[Path, Option("--output", "-o", metavar="PAGE", help="The file to write.")],
    figures: Annotated[
        Path | None, Option(metavar="FOLDER", help="Also save each figure there, as SVG.")
    ] = None,
    scenarios: Scenarios = None,
    episodes: Episodes = None,
    seed: Seed = 0,
    show: Annotated[int, Option(metavar="K", help="Which episode to plot, from 0.")] = 0,
    solver: Annotated[
        Solver | None,
        Option(help="For a bundle; else the one that it was trained with."),
    ] = None,
    board: Annotated[
        str | None,
        Option(metavar="NAME", help="Emulate the worst step on this board; else on stm32f405."),
    ] = None,
) -> None:
    """Draw a controller or a study, on one self-contained HTML page.

    Needs the `report` extra. It replaces only files that it wrote itself.

    Example:
      metampc report pendulum -o pendulum.html
      metampc report studies/pendulum -o study.html --figures figures
    """
    with working("Compiling") as progress:
        written = commands.report(
            source,
            output,
            figures=figures,
            scenarios=scenarios,
            episodes=episodes,
            seed=seed,
            show=show,
            solver=solver,
            board=board,
            progress=progress,
        )
    say(f"Wrote {output}")
    if figures is not None:
        say(f"Wrote {counted(len(written.figures), 'figure')} to {figures}")
    say_next(output, program="open" if sys.platform == "darwin" else "xdg-open")
