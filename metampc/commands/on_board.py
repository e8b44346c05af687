"""The commands that put an export on a microcontroller, and measure it there.

`board` is a shipped board's name, or the folder of one's own.
"""

import itertools
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from metampc.arguments import positive, whole
from metampc.codegen.firmware.boards import Board, load_board
from metampc.codegen.firmware.deadline import Deadline, deadline
from metampc.codegen.firmware.image import (
    Firmware,
    FirmwareOptions,
    build_firmware,
    export_identity,
)
from metampc.commands.timing import TIMED_EPISODES, Profile, profile, step_ticks
from metampc.episodes.drawn import Episodes
from metampc.episodes.scenarios import choose_episodes
from metampc.errors import InputError, MetampcError
from metampc.export import Export, load_export
from metampc.files.folders import PathLike
from metampc.progress import Progress, silent
from metampc.runtime.board.emulator import emulate
from metampc.runtime.board.flashing import find_flasher, write_image
from metampc.runtime.board.link import Link, Stream
from metampc.runtime.board.remote import Expected, Target, Unit
from metampc.runtime.board.serial_port import open_port
from metampc.runtime.host.simulator import Simulator
from metampc.runtime.results import Runs

TIMEOUT = 20.0
"""Seconds that a target may take over one answer."""
_LONG_BUILD = 10.0
"""Seconds after which a build is worth a phase of its own in a run's progress."""


@dataclass(frozen=True)
class Flashed:
    """An image that `tool` has written to a chip."""

    firmware: Firmware
    tool: str


@dataclass(frozen=True, eq=False)
class TargetRun:
    """Episodes with the controller on a target. `runs` has traces, whose ticks are in `unit`."""

    board: str
    emulated: bool
    unit: Unit | None
    """None if the target has no counter that means anything."""
    runs: Runs
    stack_used: int
    """Bytes, as measured on the target."""
    firmware: Firmware | None
    """Its sizes, under emulation. Its files were temporary."""
    deadline: Deadline | None = None
    """The worst step against the budget and the period, wherever there is a `unit`."""


@dataclass(frozen=True, eq=False)
class Pil:
    """The same episodes with the controller on a target, and on the host."""

    target: TargetRun
    host: Runs


@dataclass(frozen=True)
class BoardBench(Profile):
    """Figures per step, in "cycles" or "instructions", and the run that they come from."""

    target: TargetRun


def firmware(
    export: PathLike,
    board: PathLike,
    output: PathLike | None = None,
    *,
    main: PathLike | None = None,
    acados_prefix: PathLike | None = None,
    stack: int | None = None,
    progress: Progress = silent,
) -> Firmware:
    """Builds NAME.elf, .bin, .hex and .map. Files of those names that are the user's are kept.

    Args:
        export: The folder that `codegen` wrote.
        board: A shipped board's name, or the folder of one's own.
        output: Where the images go; by default EXPORT/build/BOARD.
        main: A C file. Without it, the firmware tests the controller and then serves `pil`.
        acados_prefix: An acados that is built for the board, for an acados export.
        stack: Bytes of stack, in place of the traced size.
        progress: Hears how far the compiler is.
    """
    chip, loaded = load_board(board), load_export(export)
    folder = Path(export, "build", chip.name) if output is None else Path(output)
    return build_firmware(loaded, chip, _options(main, acados_prefix, stack), folder, progress)


def flash(
    export: PathLike,
    board: PathLike,
    output: PathLike | None = None,
    *,
    main: PathLike | None = None,
    acados_prefix: PathLike | None = None,
    stack: int | None = None,
    tool: str | None = None,
    progress: Progress = silent,
) -> Flashed:
    """Builds the firmware and writes it to the chip, with `tool`: "openocd" or "pyocd".

    `export`, `board`, `output`, `main`, `acados_prefix`, `stack` and `progress` are as for
    `firmware`.
    """
    chip = load_board(board)
    flasher = find_flasher(chip.name, chip.openocd, chip.pyocd, tool)
    built = firmware(
        export,
        board,
        output,
        main=main,
        acados_prefix=acados_prefix,
        stack=stack,
        progress=progress,
    )
    # OpenOCD reads its arguments as Tcl, so no path of the user's goes into them.
    with tempfile.TemporaryDirectory(prefix="metampc-") as folder:
        shutil.copyfile(built.hex, Path(folder, "firmware.hex"))
        write_image(flasher, Path(folder))
    return Flashed(built, flasher.tool)


