"""What the tests of boards share: tools, exports, a stand-in controller and board files."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import casadi as ca
import pytest

from metampc import Problem, commands
from metampc.bundle.stored import Bundle
from metampc.bundle.tuning import classical_tuning
from metampc.cnames import rename
from metampc.codegen.firmware.boards import SHIPPED, load_board
from metampc.codegen.firmware.image import export_identity
from metampc.examples import example_folder
from metampc.export import load_export
from metampc.runtime.board.emulator import emulate
from metampc.runtime.board.link import Link
from metampc.runtime.board.remote import Expected, Target

SUPPORT = Path(__file__).parent
FIRMWARE = SHIPPED.parent / "firmware"
CROSS, QEMU = "arm-none-eabi-gcc", "qemu-system-arm"
STRICT = ["-Wall", "-Wextra", "-Wconversion", "-Werror"]
_PACKAGES = {
    CROSS: "gcc-arm-none-eabi libnewlib-arm-none-eabi",
    "avr-gcc": "gcc-avr avr-libc",
    "arduino-builder": "arduino-builder arduino-core-avr",
}


def require(*programs):
    """Skips the test where a program is missing, except in CI, which must run everything."""
    if missing := [_PACKAGES.get(name, name) for name in programs if not shutil.which(name)]:
        stop = pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip
        stop(f"needs the Debian packages {' '.join(missing)}")


def run(*command, **options):
    """The output of a command that must succeed."""
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def symbols(path, *flags):
    lines = run("arm-none-eabi-nm", *flags, path).splitlines()
    return {line.split()[-1] for line in lines if " " in line}


@cache
def _scratch():
    return tempfile.TemporaryDirectory(prefix="metampc-tests-")


@cache
def shipped(example):
    """An example's `riccati` export. Tests share it, and with it the cross-compiled library."""
    return commands.codegen(example, Path(_scratch().name, example), "riccati")


@cache
def classical(solver="riccati"):
    """The pendulum's classical MPC, with N = 31."""
    problem, folder = example_folder("pendulum") / "problem.py", Path(_scratch().name, solver)
    horizons = [31] if solver == "acados" else None
    return commands.codegen(problem, folder, solver, horizon=31, horizons=horizons)


@cache
def other_bundle():
    """The smallest of problems, with no signals."""
    problem = Problem("other", dt=0.1, horizon=5, episode_steps=10)
    x, u = problem.state("x", initial=1.0), problem.input("u", bounds=(-1, 1))
    problem.ode(x=u)
    problem.cost(x**2 + u**2)
    spec = problem.finish()
    return Bundle(spec, classical_tuning(spec))


@cache
def featured_bundle():
    """A problem that brings in most of the runtime, and most of the operations of a model."""
    problem = Problem("featured", dt=0.05, horizon=6, episode_steps=10, delay=1)
    angle = problem.state("angle", initial=0.2, angle=True)
    speed = problem.state("speed", initial=0.0, bounds=(-3, 3))
    u = problem.input("u", bounds=(-2, 2), rate_bounds=(-1, 1))
    want = problem.signal("want", value=0.1)
    mass = problem.parameter("mass", 1.5, adjustable=True)
    load = problem.parameter("load", 0.0, estimated=True, drift=0.01, scale=1.0)
    friction = problem.table("friction", [-3, -1, 1, 3], [-1, -0.5, 0.5, 1], method="cubic")
    small = ca.tanh(speed) / 2
    functions = (ca.tan, ca.exp, ca.asin, ca.acos, ca.atan, ca.sinh, ca.cosh, ca.fabs, ca.floor)
    odd = sum(f(small) for f in functions)
    odd += ca.log(2 + small) + ca.sqrt(1 + small) + (2 + small) ** 1.5
    odd += (
        ca.atan2(small, 2 + angle**2) + ca.hypot(1, small) + ca.fmod(small, 2) + ca.fmax(small, 0)
    )
    problem.ode(angle=speed, speed=(u + load - friction(speed) - ca.sin(angle)) / mass + odd / 100)
    problem.output("encoder", angle, noise=1e-3)
    problem.constraint("power", u**2 <= 3)
    problem.cost((angle - want) ** 2 + speed**2 + 0.1 * u**2)
    spec = problem.finish()
    return Bundle(spec, classical_tuning(spec))


def write_files(folder, files):
    for path, content in files.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_bytes(content)
    return folder


@cache
def other(solver="riccati"):
    return commands.codegen(other_bundle(), Path(_scratch().name, f"other-{solver}"), solver)


def copy_export(export, folder):
    shutil.copytree(export.path, folder, ignore=shutil.ignore_patterns("build"))
    return load_export(folder)


def stand_in(folder, first_lines=""):
    """A copy of the pendulum's export whose library is stand_in_controller.c."""
    copy = copy_export(classical(), folder)
    shutil.rmtree(folder / "src")
    (folder / "src").mkdir()
    source = (SUPPORT / "stand_in_controller.c").read_text()
    (folder / "src/stand_in.c").write_text(first_lines + rename(source, copy.bundle.spec.name))
    return copy


def own_board(folder, like, **replacements):
    """A shipped board's file in `folder`, with the lines of some keys replaced."""
    lines = (SHIPPED / like / "board.toml").read_text().splitlines()
    for key, value in replacements.items():
        lines = [f"{key} = {value}" if line.startswith(f"{key} =") else line for line in lines]
    folder.mkdir(exist_ok=True)
    (folder / "board.toml").write_text("\n".join(lines))
    return folder


def expected(export, icount_shift=None):
    identity = export_identity(export)
    return Expected(export.bundle.spec, export.build.precision, identity, icount_shift)


def boot(elf, board):
    require(QEMU)
    emulation = load_board(board).emulation
    return emulate(elf, emulation.machine, emulation.uart, emulation.icount_shift)


@contextmanager
def connect(export, elf, board, timeout=60):
    with boot(elf, board) as stream:
        shift = load_board(board).emulation.icount_shift
        yield Target(Link(stream, timeout), expected(export, shift))


def printed(elf, board, lines=1, patience=60):
    """The first lines that an image sends to its UART."""
    text = b""
    with boot(elf, board) as stream:
        while text.count(b"\n") < lines:
            more = stream.read(patience)
            assert more, f"the target fell silent after {text!r}"
            text += more
    return text.decode().splitlines()[:lines]
