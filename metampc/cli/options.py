"""The arguments and options that several commands take."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

ExportPath = Annotated[
    Path, Argument(metavar="EXPORT", help="A folder that `metampc codegen` wrote.")
]
Scenarios = Annotated[
    Path | None, Option(metavar="FILE", help="A CSV file of episodes, instead of drawn ones.")
]
Episodes = Annotated[int | None, Option(metavar="N", help="How many episodes to run.")]
Seed = Annotated[int, Option(metavar="S", help="Decides everything that is drawn at random.")]
Port = Annotated[
    str | None,
    Option(metavar="DEVICE", help="A real board's serial port. Without it, QEMU runs the board."),
]
Json = Annotated[bool, Option("--json", help="Print the result as JSON, and nothing else.")]
AcadosPrefix = Annotated[
    Path | None,
    Option(metavar="DIR", help="For an acados export: an acados that is built for the chip."),
]
Stack = Annotated[
    int | None, Option(metavar="BYTES", help="The stack to set aside; else the traced worst case.")
]
Timeout = Annotated[
    float | None, Option(metavar="SECONDS", help="How long the board may take over one answer.")
]


def given(**values: object) -> list[object]:
    """The options that were given, as words for the next command."""
    pairs = ((f"--{name.replace('_', '-')}", value) for name, value in values.items() if value)
    return [word for pair in pairs for word in pair]
