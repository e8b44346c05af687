import re

import pytest
from targets import STRICT, SUPPORT, own_board, run

from metampc.codegen.firmware.boards import SHIPPED, Region, board_names, load_board
from metampc.errors import InputError


def test_the_shipped_boards_load():
    assert board_names() == ("mps2-an386", "mps2-an500", "nucleo-f446re", "stm32f405")
    assert [load_board(name).name for name in board_names()] == list(board_names())
    chip = load_board("stm32f405")
    assert (chip.flash, chip.ram) == (Region(0x08000000, 2**20), Region(0x20000000, 2**17))


def test_a_board_of_ones_own_prefers_its_own_files(tmp_path):
    folder = own_board(tmp_path / "my board", "stm32f405", sources='["stm32f4.c", "mps2.c"]')
    (folder / "mps2.c").touch()
    for given in (folder, str(folder), folder / "board.toml"):
        board = load_board(given)
        assert (board.name, board.sources) == (
            "my board",
            (SHIPPED / "stm32f4.c", folder / "mps2.c"),
        )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    path = own_board(tmp_path / "stm32f405", "stm32f405") / "board.toml"
    path.write_text(path.read_text(), encoding, newline="\r\n")
    assert load_board(path) == load_board("stm32f405")


@pytest.mark.parametrize("name", ["stm32f999", "", "../boards/stm32f4.c"])
def test_an_unknown_board_lists_the_known(name):
    with pytest.raises(InputError, match=r"choose one of mps2-an386, .*stm32f405"):
        load_board(name)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ram": "{ origin = 0 }"}, "ram.kilobytes is missing"),
        ({"ram": "{ origin = 4, kilobytes = 1 }"}, "ram.origin must be a multiple of 8"),
        ({"ram": '{ origin = 0, kilobytes = "64K" }'}, "ram.kilobytes must be a whole number"),
        ({"ram": "{ origin = 0, kilobytes = true }"}, "ram.kilobytes must be a whole number"),
        ({"ram": "{ origin = 0xF000_0000, kilobytes = 999_999 }"}, "from 1 to 262143"),
        ({"ram": "{ origin = 0x0800_1000, kilobytes = 8 }"}, "ram overlaps flash"),
        ({"flash": "{ origin = 0, size = 1 }"}, "flash.size is not known"),
        ({"flash": "1024"}, "flash must be a table"),
        ({"cpu_flags": '"-mthumb"'}, "cpu_flags must be a list of strings"),
        ({"sources": '["clock.c"]'}, "names 'clock.c'"),
        ({"machine": '"a,b=c"'}, "emulator.machine must be a name"),
        ({"uart": "[1"}, "cannot read"),
    ],
)
def test_a_faulty_board_file_is_refused_by_key(tmp_path, change, message):
    with pytest.raises(InputError, match=re.escape(message)) as raised:
        load_board(own_board(tmp_path, "stm32f405", **change))
    assert str(tmp_path / "board.toml") in str(raised.value)


@pytest.fixture(scope="module")
def start_stm32(tmp_path_factory):
    """QEMU has no clock tree, so the chip's path through the start-up runs against a model."""
    program = tmp_path_factory.mktemp("stm32") / "start"
    run(
        "cc",
        *STRICT,
        f"-I{SHIPPED}",
        f"-I{SHIPPED.parent / 'firmware'}",
        SUPPORT / "stm32f4_model.c",
        "-o",
        program,
    )

    def start(*arguments):
        lines = (line.split() for line in run(program, *arguments).splitlines())
        return {name: int(value, 16) for name, value in lines}

    return start


def bits(value, high, low):
    return value >> low & (1 << high - low + 1) - 1


def test_the_stm32_clocks_are_within_the_chips_limits(start_stm32):
    registers = start_stm32()
    pll, cfgr = registers["40023804"], registers["40023808"]
    pll_input = 16e6 / bits(pll, 5, 0)
    oscillator = pll_input * bits(pll, 14, 6)
    core = oscillator / (2 + 2 * bits(pll, 17, 16))
    apb1, apb2 = (core / 2 ** max(0, bits(cfgr, low + 2, low) - 3) for low in (10, 13))
    assert (bits(pll, 22, 22), bits(pll, 31, 28), bits(cfgr, 1, 0), bits(cfgr, 7, 4)) == (
        0,
        2,
        2,
        0,
    )
    assert 1e6 <= pll_input <= 2e6 and 100e6 <= oscillator <= 432e6
    assert (core, apb1, apb2) == (168e6, 42e6, 84e6)
    assert core / (bits(registers["wait_states_at_switch"], 2, 0) + 1) <= 30e6
    assert registers["timer_hz"] == 2 * apb1
    assert apb1 / registers["40004408"] == pytest.approx(115200, rel=0.005)
    for pin in (2, 3):
        assert bits(registers["40020000"], 2 * pin + 1, 2 * pin) == 2
        assert bits(registers["40020020"], 4 * pin + 3, 4 * pin) == 7
    assert bits(registers["40020000"], 31, 26) == 0b101010, "the debug pins must stay as they were"


def test_an_stm32_whose_pll_never_locks_still_talks(start_stm32):
    registers = start_stm32("no lock")
    assert (registers.get("40023808", 0), registers["timer_hz"]) == (0, 16e6)
    assert 16e6 / registers["40004408"] == pytest.approx(115200, rel=0.005)
