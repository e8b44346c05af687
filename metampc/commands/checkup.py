"""The command that lists what is installed, and how to get the rest."""

import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from serial.tools.list_ports import comports

from metampc import __version__
from metampc.codegen.firmware.boards import board_names
from metampc.errors import MetampcError
from metampc.extras import EXTRAS, install_command
from metampc.runtime.host.library import compiler
from metampc.solvers.acados_install import installed_acados

_TIME_LIMIT = 20
_PURPOSES = {
    "train": "train and study",
    "dask": "studies on a cluster",
    "report": "report",
    "gym": "the Gymnasium environment",
}
_USB_DEVICES = Path("/sys/bus/usb/devices")
_PROBE_NAMES = ("stlink", "st-link", "cmsis-dap", "j-link")
_USB_LISTERS = (("ioreg", "-p", "IOUSB"), ("usbconfig", "list"), ("lsusb",), ("pyocd", "list"))
"""Of macOS, of FreeBSD, and of any system."""
_AROUND_A_NAME = re.compile(r"^.*(\+-o|ID \w+:\w+|: <)|(@|> at ).*$|^\s*\d+\s")


@dataclass(frozen=True)
class Finding:
    """`detail` is what was found, `purpose` what needs it, and `remedy` how to get it."""

    name: str
    present: bool
    detail: str
    purpose: str = ""
    remedy: str = ""


def doctor() -> tuple[Finding, ...]:
    """Looks for everything that a command can need. It downloads nothing and changes nothing."""
    system = f"Python {platform.python_version()}, {platform.system()} {platform.machine()}"
    return (
        Finding("metampc", True, f"{__version__} on {system}"),
        _host_compiler(),
        _program("make", "building an export with its Makefile", "make"),
        _acados(),
        *(_extra(extra, purpose) for extra, purpose in _PURPOSES.items()),
        _cross_compiler(),
        _program("qemu-system-arm", "pil and bench without a real board", "qemu-system-arm"),
        _flasher(),
        _probe(),
        Finding("boards", True, ", ".join(board_names())),
    )


def _output(*command: str) -> str:
    """What a program answers, or nothing if it is missing or fails."""
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            timeout=_TIME_LIMIT,
            check=True,
        )
    except (OSError, subprocess.SubprocessError):
        return ""
    return done.stdout.strip() or command[0]


def _first_line(*command: str) -> str:
    return _output(*command).partition("\n")[0]


def _path() -> str:
    """With the programs that pip has put beside this Python."""
    return os.pathsep.join([*os.get_exec_path(), str(Path(sys.executable).parent)])


def _found(name: str, detail: str, purpose: str, remedy: str) -> Finding:
    return Finding(name, bool(detail), detail or "not found", purpose, remedy)


def _packages(names: str) -> str:
    return f"On Debian or Ubuntu: sudo apt install {names}"


def _program(name: str, purpose: str, packages: str) -> Finding:
    return _found(name, _first_line(name, "--version"), purpose, _packages(packages))


def _host_compiler() -> Finding:
    try:
        version = _first_line(*compiler(), "--version")
    except MetampcError:
        version = ""
    remedy = f"{_packages('build-essential')}. $CC names another"
    return _found("C compiler", version, "every command that runs a controller", remedy)


def _cross_compiler() -> Finding:
    name, purpose = "arm-none-eabi-gcc", "firmware, flash and pil"
    finding = _program(name, purpose, "gcc-arm-none-eabi libnewlib-arm-none-eabi")
    # GCC answers with the bare name where it has no such file.
    if finding.present and _first_line(name, "-print-file-name=libm.a") == "libm.a":
        return Finding(name, False, "found, but without its C library", purpose, finding.remedy)
    return finding


def _acados() -> Finding:
    purpose = "codegen --solver acados"
    try:
        found = installed_acados()
    except MetampcError as error:
        return Finding("acados", False, "not usable", purpose, str(error))
    remedy = f"It is fetched on first use, or now: {shlex.quote(sys.executable)} -m "
    detail = f"{found.version}, in {found.prefix}" if found else ""
    return _found("acados", detail, purpose, remedy + "metampc.acados_install")


def _extra(extra: str, purpose: str) -> Finding:
    modules = EXTRAS[extra]
    detail = ", ".join(modules) if all(map(find_spec, modules)) else ""
    return _found(f"extra: {extra}", detail, purpose, install_command(extra))


def _flasher() -> Finding:
    programs = filter(None, (shutil.which(name, path=_path()) for name in ("openocd", "pyocd")))
    remedy = f"{install_command('flash')}, or install openocd"
    return _found("OpenOCD or pyOCD", ", ".join(programs), "flash", remedy)


def _usb_devices() -> list[str]:
    """The names that the system keeps, so that no probe is disturbed; pyOCD is the last resort."""
    if _USB_DEVICES.is_dir():
        return [path.read_text("utf-8", "replace") for path in _USB_DEVICES.glob("*/product")]
    names = [port.description for port in comports()]
    for program, *arguments in _USB_LISTERS:
        if any(map(_is_probe, names)):
            break
        if found := shutil.which(program, path=_path()):
            names = _output(found, *arguments).splitlines()
    return names


def _is_probe(name: str) -> bool:
    return any(known in name.lower() for known in _PROBE_NAMES)


def _probe() -> Finding:
    names = (_AROUND_A_NAME.sub("", name) for name in filter(_is_probe, _usb_devices()))
    probes = [" ".join(name.split()) for name in names]
    remedy = "Connect an ST-Link, CMSIS-DAP or J-Link probe by USB. `pyocd list` shows any others"
    return _found("debug probe", ", ".join(probes), "flash", remedy)
