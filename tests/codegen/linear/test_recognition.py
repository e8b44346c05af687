"""Which problems get the linear solver. A wrong yes would give wrong inputs with the status OK."""

from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from builds import spec_of

from metampc import Problem, Uniform
from metampc.bundle.network import Layer, Network
from metampc.bundle.tuning import classical_tuning
from metampc.codegen.linear.sources import MAX_UNKNOWNS, is_linear_export, takes_linear_path
from metampc.codegen.sources import controller_sources
from metampc.export import choose_build


def cart(force=lambda x, u, s: u, cost=None, limit=None, horizon=10, runaway=0):
    problem = Problem("cart", dt=0.1, horizon=horizon, substeps=1)
    x, v = problem.state("x", Uniform(-1, 1)), problem.state("v", Uniform(-1, 1))
    u, s = problem.input("u", bounds=(-2, 2)), problem.signal("s", Uniform(0.5, 1))
    problem.ode(x=v, v=runaway * x + force(x, u, s))
    problem.cost(v**2 + (cost(x, u, s) if cost else x**2 + u**2))
    if limit:
        problem.constraint("limit", limit(x, u, s) <= 5)
    return problem.finish()


def is_linear(spec):
    return takes_linear_path(spec, classical_tuning(spec))


LINEAR = {
    "any function of a signal": {"force": lambda x, u, s: u / 3 + ca.sin(s) * ca.floor(4 * s)},
    "a product of linear terms": {"cost": lambda x, u, s: (x - s) * (x + u) + ca.power(u, 2)},
    "a moving limit": {"limit": lambda x, u, s: x + u + ca.sqrt(s)},
    "an unstable plant": {"runaway": 10},
}
NOT_LINEAR = {
    "dry friction, whose slope is zero": {"force": lambda x, u, s: u - 0.1 * ca.sign(x)},
    "a switch": {"force": lambda x, u, s: ca.if_else(x > 0, u, 2 * u)},
    "a signal in a gain": {"force": lambda x, u, s: s * u},
    "a gain that steps with a signal": {"force": lambda x, u, s: ca.if_else(s > 0.7, u, 2 * u)},
    "a signal in a weight": {"cost": lambda x, u, s: s * x**2 + u**2},
    "a step in the cost": {"cost": lambda x, u, s: x**2 + u**2 + (x > 0.5)},
    "a fourth power": {"cost": lambda x, u, s: x**4 + x**2 + u**2},
    "a curved limit": {"limit": lambda x, u, s: x**2 + u**2},
    "an input that costs nothing": {"cost": lambda x, u, s: x**2},
    "a cost that is nearly linear": {"cost": lambda x, u, s: x**2 + u + 1e-7 * u**2},
    "a plant that runs away too fast for float": {"runaway": 100, "horizon": 30},
    "factors that would be too large": {"horizon": MAX_UNKNOWNS + 1},
}


@pytest.mark.parametrize("name", LINEAR)
def test_a_linear_problem_is_recognised(name):
    assert is_linear(cart(**LINEAR[name]))


@pytest.mark.parametrize("name", NOT_LINEAR)
def test_any_other_is_left_to_the_general_solver(name):
    assert not is_linear(cart(**NOT_LINEAR[name]))


@pytest.mark.parametrize("name", ["foot", "pmsm"])
def test_cones_and_speeds_in_the_matrices_are_not_linear(name):
    assert not is_linear(spec_of(name))


def test_a_terminal_network_is_not_quadratic():
    spec = cart()
    network = Network(np.zeros(3), (Layer(np.ones((1, 3)), np.zeros(1), "tanh"),))
    tuning = replace(classical_tuning(spec), terminal_network=network)
    assert not takes_linear_path(spec, tuning)


def test_only_the_horizons_that_are_kept_count():
    spec = cart(horizon=MAX_UNKNOWNS + 20)
    for horizons, expected in ((None, False), ([10, 20], True)):
        build = choose_build(spec, "riccati", horizons=horizons)
        assert is_linear_export(controller_sources(spec, classical_tuning(spec), build)) == expected
