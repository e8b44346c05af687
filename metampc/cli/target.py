"""`metampc firmware`, `metampc flash` and `metampc pil`"""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from metampc import commands
from metampc.cli import options
from metampc.cli.terminal import counted, figure, say, say_json, say_next, say_table, working
from metampc.progress import Progress

if TYPE_CHECKING:
    from metampc.codegen.firmware.image import Firmware

_LOG_EVERY = 10.0
"""Seconds."""

Board = Annotated[
    str,
    Option(metavar="NAME", help="A board that `metampc doctor` lists, or the folder of your own."),
]
Output = Annotated[
    Path | None,
    Option("--output", "-o", metavar="DIR", help="Where the images go; else EXPORT/build/BOARD."),
]
Main = Annotated[
    Path | None,
    Option(metavar="FILE", help="Your own main.c, instead of the one that serves `metampc pil`."),
]


@contextmanager
def building(title: str) -> Iterator[Progress]:
    """As `working`. Where no bar can be shown, as in a log, a long build prints a line at times."""
    start = said = time.monotonic()

    def log(phase: str, done: int, total: int) -> None:
        nonlocal said
        if phase == "Compiling" and total and time.monotonic() - said >= _LOG_EVERY:
            said = time.monotonic()
            print(f"{phase}: {done / total:.0%} after {said - start:.0f} s", file=sys.stderr)

    with working(title) as progress:
        yield progress if sys.stderr.isatty() else log


def firmware(
    export: options.ExportPath,
    board: Board,
    output: Output = None,
    main: Main = None,
    acados_prefix: options.AcadosPrefix = None,
    stack: options.Stack = None,
    as_json: options.Json = False,
) -> None:
    """Build an ELF, a .bin and a .hex that fit a board.

    Example:
      metampc firmware build/pendulum --board stm32f405
    """
    with building("Cross-compiling") as progress:
        built = commands.firmware(
            export,
            board,
            output,
            main=main,
            acados_prefix=acados_prefix,
            stack=stack,
            progress=progress,
        )
    if as_json:
        say_json(built)
        return
    _say_firmware(built)
    same = options.given(main=main, acados_prefix=acados_prefix, stack=stack)
    say_next("flash" if main else "pil", export, "--board", board, *same)


def flash(
    export: options.ExportPath,
    board: Board,
    output: Output = None,
    main: Main = None,
    acados_prefix: options.AcadosPrefix = None,
    stack: options.Stack = None,
    tool: Annotated[
        Literal["openocd", "pyocd"] | None, Option(help="Else the first that is installed.")
    ] = None,
) -> None:
    """Build the firmware, and write it through a debug probe.

    Example:
      metampc flash build/pendulum --board nucleo-f446re
    """
    with building("Cross-compiling and flashing") as progress:
        done = commands.flash(
            export,
            board,
            output,
            main=main,
            acados_prefix=acados_prefix,
            stack=stack,
            tool=tool,
            progress=progress,
        )
    _say_firmware(done.firmware)
    say(f"{done.tool} wrote it to the chip, which now runs it.")
    if main is None:
        say_next("pil", export, "--board", board, "--port", "DEVICE")


def pil(
    export: options.ExportPath,
    board: Board,
    port: options.Port = None,
    scenarios: options.Scenarios = None,
    episodes: options.Episodes = None,
    seed: options.Seed = 0,
    acados_prefix: options.AcadosPrefix = None,
    stack: options.Stack = None,
    timeout: options.Timeout = None,
    as_json: options.Json = False,
) -> None:
    """Run the controller on a board, with a simulated plant.

    Example:
      metampc pil build/pendulum --board stm32f405
      metampc pil build/pendulum --board nucleo-f446re --port /dev/ttyACM0
    """
    from metampc.commands.measure import score
    from metampc.commands.on_board import TIMEOUT
    from metampc.export import load_export

    with building("Connecting") as progress:
        result = commands.pil(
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
    run, spec = result.target, load_export(export).bundle.spec
    there, here = score(run.runs, spec), score(result.host, spec)
    if as_json:
        facts = {"board": run.board, "emulated": run.emulated, "stack_used": run.stack_used}
        say_json({**vars(there), **facts, "deadline": run.deadline, "host": here})
        return
    say(f"{export}, {counted(there.episodes, 'episode')}")
    rows = (
        [name, figure(s.cost), str(s.violations), f"{s.solve_share:.1%}"]
        for name, s in (("emulated " * run.emulated + run.board, there), ("this computer", here))
    )
    say_table([["controller on", "cost", "violations", "solves"], *rows])
    say(f"The board used {run.stack_used:,} bytes of stack.")
    if run.deadline:
        say(run.deadline.sentences()[0])
    same = options.given(port=port, acados_prefix=acados_prefix, stack=stack)
    say_next("bench", export, "--board", board, *same)


def _say_firmware(built: "Firmware") -> None:
    say(f"Wrote {built.elf}, {built.bin.name} and {built.hex.name}")
    memories = (("flash", built.flash, built.flash_size), ("RAM", built.ram, built.ram_size))
    rows = [[name, f"{used:,}", f"{size:,}", f"{used / size:.1%}"] for name, used, size in memories]
    parts = (("  stack", built.stack), ("  heap", built.heap))
    rows += [[name, f"{used:,}", "", ""] for name, used in parts]
    say_table([["bytes", "used", f"on {built.board}", ""], *rows])
    if built.stack_note:
        say(f"Note on the stack: {built.stack_note}")
