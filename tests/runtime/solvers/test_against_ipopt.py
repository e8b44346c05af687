"""Both solvers against IPOPT, with no option set by hand."""

from functools import cache

import numpy as np
import plants
import pytest
from builds import SOLVERS, classical, episodes_from, simulator_of, spec_of
from ipopt_reference import IpoptMpc, closed_loop

from metampc import Problem, Uniform
from metampc.episodes.drawn import draw_episodes
from metampc.runtime import Status

NEAR_UPRIGHT = np.array([0.2, -0.3, 0.1, 0.2]), np.array([[0.5]])


@cache
def reference_loops(name):
    spec = spec_of(name)
    episodes = draw_episodes(spec, 2 if name == "pendulum" else 1, seed=1)
    loops = [closed_loop(spec, episodes, i, spec.baseline_horizon) for i in range(len(episodes))]
    return episodes, loops


@cache
def first_input(horizon):
    x, signals = NEAR_UPRIGHT
    return IpoptMpc(spec_of("pendulum"), horizon).solve(x, np.zeros(1), signals)


@pytest.mark.parametrize("solver", SOLVERS)
def test_each_horizon_gives_ipopts_first_input(solver):
    controller = classical("pendulum", solver).controller()
    for horizon in range(1, 41):
        controller.reset()
        controller.fix_schedule(1, horizon)
        step = controller.step(*NEAR_UPRIGHT)
        assert (step.horizon, step.status) == (horizon, Status.OK)
        assert step.u == pytest.approx(first_input(horizon), abs=0.05)


@pytest.mark.parametrize("solver", SOLVERS)
def test_changing_the_horizon_and_back_gives_the_first_answer(solver):
    controller = classical("pendulum", solver).controller()
    for horizon in (40, 5, 40):
        controller.fix_schedule(1, horizon)
        controller.set_applied_input([0.0])
        assert controller.step(*NEAR_UPRIGHT).u == pytest.approx(first_input(horizon), abs=0.05)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("name", "allowed"),
    [(name, 0.02) for name in ("pendulum", "crane", "quadrotor")]
    + [(plant.__name__, 0.10) for plant in plants.TEXTBOOK],
)
def test_the_closed_loop_costs_what_ipopts_does(name, allowed, solver):
    episodes, loops = reference_loops(name)
    runs = classical(name, solver).run(episodes)
    assert not runs.violated.any()
    assert runs.control.sum() == pytest.approx(sum(loop.control for loop in loops), rel=allowed)


@pytest.mark.parametrize("name", ["crane", "quadrotor"])
def test_the_examples_press_on_their_hard_limits(name):
    spec = spec_of(name)
    traces = classical(name).run(draw_episodes(spec, 10), trace=True).traces
    x, u = traces.x[:, 1:].reshape(-1, spec.nx).T, traces.u.reshape(-1, spec.nu).T
    g = spec.constraint_values(x, u, np.zeros(spec.ns), spec.nominal_parameters).full().max(axis=1)
    assert abs(g[-1]) <= spec.constraints[-1].tolerance


def test_the_pendulum_presses_on_its_input_bounds():
    traces = classical("pendulum").run(draw_episodes(spec_of("pendulum"), 10), trace=True).traces
    assert (traces.u.min(), traces.u.max()) == (-5, 5)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("x", [[0.09, 0.04, 0.12, 0.05], [0.17, -0.24, 0.18, -0.11]])
def test_a_cold_start_catches_a_pendulum_that_the_lqr_would_drop(solver, x):
    expected = IpoptMpc(spec_of("pendulum"), 31).solve(np.array(x), np.zeros(1), [[-0.6]])
    step = classical("pendulum", solver).controller().step(x, [[-0.6]])
    assert step.u == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_cost_with_an_indefinite_hessian_does_as_well(solver):
    plain = classical("plain_pendulum", solver)
    runs = plain.run(draw_episodes(plain.spec, 40), horizon=31)
    example = classical("pendulum").run(draw_episodes(spec_of("pendulum"), 40))
    assert not runs.violated.any()
    assert runs.cost.mean() == pytest.approx(example.cost.mean(), rel=0.02)


@pytest.mark.parametrize(
    ("solver", "seed"),
    [("riccati", seed) for seed in range(10)] + [("acados", 0), ("acados", 1), ("acados", 2)],
)
def test_random_constrained_linear_quadratic_problems_are_solved(solver, seed):
    spec = plants.random_linear(seed).finish()
    controller = simulator_of(spec, solver, horizons=[spec.n_max]).controller()
    reference = IpoptMpc(spec, spec.n_max)
    previous, sizes = np.array([[entry.initial, entry.scale] for entry in spec.inputs]).T
    for x in draw_episodes(spec, 8).initial:
        expected = reference.solve(x, previous, np.zeros((1, 0)))
        controller.reset()
        step = controller.step(x)
        assert step.status == (Status.OK if reference.solved else Status.INFEASIBLE)
        if reference.solved:
            assert step.u / sizes == pytest.approx(expected / sizes, abs=0.02)


def test_float_and_double_agree_in_closed_loop():
    episodes = draw_episodes(spec_of("pendulum"), 100)
    single, double = (classical("pendulum", "riccati", p).run(episodes) for p in (None, "double"))
    assert np.median(abs(single.cost / double.cost - 1)) < 1e-4
    assert single.cost.mean() == pytest.approx(double.cost.mean(), rel=0.005)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_long_horizon_on_a_plant_that_blows_up_without_feedback(solver):
    problem = Problem("runaway", dt=0.1, horizon=400)
    clock, x = problem.state("clock"), problem.state("x", Uniform(0.5, 1))
    u = problem.input("u", bounds=(-6, 6))
    problem.ode(clock=1, x=x + x**3 + u)  # the clock rules out a steady state, and so its LQR
    problem.cost(x**2 + 0.1 * u**2 + 0 * clock)
    spec = problem.finish()
    step = simulator_of(spec, solver, horizons=[400]).controller().step([0, 0.8])
    expected = IpoptMpc(spec, 400).solve(np.array([0, 0.8]), np.zeros(1), np.zeros((1, 0)))
    assert step.status == Status.OK
    assert step.u == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_pendulum_that_hangs_perfectly_still_is_swung_up(solver):
    simulator = classical("pendulum", solver)
    episode = episodes_from(simulator.spec, [0, 0, np.pi, 0], signals=[0.0], steps=250)
    assert np.cos(simulator.run(episode, trace=True).traces.x[0, -1, 2]) > 0.9


def test_limits_hold_at_stages_that_the_discount_has_made_weightless():
    problem = Problem("hasty", dt=0.1, horizon=200, episode_steps=20, discount=0.7)
    x, v = problem.state("x", Uniform(1, 2), bounds=(-0.1, None)), problem.state("v")
    u = problem.input("u")
    problem.ode(x=v, v=u + x)
    problem.cost(10 * (x + 1) ** 2 + 0.01 * u**2)
    spec = problem.finish()
    episodes = draw_episodes(spec, 1)
    runs = simulator_of(spec).run(episodes, trace=True)
    assert Status.INFEASIBLE not in runs.traces.status
    assert runs.control[0] == pytest.approx(closed_loop(spec, episodes, 0, 40).control, rel=0.02)
