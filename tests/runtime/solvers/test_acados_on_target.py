"""The default acados pendulum on an emulated Cortex-M7.

METAMPC_ACADOS_M7 names an acados that is built for mps2-an500 as docs/acados.md says. With
`pytest -s`, this prints the instructions of each horizon's cold solve.
"""

import os

import numpy as np
import pytest
from targets import printed

from metampc import commands
from metampc.runtime import Controller

BOARD, PREFIX = "mps2-an500", os.environ.get("METAMPC_ACADOS_M7")
TICKS_PER_INSTRUCTION = 6.4
EVERY_HORIZON = """
#include <stdio.h>
#include "board_support.h"
#include "pendulum.h"

int main(void)
{
    static pendulum_t controller;
    const double x[] = {0.2, -0.3, 0.1, 0.2}, signals[] = {0.5};
    pendulum_init(&controller, 0);
    for (int horizon = 1; horizon <= 40; horizon++) {
        double u;
        pendulum_info_t info;
        pendulum_reset(&controller);
        pendulum_fix_schedule(&controller, 1, horizon);
        const uint32_t start = board_timer();
        const int status = pendulum_step(&controller, x, signals, 1, &u, &info);
        const unsigned long ticks = board_timer() - start;
        printf("%d %d %.17g %lu\\n", info.horizon, status, u, ticks);
        fflush(stdout);
    }
    for (;;) {
        board_receive();
    }
}
"""

pytestmark = pytest.mark.skipif(not PREFIX, reason="needs METAMPC_ACADOS_M7")


@pytest.fixture(scope="module")
def export(tmp_path_factory):
    return commands.codegen("pendulum", tmp_path_factory.mktemp("acados") / "pendulum")


def test_each_horizon_solves_there_as_on_the_host(export, tmp_path):
    main = tmp_path / "main.c"
    main.write_text(EVERY_HORIZON)
    built = commands.firmware(export.path, BOARD, tmp_path / "out", main=main, acados_prefix=PREFIX)
    there = np.loadtxt(printed(built.elf, BOARD, lines=40))
    controller = Controller.load(export.path)
    for horizon, (solved, status, u, ticks) in enumerate(there, start=1):
        controller.reset()
        controller.fix_schedule(1, horizon)
        step = controller.step([0.2, -0.3, 0.1, 0.2], [0.5])
        assert (solved, status) == (horizon, 0)
        assert u == pytest.approx(step.u[0], abs=1e-6)
        print(horizon, step.iterations, round(ticks / TICKS_PER_INSTRUCTION))
    print(f"flash {built.flash}, RAM {built.ram}")


def test_pil_costs_what_the_host_does(export):
    result = commands.pil(export.path, BOARD, episodes=2, acados_prefix=PREFIX, timeout=120)
    assert result.target.runs.cost == pytest.approx(result.host.cost, rel=1e-6)
