"""terminal="lqr" makes a short horizon act as an endless one."""

import casadi as ca
import numpy as np
import pytest

from metampc import InputError, Problem, Uniform
from metampc.spec.symbolic import transition


def first_input(spec, x0, signals, horizon):
    """Of the MPC without limits, by Newton's method."""
    u = ca.SX.sym("u", spec.nu, horizon)
    x, cost, p, previous = ca.DM(x0), 0, spec.nominal_parameters, spec.inputs[0].initial
    for k in range(horizon):
        stage = spec.stage_cost(x, u[:, k], signals, p)
        stage += spec.inputs[0].rate_weight * (u[0, k] - previous) ** 2
        cost += spec.discount**k * stage
        x, previous = transition(spec, x, u[:, k], signals, p), u[0, k]
    cost += spec.discount**horizon * spec.terminal_cost(x, signals, p)
    local = ca.Function("f", [ca.vec(u)], [*ca.hessian(cost, ca.vec(u))])
    found = np.full(u.numel(), spec.steady.u[0])
    for _ in range(8):
        hessian, gradient = local(found)
        found -= np.linalg.solve(hessian.full(), gradient.full()).ravel()
    return found[: spec.nu]


def _spring(named=False, rate_weight=0.0, **options):
    """Holding it has a price, the cost has a cross term, and the units are far apart."""
    problem = Problem("spring", dt=0.2, horizon=1, **options)
    x, v = problem.state("x", Uniform(-1e-4, 1e-4)), problem.state("v")
    u, want = problem.input("u", rate_weight=rate_weight), problem.signal("want", Uniform(0, 1))
    problem.ode(x=1e-4 * v, v=1e-3 * u - 1e4 * x - 0.3 * v)
    problem.cost((1e4 * x - want) ** 2 + 0.3 * (1e-3 * u + 0.5 * v) ** 2, terminal="lqr")
    if named:
        problem.steady_state(x=1e-4 * want)
    return problem.finish()


@pytest.mark.parametrize("options", [{}, {"named": True}, {"discount": 0.9}])
def test_one_stage_gives_the_input_of_an_endless_horizon(options):
    spec = _spring(**options)
    for x0, want in (([1e-4, -0.5], 0.9), ([0, 0], -3)):
        endless = first_input(spec, x0, want, 80)
        assert first_input(spec, x0, want, 1) == pytest.approx(endless, rel=1e-4)


def test_with_a_rate_weight_a_few_stages_come_close():
    spec = _spring(rate_weight=1e-7)
    endless = first_input(spec, [1e-4, -0.5], 0.9, 80)
    assert first_input(spec, [1e-4, -0.5], 0.9, 3) == pytest.approx(endless, rel=0.02)


def test_it_follows_a_steady_state_and_a_model_that_move_with_the_signals():
    problem = Problem("drive", dt=0.1, horizon=1)
    x, y = problem.state("x", Uniform(0, 1)), problem.state("y")
    u, want = problem.input("u"), problem.signal("want", Uniform(0, 2))
    problem.ode(x=y + y**3 - x, y=u - problem.signal("loss", Uniform(0, 4)) * y)
    problem.cost((x - want) ** 2, terminal="lqr")
    problem.steady_state(x=want)
    spec = problem.finish()
    for y0, loss in ((0.2, 0.5), (0.95, 3.5)):
        rest = np.array([y0 + y0**3, y0])
        assert first_input(spec, rest, [rest[0], loss], 1) == pytest.approx(loss * y0, abs=0.05)


def test_it_is_refused_where_there_is_no_steady_state():
    problem = Problem("timed", dt=1)
    x = problem.state("x")
    problem.state("time")
    problem.ode(x=problem.input("u"), time=1)
    problem.cost(x**2, terminal="lqr")
    with pytest.raises(InputError, match=r"test_terminal_cost.py:\d+: .*time keeps moving"):
        problem.finish()
