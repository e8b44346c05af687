"""`--port`, through pyserial on a pseudo-terminal whose other end is an emulated board."""

import os
import select
import threading
import tty
from contextlib import contextmanager

import pytest
from targets import CROSS, boot, classical, require, stand_in

from metampc import commands
from metampc.errors import InputError, MetampcError
from metampc.runtime.board.serial_port import open_port

BOARD = "stm32f405"


@pytest.fixture
def terminal():
    with open_terminal() as ends:
        yield ends


@contextmanager
def open_terminal():
    board_end, host_end = os.openpty()
    with open(board_end, "r+b", buffering=0) as board, open(host_end, "rb"):
        yield board, os.ttyname(host_end)


@contextmanager
def plugged_in(elf, damage_at=None):
    """The port of a board. `damage_at` numbers a byte from the board that arrives wrong."""
    done = threading.Event()

    def to_board():
        while not done.is_set():
            if select.select([end], [], [], 0.05)[0]:
                qemu.write(end.read(4096))

    def to_host():
        count = 0
        while not done.is_set():
            data = qemu.read(0.05)
            end.write(bytes(byte ^ (count + i == damage_at) for i, byte in enumerate(data)))
            count += len(data)

    with open_terminal() as (end, port), boot(elf, BOARD) as qemu:
        tty.setraw(end)
        threads = [threading.Thread(target=carry) for carry in (to_board, to_host)]
        for thread in threads:
            thread.start()
        try:
            yield port
        finally:
            done.set()
            for thread in threads:
                thread.join()


@pytest.fixture(scope="module")
def elf(tmp_path_factory):
    require(CROSS)
    return commands.firmware(classical().path, BOARD, tmp_path_factory.mktemp("image")).elf


def test_the_loop_closes_through_a_serial_port(elf):
    with plugged_in(elf) as port:
        result = commands.pil(classical().path, BOARD, port=port, episodes=1)
    assert result.target.runs.cost == pytest.approx(result.host.cost, rel=0.01)
    assert (result.target.unit, result.target.emulated) == ("instructions", True)


def test_a_damaged_frame_ends_the_run(elf):
    with plugged_in(elf, damage_at=1000) as port, pytest.raises(MetampcError, match="frame"):
        commands.pil(classical().path, BOARD, port=port, episodes=1)


def test_a_board_with_another_export_is_turned_away(elf, tmp_path):
    other = stand_in(tmp_path / "other")
    with plugged_in(elf) as port, pytest.raises(MetampcError, match="another export"):
        commands.pil(other.path, BOARD, port=port)


def test_a_silent_board_ends_in_an_error(terminal):
    with pytest.raises(MetampcError, match=f"the board on {terminal[1]} did not answer"):
        commands.pil(classical().path, BOARD, port=terminal[1], timeout=0.2)


def test_an_unplugged_board_ends_in_an_error(terminal):
    end, port = terminal
    with open_port(port, 115200, 1) as board, pytest.raises(MetampcError, match="lost the board"):
        end.close()
        board.read(1)


@pytest.mark.parametrize("name", ["missing", "plain-file", ""])
def test_what_is_no_serial_port_is_refused(tmp_path, name):
    (tmp_path / "plain-file").write_text("kept")
    with pytest.raises(InputError, match="cannot use the serial port"):
        commands.pil(classical().path, BOARD, port=str(tmp_path / name))
    assert (tmp_path / "plain-file").read_text() == "kept"
