"""The LQR, the schedule, the guard and angles."""

from dataclasses import replace
from functools import cache

import casadi as ca
import numpy as np
import pytest
import scipy.linalg
from builds import SOLVERS, classical, episodes_from, never_solving, shipped, simulator_of
from ipopt_reference import plant_step

from metampc import Problem, Uniform
from metampc.bundle.tuning import classical_tuning
from metampc.episodes.drawn import draw_episodes
from metampc.runtime import Reason, Source

A, B = np.array([[1.0, 0.2], [0.1, 0.9]]), np.array([[0.0, 0.1], [0.2, 0.05]])
Q, R = np.array([[3.0, 0.5], [0.5, 1.0]]), np.array([[0.4, 0.1], [0.1, 0.7]])


def _bilinear(x, u):
    return A @ x + B @ u + 0.1 * ca.vertcat(x[1] * u[0], ca.sin(x[0]) * x[1])


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_lqr_is_time_varying_along_the_plan_and_steady_after_it(solver):
    problem = Problem("bilinear", dt=1, horizon=6)
    x = ca.vertcat(*(problem.state(name, Uniform(-1, 1)) for name in "ab"))
    u = ca.vertcat(*(problem.input(name) for name in "pq"))
    following = _bilinear(x, u)
    problem.discrete(a=following[0], b=following[1])
    problem.cost(ca.sumsqr(x) + ca.sumsqr(u))
    spec = problem.finish()
    tuning = replace(classical_tuning(spec), q=Q, r=R, every=100)
    controller = simulator_of(spec, solver, tuning).controller()
    model = ca.Function("f", [x, u], [following, *(ca.jacobian(following, v) for v in (x, u))])

    # A plant that is the model follows the plan, and so shows it.
    plan, states = [], [np.array([1.0, -1.0])]
    for _ in range(6):
        plan.append(controller.step(states[-1]).u)
        states.append(model(states[-1], plan[-1])[0].full().ravel())
    s = scipy.linalg.solve_discrete_are(A, B, Q, R)
    gains = [np.linalg.solve(R + B.T @ s @ B, B.T @ s @ A)]
    for k in reversed(range(6)):
        a, b = (part.full() for part in model(states[k], plan[k])[1:])
        gains.insert(0, np.linalg.solve(R + b.T @ s @ b, b.T @ s @ a))
        s = Q + a.T @ s @ (a - b @ gains[0])
    assert abs(gains[1] - gains[6]).max() > 0.1

    controller.reset()
    controller.step(states[0])
    error = np.array([0.3, -0.2])
    for k in range(1, 6):
        step = controller.step(states[k] - error)
        assert (step.source, step.horizon) == (Source.PLAN, 0)
        assert step.u == pytest.approx(plan[k] + gains[k] @ error, abs=3e-3)
    step = controller.step(-error)
    assert step.source == Source.STEADY
    assert step.u == pytest.approx(gains[6] @ error, abs=1e-5)


def test_the_steady_state_follows_the_signals_nonlinearly():
    controller = classical("tanks").controller()
    controller.fix_schedule(every=100, horizon=1)
    controller.step([0.2, 0.2], [0.2, 0.0])
    for level, leak in ((0.05, 0.0), (0.22, 2e-6), (0.1, 1e-6)):
        flow = 7.1e-6 * np.sqrt(2 * 9.81 * level) + leak
        step = controller.step([(flow / 7.1e-6) ** 2 / (2 * 9.81), level], [level, leak])
        assert step.source == Source.STEADY
        assert step.u[0] == pytest.approx(flow, rel=1e-3)


def test_a_fixed_schedule_holds_and_zero_hands_it_back():
    controller = shipped("pendulum").controller()

    def horizons():
        controller.reset()
        return [controller.step([0, 0, 0.05, 0], [[0.0]]).horizon for _ in range(7)]

    own = horizons()
    controller.fix_schedule(every=3, horizon=12)
    assert horizons() == [12, 0, 0, 12, 0, 0, 12]
    controller.fix_schedule(0, 0)
    assert horizons() == own
    assert own[0] == 40


