"""Textbook plants of many kinds, written as a user would: no scale or solver option is set."""

import casadi as ca
import numpy as np
from casadi import cos, exp, sin, sqrt

from metampc import Problem, Uniform


def reactor():
    """An exothermic stirred tank, held at its unstable steady state; the temperature is limited."""
    problem = Problem("reactor", dt=0.05, horizon=20, episode_steps=50)
    c = problem.state("concentration", Uniform(0.8, 0.9))
    t = problem.state("temperature", Uniform(320, 328), bounds=(None, 356))
    coolant = problem.input("coolant", bounds=(250, 350), rate_weight=1e-5)
    reaction = 7.2e10 * exp(-8750 / t) * c
    heat = 350 - t + 5e4 / 239 * reaction + 5e4 / 23900 * (coolant - t)
    problem.ode(concentration=1 - c - reaction, temperature=heat)
    problem.cost(100 * (c - 0.5) ** 2 + 1e-3 * (t - 350) ** 2)
    problem.steady_state(concentration=0.5)
    return problem


def tanks():
    """The steady state needs an input, and moves nonlinearly with two signals. SI units."""
    problem = Problem("tanks", dt=5, horizon=20, episode_steps=60)
    upper = problem.state("upper", Uniform(0.05, 0.1), bounds=(0, 0.3))
    lower = problem.state("lower", Uniform(0.05, 0.1))
    pump = problem.input("pump", bounds=(0, 4e-5), rate_weight=1e7)
    level = problem.signal("level", Uniform(0.2, 0.26), every=30)
    leak = problem.signal("leak", Uniform(0, 1e-6))
    flow, out = (7.1e-6 * sqrt(2 * 9.81 * h) for h in (upper, lower))
    problem.ode(upper=(pump - flow) / 2.8e-3, lower=(flow - out - leak) / 2.8e-3)
    problem.cost(1e3 * (lower - level) ** 2)
    problem.steady_state(lower=level)
    return problem


def car():
    """It never stands still, and passes an obstacle: a constraint that is not convex."""
    problem = Problem("car", dt=0.1, horizon=25, episode_steps=60)
    x, y = problem.state("x"), problem.state("y", Uniform(0.2, 0.5), bounds=(-3.5, 3.5))
    heading = problem.state("heading", Uniform(-0.05, 0.05), angle=True)
    speed = problem.state("speed", Uniform(7, 9))
    steer = problem.input("steer", bounds=(-0.5, 0.5), rate_weight=5)
    throttle = problem.input("throttle")
    turn = speed * ca.tan(steer) / 2.7
    problem.ode(x=speed * cos(heading), y=speed * sin(heading), heading=turn, speed=throttle)
    problem.cost(y**2 + heading**2 + (speed - 10) ** 2 + 0.5 * throttle**2 + steer**2)
    problem.constraint("obstacle", ((x - 28) / 5) ** 2 + ((y + 1) / 2.5) ** 2 >= 1)
    problem.constraint("grip", throttle**2 + (speed * turn) ** 2 <= 9)
    problem.steady_state(speed=10)
    return problem


def masses():
    """Linear, discrete and discounted, with a soft bound that the optimum crosses."""
    problem = Problem("masses", dt=0.5, horizon=15, episode_steps=40, discount=0.95)
    q = [problem.state(f"q{i}", Uniform(-2.5, 2.5)) for i in range(3)]
    v = [problem.state(f"v{i}", soft_bounds=(-0.8, 0.8), soft_weight=4) for i in range(3)]
    left, right = (
        problem.input("left", bounds=(-0.5, 0.5)),
        problem.input("right", bounds=(0, None)),
    )
    springs = np.array([[-2, 1, 0], [1, -2, 1], [0, 1, -2]])
    after = ca.vertcat(*v) + 0.5 * (springs @ ca.vertcat(*q) + ca.vertcat(left, 0, right))
    problem.discrete(**{f"v{i}": after[i] for i in range(3)})
    problem.discrete(**{f"q{i}": q[i] + 0.5 * after[i] for i in range(3)})
    energy = ca.sumsqr(ca.vertcat(*q, *v))
    problem.cost(energy + left**2 + right**2, terminal=5 * energy)
    return problem


def stage():
    """A positioning stage in metres and pascals: sizes and weights differ by 10^26."""
    problem = Problem("stage", dt=1e-3, horizon=20, episode_steps=60)
    x = problem.state("x", Uniform(2e-6, 4e-6))
    v = problem.state("v", bounds=(-1.5e-4, 1.5e-4))
    pressure = problem.state("pressure", 2e5)
    valve = problem.input("valve", bounds=(-3e7, 3e7))
    problem.ode(x=v, v=1e-6 * (pressure - 2e5) - 1e3 * x - 5 * v, pressure=valve)
    problem.cost(1e12 * x**2 + 1e5 * v**2 + 1e-11 * (pressure - 2e5) ** 2 + 1e-14 * valve**2)
    return problem


def fishery():
    """An economic cost: its Hessian is indefinite, and has no curvature in the state."""
    problem = Problem("fishery", dt=0.5, horizon=20, episode_steps=40)
    stock = problem.state("stock", Uniform(0.7, 0.9), bounds=(0.3, None))
    effort = problem.input("effort", bounds=(0, 1))
    problem.ode(stock=stock * (1 - stock) - effort * stock)
    problem.cost(0.3 - effort * stock + 0.15 * effort**2)
    return problem


