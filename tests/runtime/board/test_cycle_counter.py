"""The cycle counter, which QEMU lacks, is modelled here with a debugger that stops it."""

import pytest
from targets import CROSS, QEMU, other, own_board, require

from metampc import commands
from metampc.codegen.firmware.boards import SHIPPED, load_board
from metampc.commands.on_board import bench_board
from metampc.errors import MetampcError

REGISTERS = f"""
#include "{SHIPPED.parent}/firmware/board_support.h"
#undef BOARD_REGISTER
#define BOARD_REGISTER(address) (*modelled(address))
volatile uint32_t *modelled(uint32_t address);
"""
BOARD = f"""
#define board_receive receive
#include "{SHIPPED}/mps2.c"
#undef board_receive

static volatile uint32_t demcr, control, count, lock;
static int received;

volatile uint32_t *modelled(uint32_t address)
{{
    if (address == 0xE0001004u && demcr >> 24 && control && received < BREAKS_AFTER) {{
        count += 1000;
    }}
    return address == 0xE000EDFCu ? &demcr : address == 0xE0001000u ? &control
         : address == 0xE0001004u ? &count : address == 0xE0001FB0u ? &lock
                                           : (volatile uint32_t *)address;
}}

/* A debugger disconnects whenever the firmware waits. */
uint8_t board_receive(void)
{{
    demcr = 0;
    received++;
    return receive();
}}
"""


@pytest.fixture(scope="module")
def board(tmp_path_factory):
    require(CROSS, QEMU)
    folder = tmp_path_factory.mktemp("debugged")
    (folder / "registers.h").write_text(REGISTERS)
    flags = [*load_board("mps2-an386").cpu_flags, f"-include{folder}/registers.h"]
    own_board(folder, "mps2-an386", cpu_flags=flags, sources=["board.c"])

    def breaking_after(received):
        (folder / "board.c").write_text(f"#define BREAKS_AFTER {received}\n" + BOARD)
        return folder

    return breaking_after


def test_a_counter_that_a_debugger_stopped_is_started_again(board):
    bench = bench_board(other().path, board(10**9), episodes=2)
    assert bench.unit == "cycles" and bench.median >= 1000 and bench.max % 1000 == 0
    assert bench.target.deadline.worst == bench.max


def test_a_counter_that_stands_still_is_an_error(board):
    with pytest.raises(MetampcError, match=r"cycle counter of debugged\d* stands still"):
        bench_board(other().path, board(200), episodes=3)
    assert commands.pil(other().path, board(200), episodes=3).target.deadline is None