@pytest.mark.parametrize("solver", SOLVERS)
def test_without_a_steady_state_it_solves_when_the_plan_runs_out(solver):
    simulator = classical("robot", solver)
    traces = simulator.run(draw_episodes(simulator.spec, 1), every=30, horizon=4, trace=True).traces
    assert traces.horizon[0, :9].tolist() == [4, 0, 0, 0, 4, 0, 0, 0, 4]
    assert traces.reason[0, 4] == Reason.PLAN_ENDED


@cache
def guarded(solver):
    problem = Problem("cart", dt=0.1, horizon=30, episode_steps=60)
    x, v = problem.state("x", Uniform(-3, 0), bounds=(None, 1)), problem.state("v")
    u, ref = problem.input("u", bounds=(-1, 1)), problem.signal("ref", Uniform(-1, 1))
    problem.ode(x=v, v=u)
    problem.cost((x - ref) ** 2 + 0.1 * u**2)
    problem.guard(deviation=0.5, lookahead=8, max_age=20)
    spec = problem.finish()
    return simulator_of(spec, solver, never_solving(spec))


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_guard_solves_although_the_trigger_never_does(solver):
    simulator = guarded(solver)
    spec, controller = simulator.spec, simulator.controller()
    reasons = [controller.step([0, 0], [0.0]).reason for _ in range(22)]
    assert reasons == [Reason.START, *[Reason.NONE] * 19, Reason.AGE, Reason.NONE]
    assert controller.step([-0.45 * spec.states[0].scale, 0], [0.0]).reason == Reason.NONE
    assert controller.step([-0.55 * spec.states[0].scale, 0], [0.0]).reason == Reason.DEVIATION

    controller.reset()
    controller.step([0.9, 0], [0.9])
    assert controller.step([0.9, 0], [0.9]).reason == Reason.NONE
    assert controller.step([0.9, 0.5], [0.9]).reason == Reason.LIMIT
    controller.reset()
    controller.step([0, 0], [0.0])
    assert controller.step([0, 0], [-0.9]).reason == Reason.DEVIATION  # a signal left the plan


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_guard_keeps_a_limit_that_the_reference_lies_beyond(solver):
    simulator = guarded(solver)
    runs = simulator.run(
        episodes_from(simulator.spec, [0, 0], signals=[2.0]), horizon=15, trace=True
    )
    assert not runs.violated.any()
    assert runs.traces.x[0, -1, 0] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("every", [1, 5])
def test_whole_turns_of_an_angle_make_no_difference(solver, every):
    simulator = classical("pendulum", solver)
    spec, rng = simulator.spec, np.random.default_rng(0)
    plain, turned = simulator.controller(), simulator.controller()
    x, parameters = np.array([0, 0, 2.9, 3.0]), draw_episodes(spec, 1).plant_parameters[0]
    for controller in (plain, turned):
        controller.fix_schedule(every, 31)
    for _ in range(40):  # it swings through pi
        turns = 2 * np.pi * rng.integers(-(10**6), 10**6) * np.array([0, 0, 1, 0])
        u = plain.step(x, [[0.3]]).u
        assert turned.step(x + turns, [[0.3]]).u == pytest.approx(u, abs=2e-3)
        x = plant_step(spec, x, u, [0.3], parameters)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_heading_follows_its_reference_the_short_way_and_for_ever(solver):
    problem = Problem("turntable", dt=0.1, horizon=10, episode_steps=3000)
    heading, u = problem.state("heading", Uniform(-3, 3), angle=True), problem.input("u")
    ref = problem.signal("ref", Uniform(-3, 3))
    problem.ode(heading=u)
    problem.cost((heading - ref) ** 2 + 1e-3 * u**2)
    simulator = simulator_of(problem.finish(), solver)
    assert simulator.controller().step([3.0], [-3.0]).u[0] > 0
    turning = episodes_from(simulator.spec, [0.0], signals=0.2 * np.arange(3000)[:, None])
    traces = simulator.run(turning, every=3, trace=True).traces
    assert traces.x[0, 10:-20, 0] == pytest.approx(0.2 * np.arange(10, 2981), abs=0.02)
