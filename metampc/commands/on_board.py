"""The commands that put an export on a microcontroller, and measure it there.

`board` is a shipped board's name, or the folder of one's own.
"""

import itertools
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from metampc.arguments import positive, whole
from metampc.codegen.firmware.boards import Board, load_board
from metampc.codegen.firmware.image import (
    Firmware,
    FirmwareOptions,
    build_firmware,
    export_identity,
)
from metampc.commands.timing import TIMED_EPISODES, Profile, profile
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
) -> Firmware:
    """Builds NAME.elf, .bin and .hex in `output`, by default EXPORT/build/BOARD.

    Without `main`, a C file, the firmware tests the controller and then serves `pil`.
    """
    chip, loaded = load_board(board), load_export(export)
    folder = Path(export, "build", chip.name) if output is None else Path(output)
    return build_firmware(loaded, chip, _options(main, acados_prefix, stack), folder)


def flash(
    export: PathLike,
    board: PathLike,
    output: PathLike | None = None,
    *,
    main: PathLike | None = None,
    acados_prefix: PathLike | None = None,
    stack: int | None = None,
    tool: str | None = None,
) -> Flashed:
    """Builds the firmware and writes it to the chip, with `tool`: "openocd" or "pyocd"."""
    chip = load_board(board)
    flasher = find_flasher(chip.name, chip.openocd, chip.pyocd, tool)
    built = firmware(export, board, output, main=main, acados_prefix=acados_prefix, stack=stack)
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
    """Simulates the plant here, with the controller on the board at `port`, or else in QEMU."""
    chip, loaded = load_board(board), load_export(export)
    chosen = choose_episodes(loaded.bundle.spec, scenarios, episodes, seed, TIMED_EPISODES)
    with _connect(loaded, chip, port, _options(None, acados_prefix, stack), timeout) as connection:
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
    chip, loaded = load_board(board), load_export(export)
    chosen = choose_episodes(loaded.bundle.spec, scenarios, episodes, seed, TIMED_EPISODES)
    with _connect(loaded, chip, port, _options(None, acados_prefix, stack), timeout) as connection:
        unit = connection.target.unit
        if unit is None:
            raise MetampcError(
                f"steps cannot be timed on {chip.name}: it has no cycle counter, and its timer "
                "does not count instructions at the rate that board_timer_hz says"
            )
        run = _run(connection, Simulator.load(loaded.path), chosen, seed, progress)
    return BoardBench(**vars(profile([run.runs], unit)), target=run)


@dataclass(frozen=True)
class _Connection:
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


@contextmanager
def _connect(
    export: Export, board: Board, port: str | None, options: FirmwareOptions, timeout: float
) -> Iterator[_Connection]:
    timeout = positive(timeout, "--timeout", 86_400)
    emulation, built = board.emulation, None
    expected = Expected(
        export.bundle.spec,
        export.build.precision,
        export_identity(export),
        emulation.icount_shift if emulation else None,
    )
    with ExitStack() as stack:
        stream: Stream
        if port is not None:
            stream = stack.enter_context(open_port(port, board.baud, timeout))
        elif emulation:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="metampc-"))
            built = build_firmware(export, board, options, Path(folder, "firmware"))
            stream = stack.enter_context(
                emulate(built.elf, emulation.machine, emulation.uart, emulation.icount_shift)
            )
        else:
            raise InputError(f"{board.name} has no emulator: give its serial port with --port")
        yield _Connection(board, Target(Link(stream, timeout), expected), built)


def _run(
    connection: _Connection, simulator: Simulator, episodes: Episodes, seed: int, progress: Progress
) -> TargetRun:
    target, built = connection.target, connection.firmware
    started = itertools.count()
    target.on_start = lambda: progress("Episodes", next(started), len(episodes))
    runs = simulator.run_with(episodes, target, seed=seed)
    progress("Episodes", len(episodes), len(episodes))
    stack_used = target.stack_used()
    if built and stack_used >= built.stack:
        raise MetampcError(f"the firmware used all {built.stack} bytes of its stack: raise --stack")
    emulated = built is not None or target.unit == "instructions"  # a port can lead to QEMU too
    return TargetRun(connection.board.name, emulated, target.unit, runs, stack_used, built)
