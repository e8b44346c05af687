"""Whatever happens, a step gives a finite input within bounds, and a true status."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from builds import SOLVERS, classical, compile_program, run_program, shipped, simulator_of, spec_of
from ipopt_reference import IpoptMpc

from metampc import InputError, Problem, Uniform
from metampc.bundle.tuning import classical_tuning
from metampc.codegen.sources import controller_sources
from metampc.episodes.drawn import draw_episodes
from metampc.export import choose_build
from metampc.runtime import Reason, Source, Status

both = pytest.mark.parametrize("solver", SOLVERS)
X, REF = np.array([0.1, 0.0, 0.2, 0.0]), np.array([[0.0]])
CORRUPT = (np.nan, np.inf, -np.inf, 1e30, -1e300, 1e12)


@both
def test_bad_input_is_rejected_and_leaves_no_trace(solver):
    simulator = classical("pendulum", solver)
    tried = [(np.where(np.arange(4) == i, bad, X), REF, -2) for i in range(4) for bad in CORRUPT]
    tried += [(X, [[0.0], [0.0], [bad]], -3) for bad in CORRUPT]
    tried += [(X, np.zeros((0, 1)), -1), (X, None, -1)]
    controller, outcomes = simulator.controller(), set()
    for x, signals, status in tried:
        controller.reset()
        controller.step(X, REF)
        rejected, resumed = controller.step(x, signals), controller.step(X, REF)
        assert (rejected.status, rejected.source, rejected.horizon) == (status, Source.PLAN, 0)
        assert resumed.status == Status.OK
        outcomes.add((rejected.u[0], resumed.u[0]))
    assert len(outcomes) == 1
    assert np.isfinite(outcomes.pop()).all()


@both
def test_the_plan_bridges_a_dropout_then_the_safe_input_applies(solver):
    controller = classical("pendulum", solver).controller()
    controller.set_safe_input([-1.25])
    assert controller.step(X * np.nan, REF).u == [-1.25]  # there is nothing else yet
    controller.reset()
    first = controller.step(X, REF)
    reference = IpoptMpc(spec_of("pendulum"), 31)
    reference.solve(X, np.zeros(1), REF)
    plan = reference.guess[4 * 31 :] * reference.su
    steps = [controller.step(X * np.nan, REF) for _ in range(8)]
    assert [step.source for step in steps] == [Source.PLAN] * 5 + [Source.SAFE] * 3
    assert [step.u[0] for step in steps] == pytest.approx([*plan[1:6], *[-1.25] * 3], abs=0.05)
    controller.set_applied_input([0.0])
    resumed = controller.step(X, REF)
    assert (resumed.status, resumed.reason, resumed.u) == (Status.OK, Reason.START, first.u)


@both
def test_after_anything_a_reset_gives_a_fresh_controller(solver):
    simulator = shipped("pendulum", solver)
    used, fresh = simulator.controller(seed=3), simulator.controller(seed=3)
    for x in (X, X * np.nan, [900, 900, 2, -900], [1.99, 9, 3, 0], X):
        used.step(x, REF)
    used.deny_solve()
    used.reset()
    for k in range(30):
        assert used.step(X * np.cos(k), REF).u == fresh.step(X * np.cos(k), REF).u


@both
def test_an_infeasible_state_is_reported_and_it_recovers_by_itself(solver, capfd):
    controller = classical("pendulum", solver).controller()
    expected = controller.step(X, REF).u
    for _ in range(3):
        step = controller.step([1.95, 4.0, 0.0, 0.0], REF)
        assert step.status == Status.INFEASIBLE
        assert step.u[0] == pytest.approx(-5, abs=0.01)  # it brakes as hard as it can
    for _ in range(3):
        controller.set_applied_input([0.0])
        step = controller.step(X, REF)
    assert step.status == Status.OK
    assert step.u == pytest.approx(expected, abs=0.1)
    assert capfd.readouterr() == ("", "")


@cache
def fragile(solver, steady):
    """A signal of -1 makes the cost infinite, which no solver survives."""
    problem = Problem("fragile", dt=0.1, horizon=4)
    x, u = problem.state("x", Uniform(-1, 1)), problem.input("u", bounds=(-9, 0.3), safe=0.3)
    price = problem.signal("price", 1.0)
    problem.ode(x=u if steady else -1 - (u - 1) ** 2 / 4)  # which no input brings to rest
    problem.cost(2 * x**2 / (price + 1) + 0.1 * u**2)
    return simulator_of(problem.finish(), solver)


@both
@pytest.mark.parametrize(("steady", "last"), [(True, Source.STEADY), (False, Source.SAFE)])
def test_failed_solves_go_down_the_fallback_chain_in_silence(solver, steady, last, capfd):
    controller = fragile(solver, steady).controller()
    controller.fix_schedule(every=1)
    first = controller.step([1.0], [1.0])
    steps = [controller.step([0.5], [-1.0]) for _ in range(5)]
    assert [step.source for step in steps] == [Source.PLAN] * 3 + [last] * 2
    assert {(step.status, step.horizon) for step in steps} == {(Status.SOLVE_FAILED, 0)}
    assert steps[-1].u[0] < 0 if steady else 0.3 - 1e-7 <= steps[-1].u[0] <= 0.3
    recovered = controller.step([1.0], [1.0])
    assert recovered.status == Status.OK
    assert recovered.u == pytest.approx(first.u, rel=1e-3)
    assert capfd.readouterr() == ("", "")


@both
def test_a_spent_budget_is_reported_and_the_next_solves_catch_up(solver, capfd):
    controller = classical("pendulum", solver).controller()
    controller.limit_iterations(1)
    steps = [controller.step([0, 0, 2.5, 0], [[1.0]]) for _ in range(3)]
    assert steps[0].status == Status.BUDGET_SPENT
    assert all(step.iterations == 1 and abs(step.u[0]) <= 5 for step in steps)
    controller.limit_iterations(0)
    assert controller.step([0, 0, 2.5, 0], [[1.0]]).status == Status.OK
    assert capfd.readouterr() == ("", "")


@both
def test_a_denied_solve_is_made_up_for(solver):
    controller = classical("pendulum", solver).controller()
    controller.fix_schedule(every=3)
    seen = []
    for deny in (True, False, True, False, True, False):
        if deny:
            controller.deny_solve()
        step = controller.step(X, REF)
        seen.append((step.status, step.source, step.iterations > 0))
    assert seen == [
        (Status.SOLVE_DENIED, Source.STEADY, False),
        (Status.OK, Source.SOLVE, True),
        (Status.OK, Source.PLAN, False),
        (Status.OK, Source.PLAN, False),
        (Status.SOLVE_DENIED, Source.PLAN, False),
        (Status.OK, Source.SOLVE, True),
    ]


@both
def test_the_applied_input_is_what_the_rate_cost_starts_from(solver):
    controller = classical("pendulum", solver).controller()
    controller.set_applied_input([-4.0])
    expected = IpoptMpc(spec_of("pendulum"), 31).solve(X, np.array([-4.0]), REF)
    assert controller.step(X, REF).u == pytest.approx(expected, abs=0.05)


def test_bad_settings_are_refused():
    controller = classical("pendulum").controller()
    for call, *arguments in (
        (controller.set_safe_input, [5.1]),
        (controller.set_safe_input, [np.nan]),
        (controller.set_applied_input, [np.inf]),
        (controller.fix_schedule, -1, 0),
        (controller.fix_schedule, 1, 41),
        (controller.limit_iterations, 10**6),
        (controller.step, [0, 0, 0], REF),
        (controller.step, X, np.zeros((3, 2))),
        (controller.step, "abcd", REF),
    ):
        with pytest.raises(InputError):
            call(*arguments)


def test_a_valid_range_rejects_and_a_drifting_state_is_followed():
    problem = Problem("rover", dt=1, horizon=3)
    problem.state("distance")
    speed, u = problem.state("speed", valid=(0, 30)), problem.input("u")
    problem.ode(distance=speed, speed=u)
    problem.cost((speed - 10) ** 2 + u**2)
    controller = simulator_of(problem.finish()).controller()
    assert controller.step([0, 31]).status == Status.BAD_MEASUREMENT
    assert controller.step([1e7, 10]).status == Status.BAD_MEASUREMENT
    assert {controller.step([d, 10]).status for d in np.arange(0, 1e7, 1e4)} == {Status.OK}


def test_counters_do_not_overflow(tmp_path):
    spec = spec_of("pendulum")
    sources = controller_sources(spec, classical_tuning(spec), choose_build(spec, "riccati"))
    main = """#include <limits.h>
    #include <stdio.h>
    #include "mpc.h"
    int main(void) {
        static mpc_t c;
        mpc_real_t x[4] = {0, 0, 0.1f, 0}, s = 0, u;
        mpc_info_t info;
        mpc_init(&c, 0);
        mpc_step(&c, x, &s, 1, &u, NULL);
        c.episode.age = INT_MAX - 2;
        for (int i = 0; i < 6; i++) {
            if (i < 5) mpc_deny_solve(&c);
            printf("%d ", mpc_step(&c, x, &s, 1, &u, &info));
            printf("%d ", info.source);
        }
    }"""
    flags = ("-fsanitize=undefined", "-fno-sanitize-recover")
    printed = run_program(compile_program(tmp_path, spec.name, sources, main, flags))
    assert printed.tolist() == [Status.SOLVE_DENIED, Source.STEADY] * 5 + [Status.OK, Source.SOLVE]


@both
def test_the_pendulum_ends_upright_through_corrupt_measurements(solver):
    simulator = shipped("pendulum", solver)
    episodes = draw_episodes(replace(simulator.spec, episode_steps=300), 100)
    rng, noise = np.random.default_rng(0), episodes.measurement_noise
    for episode, step in np.argwhere(rng.random((100, 100)) < 0.05):
        noise[episode, step, rng.integers(4)] = rng.choice(CORRUPT)
    runs = simulator.run(episodes, trace=True)
    assert (runs.traces.status < 0).sum() > 400
    assert not runs.violated.any()
    assert np.cos(runs.traces.x[:, -10:, 2]).min() > np.cos(0.3)


def test_under_pushes_and_parameter_error_learning_violates_no_more():
    spec, rng = spec_of("pendulum"), np.random.default_rng(0)
    episodes = draw_episodes(spec, 1000)
    episodes.plant_parameters[:] *= rng.uniform(0.8, 1.2, episodes.plant_parameters.shape)
    pushed = rng.random((1000, 150, 1)) < 0.03
    episodes.process_noise[:] = pushed * rng.normal(size=(1000, 150, 4)) * [0, 0.7, 0, 2.0]
    learned, baseline = (make("pendulum").run(episodes) for make in (shipped, classical))
    print(
        f"violations in 1000: learned {learned.violated.sum()}, classical {baseline.violated.sum()}"
    )
    assert learned.violated.sum() <= baseline.violated.sum()
