"""Writing an image to a chip through a debug probe, with OpenOCD or pyOCD."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from metampc.errors import InputError, MetampcError

_TIME_LIMIT = 300
_SHOWN_LINES = 10
_NO_PROBE = re.compile(
    r"open failed|no (connected|available) debug probe|unable to find a matching"
    r"|no (j-link )?device found|no target device available",
    re.IGNORECASE,
)
_NO_ACCESS = re.compile(r"LIBUSB_ERROR_ACCESS|access denied", re.IGNORECASE)
_NO_PACK = re.compile(r"target type .* not recognized", re.IGNORECASE)
_INSTALL = {"openocd": "the package openocd", "pyocd": "`pip install pyocd`"}


@dataclass(frozen=True)
class Flasher:
    """A tool, and its command line for a file called firmware.hex in the working folder."""

    tool: str
    command: tuple[str, ...]


def find_flasher(board: str, openocd: Sequence[str], pyocd: str, tool: str | None) -> Flasher:
    """`tool`, or else the first one that is installed and that the board has settings for."""
    arguments = {}
    if openocd:
        # OpenOCD would otherwise serve the probe on three network ports.
        closed = [f"{server}_port disabled" for server in ("gdb", "tcl", "telnet")]
        options = [("-c", line) for line in closed] + [("-f", name) for name in openocd]
        options.append(("-c", "program firmware.hex verify reset exit"))
        arguments["openocd"] = [word for option in options for word in option]
    if pyocd:
        arguments["pyocd"] = ["load", "--no-wait", f"--target={pyocd}", "firmware.hex"]
    if tool is not None and tool not in _INSTALL:
        raise InputError(f"there is no flashing tool {tool!r}: choose openocd or pyocd")
    usable = [name for name in arguments if tool in (None, name)]
    if not usable:
        raise InputError(
            f"{board} cannot be flashed: its board.toml has no probe.{tool or 'openocd'} setting"
        )
    path = os.pathsep.join([*os.get_exec_path(), str(Path(sys.executable).parent)])
    for name in usable:
        if program := shutil.which(name, path=path):
            return Flasher(name, (os.path.abspath(program), *arguments[name]))
    ways = " or ".join(_INSTALL[name] for name in usable)
    raise MetampcError(f"flashing needs {' or '.join(usable)} on the PATH: get it with {ways}")


def write_image(flasher: Flasher, folder: Path) -> None:
    """Writes `folder`/firmware.hex to the chip, and restarts that."""
    try:
        done = subprocess.run(
            flasher.command,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            timeout=_TIME_LIMIT,
            check=False,
        )
    except subprocess.TimeoutExpired as error:
        raise MetampcError(
            f"{flasher.tool} did not finish within {_TIME_LIMIT} s: reconnect the probe"
        ) from error
    except OSError as error:
        raise MetampcError(f"cannot run {flasher.command[0]}: {error.strerror}") from error
    # Some versions of pyOCD exit with 0 when they find no probe.
    if done.returncode != 0 or _NO_PROBE.search(done.stdout):
        raise MetampcError(_explain(flasher, done.stdout))


def _explain(flasher: Flasher, output: str) -> str:
    if _NO_ACCESS.search(output):
        return f"{flasher.tool} may not open the debug probe: install the probe's udev rules"
    if _NO_PROBE.search(output):
        return (
            f"{flasher.tool} found no debug probe: connect the board's probe by USB. Without a "
            "board, `metampc pil` runs the same firmware in an emulator"
        )
    said = "\n".join(output.splitlines()[-_SHOWN_LINES:])
    if _NO_PACK.search(output):
        return f"pyocd lacks this chip: add it with `pyocd pack install`, or use openocd:\n{said}"
    return f"{flasher.tool} could not write the firmware:\n{said}"
