"""Limits that read the input hold for every input that a step returns, wherever it comes from."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from builds import simulator_of

from metampc import Problem, Uniform
from metampc.bundle.tuning import classical_tuning
from metampc.runtime import Source

RATE = 1.5


@cache
def thruster():
    """A circle whose radius is a signal, cut by a narrow wedge that leaves the origin out."""
    problem = Problem("thruster", dt=0.1, horizon=8, episode_steps=30)
    x, y = (problem.state(name, Uniform(-3, 3)) for name in "xy")
    a, b = problem.input("a"), problem.input("b", bounds=(-4, 4))
    c = problem.input("c", bounds=(-5, 5), rate_bounds=(-RATE, RATE))
    radius = problem.signal("radius", Uniform(2, 3))
    problem.ode(x=a - 1 - 0.1 * x**3, y=b + c - y)
    problem.constraint("circle", a**2 + b**2 <= radius**2)
    problem.constraint("above", b <= 0.3 * (a - 0.5))
    problem.constraint("below", b >= -0.3 * (a - 0.5))
    problem.cost(10 * (x**2 + y**2) + 0.01 * ((a - 1) ** 2 + b**2 + c**2))
    return problem.finish()


@pytest.mark.parametrize(("solver", "budget"), [("riccati", 0), ("riccati", 30_000), ("acados", 0)])
def test_every_input_keeps_the_limits_on_the_inputs(solver, budget):
    spec, rng = thruster(), np.random.default_rng(0)
    tuning = replace(classical_tuning(spec), budget=budget)
    controller = simulator_of(spec, solver, tuning).controller()
    controller.limit_iterations(1)
    controller.fix_schedule(every=12)
    previous, sources, on_circle = 0.0, set(), 0
    for step in range(1200):
        radius = rng.uniform(0.8, 3)
        x = rng.normal(size=2) * 10.0 ** rng.uniform(-1, 1) + (np.nan if step % 100 > 90 else 0)
        if step % 100 < 30:
            controller.deny_solve()
        result = controller.step(x, [radius])
        a, b, c = result.u
        assert np.hypot(a, b) <= radius * (1 + 1e-6)
        assert abs(b) <= 0.3 * (a - 0.5) + 1e-6
        assert abs(c - previous) <= RATE * (1 + 1e-6)
        previous = c
        sources.add(result.source)
        on_circle += np.hypot(a, b) > 0.99 * radius
    assert sources == set(Source) and on_circle > 100


def test_the_lqrs_input_is_the_nearest_one_on_the_circle():
    """The same problem without the circle says what the LQR wanted."""

    def steady_input(limited):
        problem = Problem("disc", dt=0.1, horizon=3, episode_steps=5)
        x, y = (problem.state(name, Uniform(-1, 1)) for name in "xy")
        a, b = (problem.input(name, bounds=(-1000, 1000), scale=1.0) for name in "ab")
        problem.ode(x=a, y=b)
        problem.cost(x**2 + 4 * y**2 + 0.1 * (a**2 + b**2))
        if limited:
            problem.constraint("circle", a**2 + b**2 <= 1)
        controller = simulator_of(problem.finish()).controller()
        controller.deny_solve()
        return controller.step([20.0, -7.0]).u

    wanted = steady_input(False)
    assert np.hypot(*wanted) > 30
    np.testing.assert_allclose(steady_input(True), wanted / np.hypot(*wanted), atol=1e-3)
