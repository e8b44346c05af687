"""What is particular to the acados solver: its heap, its pools, and HPIPM's memory."""

import platform
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from builds import classical, compile_program, run_program, shipped, simulator_of, spec_of

from metampc import Problem, Uniform
from metampc.bundle.tuning import classical_tuning
from metampc.codegen.sources import controller_sources
from metampc.episodes.drawn import draw_episodes
from metampc.export import choose_build
from metampc.runtime import Status
from metampc.solvers.acados_install import find_acados

HEAP = """
#include <malloc.h>
#include <stdio.h>
#include "solver.h"

static long in_use(void) { return (long)(mallinfo2().uordblks + mallinfo2().hblkhd); }

int main(void)
{
    static mpc_t controllers[3];
    const double x[MPC_NX] = {0.5}, wild[MPC_NX] = {-0.2};
    double u[MPC_NU];
    long used[5] = {in_use()};
    int failed = mpc_init(&controllers[0], 0);
    used[1] = in_use();
    failed |= mpc_init(&controllers[1], 0) | mpc_init(&controllers[2], 0);
    used[2] = in_use();
    const size_t claimed = mpc_solver_heap_bytes(&controllers[0].solver);
    for (int i = 0; i < 3; i++) {
        failed |= mpc_step(&controllers[i], wild, NULL, 0, u, NULL) <= 0;
        failed |= mpc_step(&controllers[i], x, NULL, 0, u, NULL);
    }
    used[3] = in_use();
    for (int i = 0; i < 3; i++) {
        mpc_free(&controllers[i]);
    }
    used[4] = in_use();
    printf("%zu", claimed);
    for (int i = 1; i < 5; i++) {
        printf(" %ld", used[i] - used[0]);
    }
    return failed;
}
"""


@pytest.mark.skipif(platform.libc_ver() < ("glibc", "2.33"), reason="needs glibc's mallinfo2")
@pytest.mark.parametrize(("training", "pools"), [(False, 3), (True, 1)])
def test_the_stated_heap_is_what_init_takes_and_steps_take_none(tmp_path, training, pools):
    spec, acados = spec_of("fishery"), find_acados()
    build = choose_build(spec, "acados", training=training)
    sources = controller_sources(spec, classical_tuning(spec), build)
    flags = [f"-I{folder}" for folder in acados.include_dirs]
    program = compile_program(tmp_path, spec.name, sources, HEAP, flags, acados.link_flags)
    claimed, one, three, after_steps, after_free = run_program(program)
    assert claimed == pytest.approx(one, rel=0.02)
    assert three == pytest.approx(pools * one, rel=0.02)
    assert after_steps == three
    assert after_free < 0.03 * one  # what the allocator keeps at hand


def test_memory_is_linear_in_the_horizon():
    spec = replace(spec_of("fishery"), horizon=(1, 400))
    short, long = (simulator_of(spec, "acados", horizons=[n]).controller() for n in (50, 400))
    assert long.memory()[1] / 400 == pytest.approx(short.memory()[1] / 50, rel=0.15)


def test_nan_inside_the_qp_is_silent_and_does_not_outlive_its_solve(capfd):
    problem = Problem("cusp", dt=0.1, horizon=10)
    x = problem.state("x", Uniform(0.5, 1), bounds=(-3, 3))
    u, depth = problem.input("u", bounds=(-1, 1)), problem.signal("depth", 1.0)
    # At depth 0 every value is finite, so the QP is reached, but its Jacobian is NaN.
    problem.ode(x=u - ca.sqrt(depth * (1 + x**2)) / 4)
    problem.cost(x**2 + u**2)
    simulator = simulator_of(problem.finish(), "acados", horizons=[10])
    controller, expected = simulator.controller(), simulator.controller().step([0.7], [1.0])
    failed = controller.step([0.7], [0.0])
    assert (failed.status, failed.iterations > 0) == (Status.SOLVE_FAILED, True)
    controller.set_applied_input([0.0])
    step = controller.step([0.7], [1.0])
    assert (step.status, step.u) == (Status.OK, expected.u)
    assert capfd.readouterr() == ("", "")


def test_shared_pools_leave_no_trace_of_other_episodes_or_tunings():
    spec = spec_of("pendulum")
    tuning = replace(classical_tuning(spec, 31), every=3)
    other = replace(tuning, parameters=(0.12, *tuning.parameters[1:]), rate_weights=(0.5,))
    training = simulator_of(spec, "acados", tuning, horizons=[31], training=True)
    episodes = draw_episodes(spec, 12, purpose="validation")
    first = training.run(episodes, tuning, threads=1).cost
    assert not np.allclose(training.run(episodes, other, threads=2).cost, first, rtol=1e-3)
    assert np.array_equal(training.run(episodes, tuning, threads=2).cost, first)


def test_real_time_operation_takes_about_one_iteration_and_no_fallback():
    simulator = classical("pendulum", "acados")
    runs = simulator.run(draw_episodes(simulator.spec, 12, purpose="validation"), trace=True)
    assert runs.traces.iterations.mean() < 1.2
    assert not runs.traces.status[:, 1:].any()


def test_waypoints_that_come_into_view_between_solves_break_no_limit():
    simulator = shipped("quadrotor", "acados")
    runs = simulator.run(draw_episodes(simulator.spec, 60, purpose="validation"), trace=True)
    assert not runs.violated.any()
    assert Status.INFEASIBLE not in runs.traces.status


def test_far_beyond_its_limits_it_still_solves_and_says_infeasible(capfd):
    controller = classical("crane", "acados").controller()
    for swing in (-1.5, -0.8, 0.8, 1.5):  # rad/s, where 0.3 is allowed
        step = controller.step([-2, 0, 2, 0, 0, swing])
        assert step.status == Status.INFEASIBLE
        assert step.u[0] == pytest.approx(2 * np.sign(swing), abs=0.01)  # full drive against it
    assert capfd.readouterr() == ("", "")
