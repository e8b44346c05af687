"""The limits that acados is posed in a way of its own, and what its statuses may claim."""

from functools import cache

import casadi as ca
import numpy as np
import pytest
from builds import simulator_of

from metampc import Problem, Uniform
from metampc.episodes.drawn import draw_episodes
from metampc.runtime import Status

HORIZON, RATE = 20, (-0.3, 0.2)


def move(x, u):
    return ca.vertcat(x[0] + 0.1 * x[1] + 0.005 * u[0], x[1] + 0.1 * (u[0] + u[1]))


def stage(x, u):
    return x[1] ** 2 + 0.1 * u[0] ** 2 + u[1] ** 2


@cache
def cart():
    """It must stop where tanh(pos) is `goal`. Only its first input has rate bounds."""
    problem = Problem("cart", dt=0.1, horizon=(1, HORIZON))
    x = problem.state("pos", Uniform(-0.5, 0.5)), problem.state("vel", bounds=(-0.7, 0.7))
    u = problem.input("a", bounds=(-2, 2), rate_bounds=RATE), problem.input("b", bounds=(-1, 1))
    goal = problem.signal("goal", Uniform(-0.5, 0.5))
    problem.discrete(pos=move(x, u)[0], vel=move(x, u)[1])
    problem.constraint("both", u[0] + u[1] <= 1.5)
    problem.constraint("there", ca.tanh(x[0]) == goal, terminal=True)
    problem.constraint("slow", x[1] ** 2 <= 0.01, terminal=True)
    problem.cost(stage(x, u))
    return simulator_of(problem.finish(), "acados")


def by_ipopt(start, goal, applied, low, high):
    opti = ca.Opti()
    x, inputs, cost = ca.DM(start), opti.variable(2, HORIZON), 0
    for k, u in enumerate(ca.horzsplit(inputs)):
        cost, x = cost + stage(x, u), move(x, u)
        opti.subject_to([opti.bounded(low, u, high), opti.bounded(-0.7, x[1], 0.7)])
        opti.subject_to(u[0] + u[1] <= 1.5)
        if k:
            opti.subject_to(opti.bounded(RATE[0], u[0] - inputs[0, k - 1], RATE[1]))
    first = np.clip(applied + np.array(RATE), low[0], high[0])
    opti.subject_to(opti.bounded(first[0], inputs[0, 0], first[1]))
    opti.subject_to([ca.tanh(x[0]) == goal, opti.bounded(-0.1, x[1], 0.1)])
    opti.minimize(cost)
    opti.solver("ipopt", {"print_time": False, "expand": True}, {"print_level": 0, "sb": "yes"})
    return opti.solve().value(inputs)[:, 0]


@pytest.mark.parametrize(
    ("start", "goal", "applied", "low", "high"),
    [
        ((0, 0), 0.7, 0, (-2, -1), (2, 1)),
        ((0.3, 0), -0.5, 0.4, (-2, -1), (2, 1)),
        ((0, 0), 0.4, 0, (-2, -0.05), (0.5, 0.05)),
        ((0, 0), 0.4, 0, (-2, 0), (2, 0)),  # an input that is switched off
        ((0, 0), 0.3, 1.8, (-1, -1), (0.6, 1)),  # the rate bounds have to give way
    ],
)
def test_rates_terminal_rows_and_bounds_at_run_time(start, goal, applied, low, high):
    controller = cart().controller()
    controller.fix_schedule(1, HORIZON)
    controller.step(start, [goal])  # leaves a plan that the new bounds outdate
    controller.set_input_bounds(low, high)
    controller.set_applied_input([applied, 0])
    step = controller.step(start, [goal])
    assert step.status == Status.OK
    assert step.u == pytest.approx(by_ipopt(start, goal, applied, low, high), abs=0.02)


def test_infeasible_is_said_only_of_a_solve_that_has_ended():
    controller = cart().controller()
    controller.fix_schedule(1, HORIZON)
    assert controller.step([0, 0], [0.95]).status == Status.INFEASIBLE  # too far at that speed
    statuses = set()
    for iterations in range(1, 12):
        controller.reset()
        controller.limit_iterations(iterations)
        statuses.add(controller.step([0, 0], [0.75]).status)
    assert statuses == {Status.BUDGET_SPENT, Status.OK}


