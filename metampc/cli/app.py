"""The list of commands."""

import inspect
from collections.abc import Callable
from typing import Annotated

import typer

from metampc import __version__
from metampc.cli import checkup, exports, learning, measure, report, study, target
from metampc.cli.terminal import say

# In the order of use. A command's docstring is its help, and ends with its examples.
COMMANDS: tuple[Callable[..., None], ...] = (
    exports.init,
    learning.train,
    exports.codegen,
    measure.evaluate,
    measure.bench,
    target.firmware,
    target.flash,
    target.pil,
    study.study,
    report.report,
    checkup.doctor,
)

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"metampc {__version__}")
        raise typer.Exit


@app.callback(epilog="Start with: metampc init pendulum my-plant")
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Learned, event-triggered, adaptive-horizon nonlinear MPC in C, for microcontrollers."""


for _command in COMMANDS:
    _help, _heading, _examples = (inspect.getdoc(_command) or "").partition("Example:")
    # \b keeps the lines of the paragraph after it as they are.
    app.command(help=_help, epilog=f"\b\n{_heading}{_examples}")(_command)