def oscillator():
    """Van der Pol, with a long stretch on a state bound and an input without bounds."""
    problem = Problem("oscillator", dt=0.2, horizon=25, episode_steps=40, substeps=2)
    a, b = problem.state("a", bounds=(-0.25, None)), problem.state("b", Uniform(1, 2))
    u = problem.input("u")
    problem.ode(a=(1 - b**2) * a - b + u, b=a)
    problem.cost(a**2 + b**2 + u**2)
    return problem


def robot():
    """A unicycle: it has steady states, but no LQR stabilises their linearisation."""
    problem = Problem("robot", dt=0.2, horizon=20, episode_steps=40)
    x, y = problem.state("x", Uniform(-3, -2)), problem.state("y", Uniform(1, 2))
    heading = problem.state("heading", Uniform(-0.5, 0.5), angle=True)
    speed, turn = problem.input("speed", bounds=(-1, 1)), problem.input("turn", bounds=(-1, 1))
    problem.ode(x=speed * cos(heading), y=speed * sin(heading), heading=turn)
    error = x**2 + 5 * y**2 + 0.2 * (1 - cos(heading))
    problem.cost(error + 0.1 * (speed**2 + turn**2), terminal=5 * error)
    return problem


def plain_pendulum(horizon=(1, 40)):
    """The benchmark with its cost multiplied out, which makes the Hessian indefinite."""
    problem = Problem("plain", dt=0.04, horizon=horizon, episode_steps=150)
    pos = problem.state("pos", bounds=(-2, 2), soft_bounds=(-1.5, 1.5), soft_weight=1000)
    v = problem.state("v", Uniform(-1, 1))
    theta = problem.state("theta", Uniform(0, 6.26), angle=True)
    omega = problem.state("omega", Uniform(-1, 1))
    force = problem.input("force", bounds=(-5, 5), rate_weight=0.1)
    ref = problem.signal("pos_ref", Uniform(-1, 1), every=50)
    m, total = problem.parameter("m", 0.2, plant=0.1), problem.parameter("M", 1.5, plant=1.1)
    push = force + m * 0.25 * omega**2 * sin(theta) - 0.01 * v
    top = m * 9.81 * sin(theta) * cos(theta) - 2.33 * push - 0.001 * omega * cos(theta) / 0.25
    dv = top / (m * cos(theta) ** 2 - 2.33 * total)
    turn = 3 / 1.75 * (9.81 * sin(theta) - dv * cos(theta) - 0.001 * omega / (m * 0.25))
    problem.ode(pos=v, v=dv, theta=omega, omega=turn)
    kinetic = 0.75 * v**2 + 0.05 * omega**2 - 0.1 * v * omega * cos(theta)
    cost = kinetic + 9.81 * (1 - cos(theta)) + 10 * (pos - ref) ** 2
    problem.cost(cost, terminal=cost)
    problem.steady_state(pos=ref, theta=0)
    return problem


TEXTBOOK = (reactor, tanks, car, masses, stage, fishery, oscillator, robot)


def random_linear(seed):
    """A linear-quadratic problem of random size, with bounds and mixed constraints that bite."""
    rng = np.random.default_rng(seed)
    nx, nu, rows = rng.integers(1, 8), rng.integers(1, 5), rng.integers(0, 4)
    horizon, discount = int(rng.integers(2, 30)), rng.choice([1, 0.93])
    problem = Problem("linear", 1, horizon, episode_steps=12, discount=discount)
    units = 10.0 ** rng.integers(-3, 4, nx + nu)
    x = [problem.state(f"x{i}", Uniform(-units[i], units[i])) for i in range(nx)]
    u = []
    for i, unit in enumerate(units[nx:]):
        bounds = tuple(
            rng.choice([rng.uniform(0.1, 0.6), np.inf], p=[0.8, 0.2]) * side * unit
            for side in (-1, 1)
        )
        u.append(problem.input(f"u{i}", bounds=bounds, rate_weight=rng.choice([0, 0.5]) / unit**2))
    z = ca.vertcat(*x, *u) / units
    a = np.eye(nx) + 0.3 * rng.normal(size=(nx, nx)) * (rng.random((nx, nx)) < 0.7)
    a *= rng.uniform(0.8, 1.05) / abs(np.linalg.eigvals(a)).max()
    following = np.hstack([a, 0.5 * rng.normal(size=(nx, nu))]) @ z * units[:nx]
    problem.discrete(**{f"x{i}": following[i] for i in range(nx)})
    root = rng.normal(size=(nx + nu, nx + nu)) * np.repeat([1, 0.3], [nx, nu])
    weight = root.T @ root + 0.01 * np.eye(nx + nu)
    problem.cost(z.T @ weight @ z + ca.dot(rng.normal(size=nx + nu), z), terminal=ca.sumsqr(z[:nx]))
    for row in range(rows):
        normal = rng.normal(size=nx + nu) * np.repeat([1, rng.choice([0, 1])], [nx, nu])
        soft = rng.choice([None, 1.0, 30.0], p=[0.6, 0.2, 0.2])
        limit = rng.uniform(0.2, 0.8) * np.linalg.norm(normal)
        problem.constraint(f"row{row}", ca.dot(normal, z) <= limit, soft_weight=soft)
    return problem
