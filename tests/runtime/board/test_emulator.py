"""The real firmware in QEMU, around a stand-in controller whose behaviour is known."""

import fcntl
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from targets import CROSS, QEMU, boot, connect, require, run, stand_in

from metampc import commands
from metampc.codegen.firmware.boards import board_names
from metampc.errors import MetampcError
from metampc.runtime.board.emulator import emulate
from metampc.runtime.board.link import START, STEP, Link

BOARD = "mps2-an386"
NO_SIGNAL = np.zeros((1, 1))


@pytest.fixture(scope="module")
def export(tmp_path_factory):
    require(CROSS, QEMU)
    return stand_in(tmp_path_factory.mktemp("stand-in") / "export")


@pytest.fixture(scope="module")
def elf(export):
    return commands.firmware(export.path, BOARD).elf


@pytest.mark.parametrize("board", board_names())
def test_every_board_counts_instructions_exactly_and_carries_every_byte(export, board):
    with connect(export, commands.firmware(export.path, board).elf, board) as target:
        turns = np.array([0, 1, 2, 3, 7, 1000, 1_000_003] * 2)
        counts = [target.step(np.array([0.0, n, 0, 0]), NO_SIGNAL)[1][0] for n in turns]
        assert target.unit == "instructions"
        assert 0 < counts[0] < 200 and (counts - 2 * turns == counts[0]).all()
        for byte in range(256):
            target.start(byte)
            step, _ = target.step(np.array([0, 0, 0.5, 0]), np.array([[1.0], [1], [-4]]))
            assert step.u.tolist() == [byte + 0.5 + 1 + 2 - 12]


def test_a_fault_is_reported_with_its_address(export, elf):
    with connect(export, elf, BOARD) as target, pytest.raises(MetampcError) as raised:
        target.step(np.array([2000.0, 0, 0, 0]), NO_SIGNAL)
    address = str(raised.value).partition("at address ")[2][:10]
    assert run("arm-none-eabi-addr2line", "-f", "-e", elf, address).split()[0] == "pendulum_step"


def test_a_failed_self_test_stops_the_run(tmp_path):
    require(CROSS, QEMU)
    export = stand_in(tmp_path / "export", "#define SELF_TEST 4\n")
    with pytest.raises(
        MetampcError, match="self-test failed on the emulated mps2-an386, at step 4"
    ):
        commands.pil(export.path, BOARD)


@pytest.fixture
def running(tmp_path, monkeypatch):
    """Whether the QEMU started after this is alive: it holds a lock until it dies."""
    require(QEMU)
    lock, wrapper = tmp_path / "lock", tmp_path / QEMU
    lock.touch()
    wrapper.write_text(
        f"#!{sys.executable} -IS\nimport fcntl, os, sys\n"
        f"lock = os.open({str(lock)!r}, os.O_RDONLY)\n"
        "fcntl.flock(lock, fcntl.LOCK_SH)\nos.set_inheritable(lock, True)\n"
        f"os.execvpe({QEMU!r}, sys.argv, {{'PATH': {os.environ['PATH']!r}}})\n"
    )
    wrapper.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)

    def running():
        with lock.open() as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                return True
        return False

    return running


def test_a_hung_target_ends_in_an_error_and_leaves_no_emulator(elf, running):
    with pytest.raises(MetampcError, match="did not answer"), boot(elf, BOARD) as qemu:
        Link(qemu, 60).greet()
        assert running()
        Link(qemu, 0.3).ask(STEP, np.array([1000, 0, 0, 0], "<f4").tobytes(), 0)
    assert not running()


def test_the_firmware_reports_a_damaged_frame_and_goes_on(elf):
    with boot(elf, BOARD) as qemu:
        link = Link(qemu, 60)
        link.greet()
        qemu.write(b"noise")
        with pytest.raises(MetampcError, match="received a damaged frame"):
            link.ask(START, bytes(4), 0)
        assert link.greet()


@pytest.mark.parametrize("kill", [os.kill, os.killpg])
def test_no_emulator_outlives_a_killed_python(elf, running, kill):
    script = (
        "import sys; from metampc.runtime.board.emulator import emulate\n"
        f"with emulate(sys.argv[1], {BOARD!r}, 0, 0) as qemu:\n"
        "    print(qemu.read(60), flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, elf], **pipes, process_group=0) as python:
        assert python.stdout.readline().startswith(b"b'p") and running()
        kill(python.pid, signal.SIGKILL)
        python.wait()
    deadline = time.monotonic() + 60
    while running() and time.monotonic() < deadline:
        time.sleep(0.02)
    assert not running()


def test_what_qemu_says_when_it_stops_reaches_the_user(elf):
    with (
        emulate(elf, "no-such-machine", 0, 0) as qemu,
        pytest.raises(MetampcError, match=r"QEMU stopped .*unsupported machine type"),
    ):
        Link(qemu, 60).greet()


def test_a_missing_emulator_names_its_package(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(MetampcError, match=r"install it .*qemu-system-arm"), emulate("", "", 0, 0):
        pass