def pil(
    export: PathLike,
    board: PathLike,
    *,
    port: str | None = None,
    scenarios: PathLike | None = None,
    episodes: int | None = None,
    seed: int = 0,
    acados_prefix: PathLike | None = None,
    stack: int | None = None,
    timeout: float = TIMEOUT,
    progress: Progress = silent,
) -> Pil:
    """Simulates the plant here, with the controller on a board.

    Args:
        export: The folder that `codegen` wrote.
        board: A shipped board's name, or the folder of one's own.
        port: The serial port of a flashed board. Without it, the firmware runs in QEMU.
        scenarios: A file of episodes, in place of drawn ones.
        episodes: How many to draw.
        seed: Of the drawn episodes and of the controller.
        acados_prefix: An acados that is built for the board, for an acados export in QEMU.
        stack: Bytes of stack in QEMU, in place of the traced size.
        timeout: Seconds that the board may take over one answer.
        progress: Hears how many episodes are done, and how far a long build is.
    """
    link, loaded = _link_options(board, port, acados_prefix, stack, timeout), load_export(export)
    chosen = choose_episodes(loaded.bundle.spec, scenarios, episodes, seed, TIMED_EPISODES)
    with _connect(loaded, link, progress) as connection:
        simulator = Simulator.load(loaded.path)
        target = _run(connection, simulator, chosen, seed, progress)
    return Pil(target, simulator.run(chosen, seed=seed, trace=True))


def bench_board(
    export: PathLike,
    board: PathLike,
    *,
    port: str | None = None,
    scenarios: PathLike | None = None,
    episodes: int | None = None,
    seed: int = 0,
    acados_prefix: PathLike | None = None,
    stack: int | None = None,
    timeout: float = TIMEOUT,
    progress: Progress = silent,
) -> BoardBench:
    """Cycles per step on the board at `port`, or else instructions per step in QEMU."""
    link, loaded = _link_options(board, port, acados_prefix, stack, timeout), load_export(export)
    chosen = choose_episodes(loaded.bundle.spec, scenarios, episodes, seed, TIMED_EPISODES)
    with _connect(loaded, link, progress) as connection:
        unit = connection.target.unit
        if unit is None:
            raise MetampcError(
                f"steps cannot be timed on {link.board.name}: it has no cycle counter, and its "
                "timer does not count instructions at the rate that board_timer_hz says"
            )
        run = _run(connection, Simulator.load(loaded.path), chosen, seed, progress)
    if run.unit is None:
        raise MetampcError(
            f"the cycle counter of {link.board.name} stands still, so steps cannot be timed. A "
            "debugger stops it as it disconnects: reset the board, or flash it again"
        )
    return BoardBench(**vars(profile([run.runs], unit)), target=run)


@dataclass(frozen=True)
class _LinkOptions:
    """How to reach a board: at `port`, or else in QEMU with a firmware that is built for it."""

    board: Board
    port: str | None
    firmware: FirmwareOptions
    timeout: float


@dataclass(frozen=True)
class _Connection:
    export: Export
    board: Board
    target: Target
    firmware: Firmware | None


def _options(
    main: PathLike | None, acados_prefix: PathLike | None, stack: int | None
) -> FirmwareOptions:
    return FirmwareOptions(
        main=None if main is None else Path(main),
        acados_prefix=None if acados_prefix is None else Path(acados_prefix),
        stack=None if stack is None else whole(stack, "--stack", 1, 2**30),
    )


def _link_options(
    board: PathLike,
    port: str | None,
    acados_prefix: PathLike | None,
    stack: int | None,
    timeout: float,
) -> _LinkOptions:
    chip, options = load_board(board), _options(None, acados_prefix, stack)
    return _LinkOptions(chip, port, options, positive(timeout, "--timeout", 86_400))


def _once_it_is_long(progress: Progress) -> Progress:
    due = time.monotonic() + _LONG_BUILD
    return lambda *report: progress(*report) if time.monotonic() >= due else None


@contextmanager
def _connect(export: Export, link: _LinkOptions, progress: Progress) -> Iterator[_Connection]:
    board, emulation, built = link.board, link.board.emulation, None
    expected = Expected(
        export.bundle.spec,
        export.build.precision,
        export_identity(export),
        emulation.icount_shift if emulation else None,
    )
    with ExitStack() as stack:
        stream: Stream
        if link.port is not None:
            stream = stack.enter_context(open_port(link.port, board.baud, link.timeout))
        elif emulation:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="metampc-")))
            built = build_firmware(
                export, board, link.firmware, folder / "firmware", _once_it_is_long(progress)
            )
            stream = stack.enter_context(
                emulate(built.elf, emulation.machine, emulation.uart, emulation.icount_shift)
            )
        else:
            raise InputError(f"{board.name} has no emulator: give its serial port with --port")
        yield _Connection(export, board, Target(Link(stream, link.timeout), expected), built)


def _run(
    connection: _Connection, simulator: Simulator, episodes: Episodes, seed: int, progress: Progress
) -> TargetRun:
    target, built, board = connection.target, connection.firmware, connection.board
    started = itertools.count()
    target.on_start = lambda: progress("Episodes", next(started), len(episodes))
    runs = simulator.run_with(episodes, target, seed=seed)
    progress("Episodes", len(episodes), len(episodes))
    stack_used = target.stack_used()
    if built and stack_used >= built.stack:
        raise MetampcError(f"the firmware used all {built.stack} bytes of its stack: raise --stack")
    emulated = built is not None or target.unit == "instructions"  # a port can lead to QEMU too
    ticks = step_ticks([runs])[:, 0]
    unit = None if target.unit == "cycles" and not ticks.all() else target.unit
    verdict = deadline(ticks.max(), unit, connection.export, board) if unit else None
    return TargetRun(board.name, emulated, unit, runs, stack_used, built, verdict)