def test_a_plan_that_is_stopped_by_numbers_that_are_not_finite_is_not_ok():
    problem = Problem("cliff", dt=0.1, horizon=5)
    x, y = problem.state("x", Uniform(-1, 0)), problem.state("y", Uniform(-1, 1))
    a, b = problem.input("a", bounds=(-1, 1)), problem.input("b", bounds=(-1, 1))
    edge = problem.signal("edge", 100.0)
    problem.discrete(x=x + a, y=y + b + ca.if_else(a > edge, ca.exp(1e3 + x), 0))
    problem.cost((x - 1) ** 2 + y**2 + 0.1 * (a**2 + b**2))
    controller = simulator_of(problem.finish(), "acados").controller()
    step = controller.step([-1, 1], [0.1])
    assert step.status != Status.OK or step.u[1] < -0.8
    controller.reset()
    assert controller.step([-1, 1], [100]).status == Status.OK


def test_a_limit_is_kept_that_costs_far_more_than_anything_else():
    problem = Problem("hurry", dt=0.02, horizon=25)
    x = problem.state("pos", Uniform(-1, 1)), problem.state("vel"), problem.state("acc")
    jerk = problem.input("jerk")
    problem.ode(pos=x[1], vel=x[2], acc=jerk)
    problem.cost(x[0] ** 2 + jerk**2)
    for index, state in enumerate(x):
        problem.constraint(f"rest{index}", state == 0, terminal=True)
    controller = simulator_of(problem.finish(), "acados", horizons=[25]).controller()
    a, b = np.eye(3) + np.diag([0.02, 0.02], 1), np.array([0.02**3 / 6, 0.02**2 / 2, 0.02])
    a[0, 2] = b[1]
    reach = np.array([np.linalg.matrix_power(a, 24 - k) @ b for k in range(25)]).T
    for start in (1, 0.01):  # beside the jerk, the position costs next to nothing
        controller.reset()
        step = controller.step([start, 0, 0])
        assert (step.status, step.iterations < 10) == (Status.OK, True)
        assert step.u[0] == pytest.approx((np.linalg.pinv(reach) @ [-start, 0, 0])[0], rel=0.01)


def test_an_input_that_is_dear_only_through_the_model_does_not_chatter():
    problem = Problem("heater", dt=1.0, horizon=20, episode_steps=30)
    done, heat = problem.state("done", 0.0), problem.state("heat", 0.9, bounds=(None, 1))
    current = problem.input("current", bounds=(0, 3))
    problem.discrete(done=done + 1e-3 * current, heat=0.98 * heat + 0.02 * current**2)
    problem.cost(100 * (done - 1) ** 2)
    simulator = simulator_of(problem.finish(), "acados", horizons=[20])
    traces = simulator.run(draw_episodes(simulator.spec, 1), trace=True).traces
    assert not traces.status.any()
    assert traces.u[0, -10:] == pytest.approx(1, abs=0.02)  # which holds the heat at its limit


@pytest.mark.parametrize("solver", ["acados", "riccati"])
def test_a_warm_plan_leaves_the_tip_of_a_cone(solver):
    problem = Problem("press", dt=0.1, horizon=6)
    x, goal = problem.state("x", Uniform(-1, 1)), problem.signal("goal", Uniform(-1, 1))
    side, normal = problem.input("side", bounds=(-3, 3)), problem.input("normal", bounds=(0, 3))
    problem.discrete(x=x + 0.1 * side)
    problem.constraint("cone", side**2 <= (0.5 * normal) ** 2)
    problem.cost(10 * (x - goal) ** 2 + 0.1 * side**2 + normal)
    controller = simulator_of(problem.finish(), solver, horizons=[6]).controller()
    for goal in (1, -1, 1, -1):
        for _ in range(8):  # too small an error to be worth any normal force
            assert controller.step([0.01], [0]).u == pytest.approx([0, 0], abs=0.02)
        for _ in range(2):
            step = controller.step([0.01], [goal])
            assert step.status == Status.OK
            assert step.u == pytest.approx([1.5 * goal, 3], abs=0.02)
