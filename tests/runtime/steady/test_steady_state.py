"""The generated steady state and its gain, against closed forms and SciPy."""

import casadi as ca
import numpy as np
import pytest
import scipy.linalg
from builds import SOLVERS, classical, simulator_of, spec_of
from scipy.optimize import minimize
from steady_program import SteadyProgram

from metampc import Problem, Uniform
from metampc.runtime import Source, Status
from metampc.spec.lqr import initial_weights
from metampc.spec.symbolic import local_model


def test_a_saturating_plant_holds_the_nearest_state_and_says_so():
    problem = Problem("saturating", dt=0.1, horizon=10)
    x, u = problem.state("x"), problem.input("u", bounds=(-3, 3))
    want = problem.signal("want", Uniform(-0.8, 0.8))
    problem.ode(x=-x + ca.tanh(u))
    problem.cost((x - want) ** 2 + 0.01 * u**2)
    problem.steady_state(x=want)
    controller = simulator_of(problem.finish()).controller()
    controller.fix_schedule(every=1000, horizon=1)
    controller.step([0], [0])
    for want, top, held in ((1.5, 3, 3), (0.5, 3, np.arctanh(0.5)), (-1.5, 3, -3), (0.5, 0.2, 0.2)):
        controller.set_input_bounds([-3], [top])
        for _ in range(2):  # new bounds bring one solve
            step = controller.step([np.tanh(held)], [want])
        assert (step.source, step.unreachable) == (Source.STEADY, abs(held) == top)
        assert step.u[0] == pytest.approx(held, abs=2e-3)


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_quadruple_tank_rests_at_its_operating_point(solver):
    step = (
        classical("quadtank", solver)
        .controller()
        .step([0.124, 0.127, 0.018, 0.014], [0.124, 0.127])
    )
    assert step.status == Status.OK
    assert step.u == pytest.approx([2.95, 2.96], abs=0.03)


@pytest.mark.parametrize("precision", ["float", "double"])
def test_a_valve_is_followed_to_both_ends_of_its_range(tmp_path, precision):
    wants = np.array([0.4, 1.2, 0.05, 0.0, 3.0, 1.9])
    found = SteadyProgram(spec_of("valve"), tmp_path, precision)(wants)
    flows = np.linspace(0, 2, 20001)
    best = flows[np.argmin(10 * (flows - wants[:, None]) ** 2 + 0.01 * flows**4, axis=1)]
    assert found.x[:, 0] == pytest.approx(best, abs=2e-3)
    assert found.u[:, 0] == pytest.approx(best**2, abs=2e-3)
    assert found.unreachable.tolist() == [False, False, False, False, True, False]


def test_levels_that_need_a_pump_to_suck_get_the_nearest_with_that_pump_off(tmp_path):
    found = SteadyProgram(spec_of("quadtank"), tmp_path)([[0.01, 0.18], [0.124, 0.127]])
    # With the first pump off, h1 = ratio * h2.
    ratio = (0.4 / 0.6 * 0.057 / 0.071) ** 2
    h2 = (0.18 + ratio * 0.01) / (1 + ratio**2)
    assert found.x[:, :2] == pytest.approx(np.array([[ratio * h2, h2], [0.124, 0.127]]), abs=2e-4)
    assert found.u[0, 0] == pytest.approx(0, abs=0.02)
    assert found.unreachable.tolist() == [True, False]


def test_a_second_input_takes_over_where_the_first_is_spent(tmp_path):
    problem = Problem("heaters", dt=1, horizon=5)
    heat, want = problem.state("heat"), problem.signal("want", Uniform(0, 1))
    cheap, dear = problem.input("cheap", bounds=(0, 5)), problem.input("dear", bounds=(0, 2))
    problem.constraint("fuse", cheap <= 1)
    problem.ode(heat=0.1 * (cheap + dear - heat))
    problem.cost((heat - want) ** 2 + 0.01 * cheap**2 + 0.09 * dear**2)
    problem.steady_state(heat=want)
    found = SteadyProgram(problem.finish(), tmp_path)([1, 2.5, 4])
    assert found.u == pytest.approx(np.array([[0.9, 0.1], [1, 1.5], [1, 2]]), abs=2e-3)
    assert found.unreachable.tolist() == [False, False, True]


@pytest.fixture(scope="module")
def motor(tmp_path_factory):
    return SteadyProgram(spec_of("pmsm"), tmp_path_factory.mktemp("motor"))


def _weakened(speed, wanted):
    """The motor's cheapest currents within its voltage limit."""

    def volts(i):
        return np.array(
            [0.15 * i[0] - speed * 6e-4 * i[1], 0.15 * i[1] + speed * (4e-4 * i[0] + 0.015)]
        )

    limit = {"type": "ineq", "fun": lambda i: 48**2 / 3 - sum(volts(i) ** 2)}
    return minimize(
        lambda i: sum((i - wanted) ** 2 + 1e-4 * volts(i) ** 2), [0, 0], constraints=limit
    ).x


def _gain(spec, x, u, signals):
    a, b = np.hsplit(local_model(spec)(x, u, signals)[1].full(), [spec.nx])
    q, r = initial_weights(spec)
    s = scipy.linalg.solve_discrete_are(a, b, q, r)
    return np.linalg.solve(r + b.T @ s @ b, b.T @ s @ a)


def test_a_motors_steady_state_and_gain_follow_its_speed(motor):
    givens = np.array([[0, 0, 15], [1500, -5, -15], [1500, 0, 15], [3000, 0, 15], [-900, 0, 3]])
    found = motor(givens)
    assert found.unreachable.tolist() == [False, False, True, True, False]
    for signals, x, u, gain in zip(givens, found.x, found.u, found.gain, strict=True):
        assert x[:2] == pytest.approx(_weakened(signals[0], signals[1:]), abs=0.02)
        assert gain == pytest.approx(_gain(motor.spec, x, u, signals), abs=5e-3)


def test_one_iteration_for_each_step_keeps_up_with_givens_that_never_rest(motor):
    givens = np.linspace([0, 0, 15], [2500, 0, 15], 5000)
    found = motor(givens, iterations=1)
    for row in (2000, 4999):
        assert found.x[row, :2] == pytest.approx(_weakened(givens[row, 0], [0, 15]), abs=0.2)
        wanted = _gain(motor.spec, found.x[row], found.u[row], givens[row])
        assert found.gain[row] == pytest.approx(wanted, abs=0.15)


def test_after_a_spell_out_of_reach_the_steady_state_is_exact_and_cheap_again(motor):
    found = motor(np.linspace([1600, 0, 15], [1200, 0, 15], 200))
    assert (found.unreachable[0], found.unreachable[-1]) == (True, False)
    assert found.iterations[-10:].max() <= 3


def test_the_examples_carry_neither_a_search_nor_a_schedule():
    for name in ("pendulum", "crane", "quadrotor"):
        assert (spec_of(name).steady.aim, spec_of(name).steady.scheduled) == (None, False)
