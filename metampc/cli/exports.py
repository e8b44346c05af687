"""`metampc init` and `metampc codegen`"""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from metampc import commands
from metampc.cli.terminal import say, say_next, working
from metampc.errors import InputError
from metampc.examples import EXAMPLES
from metampc.solvers.catalogue import SMALL_SOLVER, Solver


def init(
    example: Annotated[str, Argument(metavar="EXAMPLE", help=f"One of {', '.join(EXAMPLES)}.")],
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder to write.")],
) -> None:
    """Copy an example's problem file and trained bundle.

    Example:
      metampc init pendulum my-plant
    """
    with working("Copying"):
        commands.init(example, folder)
    say(f"Wrote {folder / 'problem.py'}, to edit, and its bundle {folder / 'trained'}")
    say_next("codegen", folder / "trained", "-o", folder / "export", "--solver", SMALL_SOLVER)


def codegen(
    source: Annotated[
        str, Argument(metavar="SOURCE", help="A bundle, an example's name or a problem file.")
    ],
    output: Annotated[
        Path, Option("--output", "-o", metavar="EXPORT", help="The folder to write.")
    ],
    solver: Annotated[
        Solver,
        Option(help="acados for PCs and large chips, riccati for microcontrollers."),
    ] = "acados",
    every: Annotated[
        int | None, Option(metavar="K", min=1, help="Solve at every K-th step.")
    ] = None,
    horizon: Annotated[
        int | None, Option(metavar="N", min=1, help="Always solve with this horizon.")
    ] = None,
    horizons: Annotated[
        str | None,
        Option(metavar="N,N,...", help="Keep only these horizons, and round each choice up."),
    ] = None,
    precision: Annotated[
        Literal["float", "double"] | None, Option(help="Else float for riccati, double for acados.")
    ] = None,
    recompute_onnx: Annotated[
        Path | None, Option(metavar="FILE", help="Your own network for when to solve.")
    ] = None,
    horizon_onnx: Annotated[
        Path | None, Option(metavar="FILE", help="Your own network for the horizon.")
    ] = None,
    budget: Annotated[
        int | None,
        Option(
            metavar="INSTRUCTIONS",
            min=0,
            help="The most that a step may take on a Cortex-M4F. Else the bundle's; 0 for none.",
        ),
    ] = None,
    prepared: Annotated[
        bool | None,
        Option("--prepared/--not-prepared", help="Whether firmware calls prepare before its loop."),
    ] = None,
) -> None:
    """Write a controller as a C library.

    A problem file gives a classical MPC, which solves at every step with the longest horizon.
    --every and --horizon each replace a network by a constant.

    Example:
      metampc codegen pendulum -o build/pendulum --solver riccati
      metampc codegen my-plant/problem.py -o build/classical --horizon 20
    """
    with working("Generating and compiling"):
        export = commands.codegen(
            source,
            output,
            solver=solver,
            every=every or 0,
            horizon=horizon or 0,
            horizons=None if horizons is None else _numbers(horizons),
            precision=precision,
            recompute_onnx=recompute_onnx,
            horizon_onnx=horizon_onnx,
            budget=budget,
            prepared=prepared,
        )
    from metampc.spec.remarks import tolerance_lines

    manifest = export.manifest
    for note in export.notes:
        say(f"Note: {note}")
    when = {0: "when its network says", 1: "at every step"}.get(
        manifest.every, f"every {manifest.every} steps"
    )
    length = f"horizon {manifest.horizon}" if manifest.horizon else "a learned horizon"
    say(f"Wrote {output}: {manifest.name}, with {manifest.solver} in {manifest.precision}")
    say(f"It solves {when}, with {length}, in {manifest.ram_bytes:,} bytes of RAM plus stack.")
    if manifest.budget:
        say(f"No step takes more than {manifest.budget:,} instructions on a Cortex-M4F.")
    if tolerances := tolerance_lines(export.bundle.spec):
        say(f"A hard limit counts as broken beyond its tolerance: {'; '.join(tolerances)}")
    say_next("evaluate", output)


def _numbers(text: str) -> list[int]:
    try:
        return [int(word) for word in text.replace(",", " ").split()]
    except ValueError as error:
        raise InputError(f"--horizons takes whole numbers, as in 10,20,40, not {text!r}") from error
