"""Models on the edge of their domain, in the controller and in the simulated plant."""

from dataclasses import replace
from functools import cache

import casadi as ca
import numpy as np
import pytest
from builds import SOLVERS, classical, episodes_from, simulator_of

from metampc import Problem, Uniform
from metampc.bundle.tuning import classical_tuning
from metampc.codegen.model.expressions import expressions
from metampc.runtime import Status
from metampc.spec.causes import causes, is_limit
from metampc.spec.edges import held, softened, within_domain
from metampc.spec.symbolic import local_model

# Of two states that start at 0.5: the function, a point on its edge, and its slope's sign in a.
EDGES = {
    "root": (lambda a, b: ca.sqrt(a), (0, 0), 1),
    "small power": (lambda a, b: a**0.3, (0, 0), 1),
    "large power": (lambda a, b: a**1.5, (0, 0), 0),
    "power of a size": (lambda a, b: ca.fabs(a) ** 1.5, (0, 0), 0),
    "state as exponent": (lambda a, b: a ** (b + 0.5), (0, 0), 1),
    "difference": (lambda a, b: ca.sqrt(2 * (a - b + 0.25)), (0.25, 0.5), 1),
    "signed root": (lambda a, b: 2 * ca.sign(a) * ca.sqrt(3 * ca.fabs(a)), (0, 0), 1),
    "copysign": (lambda a, b: ca.copysign(ca.sqrt(ca.fabs(a)), a), (0, 0), 1),
    "root below": (lambda a, b: a / (2 * ca.sqrt(ca.fabs(a))), (0, 0), 1),
    "own maximum": (lambda a, b: ca.sqrt(ca.fmax(a, 0)), (0, 0), 1),
    "branches": (lambda a, b: ca.if_else(a >= 0, ca.sqrt(a), -ca.sqrt(-a)), (0, 0), 1),
    "norm": (lambda a, b: ca.sqrt(a**2 + 2 * b**2), (0, 0), 0),
    "hypot": (lambda a, b: ca.hypot(a, b), (0, 0), 0),
    "direction": (lambda a, b: a / ca.norm_2(ca.vertcat(a, b)), (0, 0), 1),
    "over its size": (lambda a, b: a / ca.fabs(a), (0, 0), 1),
    "entropy": (lambda a, b: a * ca.log(a), (0, 0), -1),
    "asin": (lambda a, b: ca.asin(a), (1, 0), 1),
    "acos": (lambda a, b: ca.acos(a), (-1, 0), -1),
    "acosh": (lambda a, b: ca.acosh(1 + a), (0, 0), 1),
    "atan2": (lambda a, b: ca.atan2(a, b), (0, 0), 1),
    "slip": (lambda a, b: ca.atan(a / b), (0, 0), 1),
}


@cache
def _plain():
    problem = Problem("plain", dt=0.1, horizon=3, episode_steps=3)
    a, b = (problem.state(name, 0.5, scale=0.5) for name in "ab")
    u = problem.input("u", bounds=(-1, 1))
    problem.discrete(a=u, b=b / 2 + 0.25)
    problem.constraint("limit", a <= 10)
    problem.cost((a - 0.5) ** 2)
    return problem.finish()


def _everywhere(function):
    """With the function in the dynamics, the costs and a constraint."""
    spec = _plain()
    x, u, s, p = (ca.SX.sym("v", size) for size in spec.dynamics.inputs)
    value, graph = function(x[0], x[1]), type(spec.dynamics)
    return replace(
        spec,
        dynamics=graph.of([x, u, s, p], [ca.vertcat(value, u)]),
        stage_cost=graph.of([x, u, s, p], [value + u**2]),
        terminal_cost=graph.of([x, s, p], [(value - 1) ** 2]),
        constraint_values=graph.of([x, u, s, p], [value]),
    )


@pytest.mark.parametrize("name", EDGES)
def test_values_and_derivatives_are_finite_and_useful_on_an_edge(name):
    function, edge, direction = EDGES[name]
    spec = _everywhere(function)
    model = expressions(spec, classical_tuning(_plain()))
    z = ca.vertcat(model.x, model.u)
    values = ca.vertcat(model.next_state[0], model.stage, model.constraints)
    bending = ca.hessian(model.constraints, z)[0]
    results = [values, ca.jacobian(values, z), model.stage_hessian, model.terminal_hessian, bending]
    evaluate = ca.Function("f", [z], results)
    for nudge in (-0.1, -1e-9, 1e-9, 0):
        found = [part.full() for part in evaluate([edge[0] + nudge, edge[1], 0])]
        assert all(abs(part).max() < 1e30 for part in found)
        for hessian in found[2:4]:
            assert np.linalg.eigvalsh(hessian).min() >= -1e-9 * (1 + abs(hessian).max())
    assert direction == 0 or (direction * found[1][:, 0] > 1).all()
    plant, exact = held(spec).dynamics, float(function(ca.DM(0.4), ca.DM(0.3)))
    assert evaluate([0.4, 0.3, 0])[0].nonzeros() == pytest.approx([exact] * 3, rel=1e-3)
    assert float(evaluate([0.4, 0.3, 0])[0][0]) == pytest.approx(exact, rel=1e-6)
    assert float(plant([0.4, 0.3], 0, [], [])[0]) == pytest.approx(exact, rel=1e-12)
    assert np.isfinite(plant(edge, 0, [], []).full()).all()


