"""Flashing, with scripts in the place of OpenOCD and pyOCD."""

import os
import sys

import pytest
from targets import CROSS, classical, require, stand_in

from metampc import commands
from metampc.errors import InputError, MetampcError
from metampc.runtime.board.flashing import find_flasher, write_image

SETTINGS = ("my-board", ["board/some.cfg"], "some_chip")


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Puts a script under a tool's name on the PATH. The real tools are never run."""
    monkeypatch.setattr(sys, "executable", str(tmp_path / "python"))
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)

    def install(tool, script):
        (tmp_path / tool).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / tool).chmod(0o755)

    return install


@pytest.mark.parametrize(
    ("tool", "words"),
    [
        (
            "openocd",
            "-c|gdb_port disabled|-c|tcl_port disabled|-c|telnet_port disabled"
            "|-f|board/st_nucleo_f4.cfg|-c|program firmware.hex verify reset exit|",
        ),
        ("pyocd", "load|--no-wait|--target=stm32f446retx|firmware.hex|"),
    ],
)
def test_the_tool_gets_the_image(install, tmp_path, tool, words):
    require(CROSS)
    install(tool, f"cp firmware.hex '{tmp_path}/chip'; printf '%s|' \"$@\" > '{tmp_path}/words'")
    export = stand_in(tmp_path / "an [export] of $mine")
    done = commands.flash(export.path, "nucleo-f446re", tool=tool)
    assert (done.tool, (tmp_path / "words").read_text()) == (tool, words)
    assert (tmp_path / "chip").read_bytes() == done.firmware.hex.read_bytes()


@pytest.mark.parametrize(
    ("tool", "script", "message"),
    [
        ("openocd", "echo 'Error: open failed' >&2; exit 1", "openocd found no debug probe"),
        ("pyocd", "echo 'No connected debug probes'", "pyocd found no debug probe"),
        ("openocd", "echo 'failed with LIBUSB_ERROR_ACCESS; open failed'; exit 1", "udev rules"),
        ("pyocd", "echo 'Target type some_chip not recognized.'; exit 1", "pyocd pack install"),
        ("openocd", "echo '** Verify Failed **'; exit 1", "could not write.*\n.*Verify Failed"),
    ],
)
def test_a_failure_is_explained(install, tmp_path, tool, script, message):
    install(tool, script)
    with pytest.raises(MetampcError, match=message):
        write_image(find_flasher(*SETTINGS, tool), tmp_path)


def test_the_installed_tool_is_chosen(install, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(MetampcError, match=r"needs openocd or pyocd .*pip install pyocd"):
        find_flasher(*SETTINGS, None)
    install("pyocd", "")
    assert find_flasher(*SETTINGS, None).tool == "pyocd"
    install("openocd", "")
    assert find_flasher(*SETTINGS, None).tool == "openocd"


def test_a_board_without_a_probe_is_refused():
    with pytest.raises(InputError, match="mps2-an386 cannot be flashed"):
        commands.flash(classical().path, "mps2-an386")
