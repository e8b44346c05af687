"""The turn on which angle states and angle signals are posed, in the score."""

import csv
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from builds import CASES, SOLVERS, classical, episodes_from, spec_of

from metampc import Problem, Uniform
from metampc.codegen.model.angles import angle_centres, signal_centres
from metampc.spec.points import symbols


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_reference_that_wraps_costs_what_it_does_unwrapped(solver):
    with (CASES / "heading.csv").open() as file:
        wrapped = np.array([[float(row["want"])] for row in csv.DictReader(file)])
    episodes = episodes_from(spec_of("heading"), [2, 0.5], [2, 0.5])
    both = np.array([wrapped, np.unwrap(wrapped, axis=0)])
    runs = classical("heading", solver).run(replace(episodes, signals=both))
    assert runs.control[0] == pytest.approx(runs.control[1], rel=1e-3)
    assert runs.control[0] < 4


def _centres(write, signals, bounds=None):
    problem = Problem("turning", dt=0.1, horizon=5, episode_steps=5)
    yaw = problem.state("yaw", Uniform(-1, 1), angle=True, bounds=bounds)
    rate, torque = problem.state("rate"), problem.input("torque", bounds=(-1, 1))
    first, second = (problem.signal(n, Uniform(-1, 1), angle=True) for n in ("first", "second"))
    problem.ode(yaw=rate, rate=torque + 2)  # which has no steady state to centre on
    problem.cost(write(problem, yaw, rate, first, second) + torque**2)
    spec = problem.finish()
    x, _, s = symbols(spec)
    found = ca.Function("f", [x, s], [angle_centres(spec, x, s)[0], signal_centres(spec, x, s)])
    return ca.vertcat(*found([0, 0], signals)).nonzeros()


def _docking(problem, yaw, rate, first, second):
    problem.constraint("home", yaw == first, terminal=True)
    return rate**2


@pytest.mark.parametrize(
    ("write", "bounds", "centres"),
    [
        (lambda _, yaw, rate, a, b: (yaw - a) ** 4 + yaw * rate, None, [7, 7, -3]),
        (lambda _, yaw, rate, a, b: ca.fabs(2 * (a + b - yaw)), None, [4, 7, -3]),
        (lambda _, yaw, rate, a, b: (yaw - a) ** 2 + (yaw - b - 1) ** 2, None, [7, 7, 6]),
        (lambda _, yaw, rate, a, b: (yaw - a) ** 2, (-1, 2), [0.5, 0.5, -3]),
        (_docking, None, [7, 7, -3]),
    ],
)
def test_an_angle_is_centred_on_what_it_is_compared_with(write, bounds, centres):
    assert _centres(write, [7, -3], bounds) == pytest.approx(centres)
