"""What is worked out for the user: the steady state, scales and substeps."""

from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
import scipy.linalg
from builds import spec_of

from metampc import Normal, Problem, Uniform
from metampc.episodes.drawn import draw_episodes
from metampc.spec.lqr import initial_weights, steady_linearisation, steady_lqr
from metampc.spec.symbolic import scales


def test_the_steady_input_is_solved_for():
    assert spec_of("quadrotor").steady.u == pytest.approx([9.81 / 4] * 4)
    assert [entry.safe for entry in spec_of("quadrotor").inputs] == pytest.approx([9.81 / 4] * 4)


def test_among_many_equilibria_the_cheapest_is_taken():
    # With stock = 1 - effort the cost is 0.3 - e + 1.15 e^2.
    assert spec_of("fishery").steady.u == pytest.approx([1 / 2.3])


def test_the_upright_equilibrium_is_found_unaided():
    problem = Problem("swing", dt=0.05)
    angle, rate = problem.state("angle", np.pi, angle=True), problem.state("rate")
    torque = problem.input("torque", bounds=(-2, 2))
    problem.ode(angle=rate, rate=9.81 * ca.sin(angle) + torque)
    problem.cost(1 - ca.cos(angle) + 0.1 * rate**2 + 0.01 * torque**2)
    steady = problem.finish().steady
    assert np.cos(steady.x[0]) == pytest.approx(1)
    assert steady.u == pytest.approx([0], abs=1e-6)


@pytest.mark.parametrize(("name", "words"), [("car", "no steady state"), ("robot", "stabilised")])
def test_a_missing_steady_state_is_said(name, words):
    spec = spec_of(name)
    assert spec.steady is None
    assert words in spec.notes[0]


def test_a_steady_state_beyond_the_inputs_reach_is_the_nearest():
    problem = Problem("heater", dt=1)
    heat, power = problem.state("heat", 20), problem.input("power", bounds=(0, 1))
    problem.ode(heat=power - 0.1 * (heat - 20))
    problem.cost((heat - 80) ** 2)
    problem.steady_state(heat=80)
    spec = problem.finish()
    assert spec.steady.x + spec.steady.u == pytest.approx((30, 1))
    assert "input power cannot go above 1" in spec.notes[0]
    assert spec.inputs[0].safe == 0


def _cart(metre=1.0, newton=1.0, money=1.0, **options):
    problem = Problem("cart", dt=0.1, horizon=20)
    x = problem.state("x", Uniform(metre, 2 * metre), **options)
    v, u = problem.state("v"), problem.input("u")
    problem.ode(x=v, v=u * metre / newton)
    problem.cost(money * ((x / metre) ** 2 + 0.1 * (u / newton) ** 2))
    return problem.finish()


@pytest.mark.parametrize("units", [(1e-6, 1e6, 1e-9), (1e7, 1e-5, 1e12)])
def test_scales_follow_the_units(units):
    plain, changed = _cart(), _cart(*units)
    factors = [units[0], units[0], units[1]]
    assert scales(changed) == pytest.approx(scales(plain) * factors, rel=0.02)
    assert changed.cost_scale == pytest.approx(plain.cost_scale * units[2], rel=0.02)


def test_the_users_scale_and_tolerance_are_kept():
    spec = _cart(scale=7.0, bounds=(-3, 3), tolerance=0.5)
    assert spec.states[0].scale == 7.0
    assert [row.tolerance for row in spec.constraints] == [0.5, 0.5]


def test_a_fast_mode_gets_substeps_enough():
    problem = Problem("motor", dt=0.01)
    current, speed = problem.state("current"), problem.state("speed", Uniform(50, 100))
    volts = problem.input("volts", bounds=(-24, 24))
    problem.ode(current=(volts - current - 0.1 * speed) / 1e-3, speed=50 * current)
    problem.cost(speed**2 + volts**2)
    spec = problem.finish()
    exact = scipy.linalg.expm(0.01 * np.array([[-1e3, -100], [50, 0]]))
    assert spec.substeps > 4
    assert steady_linearisation(spec)[0] == pytest.approx(exact, abs=2e-3)


def test_the_first_lqr_weights_are_the_papers():
    q, r = initial_weights(spec_of("pendulum"))
    expected = [[20, 0, 0, 0], [0, 1.5, 0, -0.1], [0, 0, 9.81, 0], [0, -0.1, 0, 0.1]]
    assert q == pytest.approx(np.array(expected))
    assert r == pytest.approx(np.array([[0.2]]))


@pytest.mark.parametrize("name", ["pendulum", "stage", "tanks"])
def test_the_steady_lqr_is_the_limit_of_the_recursion(name):
    spec = spec_of(name)
    (a, b), (q, r) = steady_linearisation(spec), initial_weights(spec)
    s = q
    for _ in range(3000):
        k = np.linalg.solve(r + b.T @ s @ b, b.T @ s @ a)
        s = q + k.T @ r @ k + (a - b @ k).T @ s @ (a - b @ k)
    assert steady_lqr(spec, q, r)[1] == pytest.approx(k, rel=1e-6)


def test_episodes_have_the_declared_distributions():
    problem = Problem("noisy", dt=1, episode_steps=20)
    x = problem.state("x", Normal(3, 0.5), process_noise=0.1, measurement_noise=0.3)
    ref = problem.signal("ref", Uniform(4, 6), every=10)
    problem.discrete(
        x=problem.parameter("a", 0.9, plant=Uniform(0.7, 0.8)) * x + problem.input("u")
    )
    problem.cost((x - ref) ** 2)
    drawn = draw_episodes(problem.finish(), 2000)
    assert (drawn.initial.mean(), drawn.initial.std()) == pytest.approx((3, 0.5), rel=0.05)
    assert drawn.process_noise.std() == pytest.approx(0.1, rel=0.02)
    assert drawn.measurement_noise.std() == pytest.approx(0.3, rel=0.02)
    assert drawn.plant_parameters.mean() == pytest.approx(0.75, rel=0.01)
    assert np.flatnonzero(np.diff(drawn.signals[0, :, 0])).tolist() == [9]


def test_no_seed_lets_training_meet_an_evaluation_episode():
    spec = replace(spec_of("pendulum"), episode_steps=1)
    starts = [
        draw_episodes(spec, 50, seed, purpose).initial[:, 1]
        for purpose in ("evaluation", "training", "validation")
        for seed in range(4)
    ]
    assert len(np.unique(starts)) == 600
    assert draw_episodes(spec, 10, first=40).initial[:, 1] == pytest.approx(starts[0][40:])
