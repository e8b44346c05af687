"""The real controllers in closed loop on emulated Arm, and their budgets there."""

import re
from functools import cache

import numpy as np
import pytest
from targets import CROSS, QEMU, classical, other_bundle, own_board, require, shipped, symbols

from metampc import commands
from metampc.commands.on_board import bench_board
from metampc.episodes.drawn import draw_episodes
from metampc.errors import InputError
from metampc.runtime import Simulator

M4F = "mps2-an386"
CLASSICAL, LEARNED = "classical", "learned"
EPISODES = 12
KILOBYTE = 1000
BARRED = re.compile(
    r"_*(malloc|calloc|realloc|free|sbrk|exit|abort|\w*printf|f?puts|f?write|sinit)(_r)?"
    r"|__aeabi_(d\w+|\w+2d)|__\w+df[23]"
)


@pytest.fixture(autouse=True)
def tools():
    require(CROSS, QEMU)


@cache
def measured(controller):
    export = shipped("pendulum") if controller == LEARNED else classical()
    return export, bench_board(export.path, M4F, episodes=EPISODES)


def test_the_classical_mpc_keeps_its_instruction_budget():
    _, bench = measured(CLASSICAL)
    assert (bench.unit, bench.solve_share, bench.target.emulated) == ("instructions", 1, True)
    assert 0.9 * bench.mean < bench.solver.mean < bench.mean <= 135_000


def test_the_learned_controller_takes_at_most_64_percent_of_the_classical_mpc():
    assert measured(LEARNED)[1].mean <= 0.64 * measured(CLASSICAL)[1].mean


@pytest.mark.parametrize("controller", [CLASSICAL, LEARNED])
def test_the_pendulum_keeps_its_worst_step_and_its_sizes(controller):
    _, bench = measured(controller)
    image = bench.target.firmware
    assert bench.max <= 1_500_000
    assert image.ram <= 12 * KILOBYTE and image.flash <= 80 * KILOBYTE
    assert image.stack_note is None and image.stack / 2 < bench.target.stack_used < image.stack


def test_the_worst_step_is_set_against_the_boards_period():
    _, bench = measured(CLASSICAL)
    found = bench.target.deadline
    assert (found.worst, found.period_cycles) == (bench.max, 0.04 * 25e6)


@pytest.mark.parametrize("example", ["pendulum", "crane", "quadrotor"])
def test_the_stack_in_the_header_covers_the_traced_one(example, tmp_path):
    export = shipped(example)
    header = (export.path / f"include/{example}_config.h").read_text()
    stated = int(re.search(r"_STACK_BYTES (\d+)", header)[1])
    image = commands.firmware(export.path, M4F, tmp_path)
    assert image.stack_note is None and image.stack <= stated < 2.5 * image.stack
    assert f"up to {stated} bytes of stack" in (export.path / "README.md").read_text()


@pytest.mark.parametrize("controller", [CLASSICAL, LEARNED])
def test_the_target_costs_what_the_host_does(controller):
    export, bench = measured(controller)
    host = Simulator.load(export.path).run(draw_episodes(export.bundle.spec, EPISODES))
    assert bench.cost == pytest.approx(host.cost.mean(), rel=0.01)


@pytest.mark.parametrize("example", ["pendulum", "crane", "quadrotor"])
def test_each_example_runs_on_the_m4f_without_heap_stdio_or_doubles(example, tmp_path):
    export = shipped(example)
    names = symbols(commands.firmware(export.path, M4F, tmp_path).elf)
    assert f"{example}_step" in names and not set(filter(BARRED.fullmatch, names))
    if example != "pendulum":
        result = commands.pil(export.path, M4F, episodes=1)
        assert result.target.runs.cost == pytest.approx(result.host.cost, rel=0.01)
        assert not result.target.runs.violated.any()


def test_instruction_counts_repeat_and_agree_between_boards():
    first = measured(CLASSICAL)[1].target.runs.traces.ticks[0]
    again, other = (
        bench_board(classical().path, board, episodes=1).target.runs.traces.ticks[0]
        for board in (M4F, "stm32f405")
    )
    assert np.array_equal(first, again)
    assert np.abs(first - other).max() <= 10, "the boards differ only in how they read their timer"


def test_a_double_export_without_signals_runs_on_the_m7(tmp_path):
    export = commands.codegen(other_bundle(), tmp_path, "riccati", precision="double")
    reports = []
    result = commands.pil(
        export.path, "mps2-an500", episodes=1, progress=lambda *report: reports.append(report)
    )
    assert result.target.runs.cost == pytest.approx(result.host.cost, rel=1e-9)
    assert [report for report in reports if report[0] != "Compiling"] == [
        ("Episodes", 0, 1),
        ("Episodes", 1, 1),
    ]


def test_a_board_without_an_emulator_asks_for_its_port(tmp_path):
    path = own_board(tmp_path, M4F) / "board.toml"
    path.write_text(path.read_text().partition("[emulator]")[0])
    with pytest.raises(InputError, match="has no emulator: give its serial port"):
        commands.pil(classical().path, tmp_path)
