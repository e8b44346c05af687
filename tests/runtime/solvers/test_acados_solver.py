"""What is particular to the acados solver: its block of memory, its pools, and HPIPM's memory."""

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
#include <stdio.h>
#include <stdlib.h>
#include "solver.h"

/* These take the place of glibc's, in acados' libraries too. */
void *__libc_malloc(size_t bytes), __libc_free(void *memory);
static long calls, refused = -1, held, most;

void *malloc(size_t bytes)
{
    size_t *memory = calls++ == refused ? NULL : __libc_malloc(bytes + 16);
    if (!memory) {
        return NULL;
    }
    held += (long)(*memory = bytes);
    most = held > most ? held : most;
    return memset((char *)memory + 16, 0xFF, bytes);
}

void *calloc(size_t count, size_t bytes)
{
    void *memory = malloc(count * bytes);
    return memory ? memset(memory, 0, count * bytes) : NULL;
}

void free(void *memory)
{
    if (memory) {
        held -= (long)*(size_t *)((char *)memory - 16);
        __libc_free((char *)memory - 16);
    }
}

int main(void)
{
    static mpc_t controllers[3];
    const double x[MPC_NX] = {0.5}, wild[MPC_NX] = {-0.2};
    double u[MPC_NU];
    const long before = held;
    int failed = mpc_init(&controllers[0], 0);
    const long one = held - before, peak = most - before, calls_in_init = calls;
    failed |= mpc_init(&controllers[1], 0) | mpc_init(&controllers[2], 0);
    const long three = held - before;
    const size_t claimed = mpc_solver_heap_bytes(&controllers[0].solver);
    calls = 0;
    for (int horizon = MPC_N_MIN; horizon <= MPC_N_MAX; horizon++) {
        mpc_t *controller = &controllers[horizon % 3];
        failed |= mpc_fix_schedule(controller, 1, horizon);
        failed |= mpc_step(controller, wild, NULL, 0, u, NULL) <= 0;
        failed |= mpc_step(controller, x, NULL, 0, u, NULL);
    }
    const long calls_in_steps = calls;
    for (int i = 0; i < 3; i++) {
        mpc_free(&controllers[i]);
    }
    for (refused = calls_in_init - 1; refused >= 0; refused -= 1 + refused / 4) {
        calls = 0;
        failed |= mpc_init(&controllers[0], 0) != MPC_NOT_INITIALISED;
    }
    printf("%zu %ld %ld %ld %ld %ld", claimed, one, peak, three, calls_in_steps, held - before);
    return failed;
}
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="replaces glibc's allocator")
@pytest.mark.parametrize(("training", "blocks"), [(False, 3), (True, 1)])
def test_init_takes_the_stated_heap_or_fails_and_steps_take_none(tmp_path, training, blocks):
    spec, acados = replace(spec_of("fishery"), horizon=(1, 21)), find_acados()
    build = choose_build(spec, "acados", training=training)
    sources = controller_sources(spec, classical_tuning(spec), build)
    flags = ["-fno-builtin", *(f"-I{folder}" for folder in acados.include_dirs)]
    program = compile_program(tmp_path, spec.name, sources, HEAP, flags, acados.link_flags)
    claimed, one, peak, three, calls_in_steps, after_free = run_program(program)
    assert claimed == pytest.approx(one, abs=16)
    assert peak < 1.05 * one
    assert three == blocks * one
    assert (calls_in_steps, after_free) == (0, 0)


def test_all_horizons_share_a_block_and_leave_no_trace_in_it():
    simulator, x, signals = classical("pendulum", "acados"), [0.2, -0.3, 0.1, 0.2], [0.5]
    used = simulator.controller()
    assert simulator.build.horizons == tuple(range(1, 41))
    assert used.memory()[1] < 1.5e6
    for horizon in (40, 3, 33, 32, 1, 40):
        inputs = []
        for controller in (used, simulator.controller()):
            controller.reset()
            controller.fix_schedule(1, horizon)
            inputs.append(controller.step(x, signals).u)
        assert np.array_equal(*inputs)


def test_memory_is_linear_in_the_horizon():
    spec = replace(spec_of("fishery"), horizon=(1, 400))
    short, long = (simulator_of(spec, "acados", horizons=[n]).controller() for n in (50, 400))
    assert long.memory()[1] / 400 == pytest.approx(short.memory()[1] / 50, rel=0.15)


def test_nan_inside_the_qp_is_silent_and_does_not_outlive_its_solve(capfd):
    problem = Problem("cusp", dt=0.1, horizon=10)
    x = problem.state("x", Uniform(0.5, 1), bounds=(-3, 3))
    u, depth = problem.input("u", bounds=(-1, 1)), problem.signal("depth", 1.0)
    # At depth 0 every value is finite, so the QP is reached, but its Jacobian is NaN.
    problem.ode(x=u - ca.tanh(ca.exp(1e3 * (1 - depth) + x)) / 4)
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