@pytest.mark.parametrize(
    "function",
    [
        lambda a, b: ca.sqrt(1 + a**2) + ca.log(2 + ca.cos(b)),
        lambda a, b: ca.log(1 + ca.exp(a)) + 2**b + ca.asin(0.5 * ca.sin(a)),
        lambda a, b: ca.atan2(a, 1.0) + ca.hypot(b, 0.1) + a / b + ca.fabs(a),
    ],
)
def test_a_function_that_cannot_reach_an_edge_is_left_alone(function):
    spec = _everywhere(function)
    assert softened(spec).dynamics is held(spec).dynamics is spec.dynamics


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_valve_opens_again_from_an_input_of_zero(solver):
    controller = classical("valve", solver).controller()
    assert controller.step([3], [[0.3]]).u == pytest.approx([0], abs=1e-3)
    opened = controller.step([0], [[1.5]])
    assert (opened.status, opened.u[0]) == (Status.OK, pytest.approx(4, abs=0.01))


def test_a_discrete_tank_is_emptied_and_no_more():
    problem = Problem("tank", dt=1, horizon=30, episode_steps=5)
    level, pump = problem.state("level", Uniform(0, 1)), problem.input("pump", bounds=(0, 0.2))
    problem.discrete(level=level + pump - 0.1 * ca.sqrt(level))
    problem.cost((level - 0.5) ** 2)
    spec = problem.finish()
    for start, wanted in ((0, 0), (0.005, 0), (0.04, 0.02)):
        following, slopes, _, _ = local_model(spec)(start, 0, [])
        assert float(following) == pytest.approx(wanted, abs=1e-12)
        assert abs(float(slopes[0])) <= 1
    assert float(ca.evalf(ca.substitute(within_domain(spec, level, ca.SX(0, 1)), level, -1))) == 0


def test_a_cost_of_sizes_and_norms_is_solved():
    problem = Problem("fuel", dt=0.2, horizon=10, episode_steps=5)
    names = ("x", "y", "z")
    position = ca.vertcat(*(problem.state(name, Uniform(-2, 2)) for name in names))
    push = ca.vertcat(*(problem.input(f"push_{name}", bounds=(-2, 2)) for name in names))
    problem.ode(**dict(zip(names, ca.vertsplit(push), strict=True)))
    problem.cost(ca.sumsqr(position) + ca.norm_2(push[:2]) + ca.fabs(push[2]))
    controller = simulator_of(problem.finish()).controller()
    # A push pays while 2 * 9 * 0.2 times the distance that it leaves exceeds its price of 1.
    for distance in (0, 0.2, 0.5):
        controller.reset()
        step = controller.step([0.6 * distance, -0.8 * distance, distance])
        size = max(distance - 1 / 3.6, 0) / 0.2
        assert step.status == Status.OK
        assert step.u == pytest.approx([-0.6 * size, 0.8 * size, -size], abs=0.06)


@cache
def _tanks():
    """Two tanks in a row, which the controller wants empty, and a state that can run away."""
    problem = Problem("tanks", dt=0.3, horizon=5, episode_steps=40)
    upper, lower = problem.state("upper", Uniform(0, 1)), problem.state("lower", Uniform(0, 1))
    spare, wild = problem.state("spare"), problem.state("wild", bounds=(-1.1, None))
    pump = problem.input("pump", bounds=(0, 1), rate_bounds=(-0.25, 0.25), initial=0)
    problem.ode(upper=pump - ca.sqrt(upper), lower=ca.sqrt(upper) - 0.5 * ca.sqrt(lower))
    problem.ode(spare=wild - spare, wild=wild**3 - wild)
    problem.constraint("last", lower <= 0.01, terminal=True)
    problem.cost(upper + lower + pump)
    return simulator_of(problem.finish())


class _Inputs:
    """Stands in for the controller."""

    def __init__(self, *inputs):
        self.inputs, self.controller = inputs, _tanks().controller()

    def start(self, seed):
        self.left = list(self.inputs)

    def step(self, x, signals):
        u = self.left.pop(0) if self.left else 0.0
        return replace(self.controller.step(x, signals), u=np.array([u])), [0] * 4


def _run(start, *inputs, noise=0.0):
    episodes = episodes_from(_tanks().spec, start)
    pushes = np.zeros_like(episodes.process_noise) + np.array([noise, 0, 0, 0])
    return _tanks().run_with(replace(episodes, process_noise=pushes), _Inputs(*inputs))


def test_a_tank_drains_to_zero_and_stays_there():
    runs = _run([1, 0.5, 0, 0])
    levels, time = runs.traces.x[0, :, :2], 0.3 * np.arange(41)
    assert levels[:, 0] == pytest.approx(np.maximum(1 - time / 2, 0) ** 2, abs=1e-5)
    assert (levels >= 0).all()
    assert levels[-5:] == pytest.approx(0, abs=1e-9)
    assert runs.cause[0] == 0  # although the terminal row was broken on the way
    assert (_run([0, 0, 0, 0], noise=-0.01).traces.x[0, :, 0] == 0).all()


@pytest.mark.parametrize(
    ("start", "inputs", "cause", "limit"),
    [
        ([0, 0, 0, 3], (), "the state wild is not finite", False),
        ([0, 0, 0, -1.05], (), "wild >= -1.1", True),
        ([0, 0, 0, 0], (0.25, 0.5, 0.2), "the rate bound of pump", True),
    ],
)
def test_the_plant_says_why_an_episode_ended(start, inputs, cause, limit):
    spec, runs = _tanks().spec, _run(start, *inputs)
    assert runs.violated[0]
    assert np.isfinite(runs.control[0])
    assert (causes(spec)[runs.cause[0] - 1], is_limit(spec, runs.cause[0])) == (cause, limit)
