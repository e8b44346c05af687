"""Small plants with sensors, unknown loads and delay."""

from functools import cache

from builds import simulator_of
from casadi import cos, sin

from metampc import Normal, Problem, Uniform


def arm(delay=1, sensors=True):
    """A pendulum that holds an angle against gravity and a load, at a price for its torque."""
    problem = Problem("arm", dt=0.02, horizon=8, episode_steps=200, delay=delay)
    angle = problem.state("angle", initial=Uniform(-3, 3), angle=True)
    speed = problem.state("speed", initial=Normal(0, 0.2))
    torque = problem.input("torque", bounds=(-8, 8))
    want = problem.signal("want", value=Uniform(-3, 3))
    mass = problem.parameter("mass", 1.0, adjustable=True)
    load = problem.parameter("load", 0.0, plant=Uniform(-1, 1), estimated=True)
    if sensors:
        problem.output("encoder", angle, noise=1e-3)
        problem.output("height", -0.3 * cos(angle), noise=2e-3)
    inertia = 0.09 * mass
    moment = torque + load - 9.81 * 0.3 * mass * sin(angle) - 0.05 * speed
    problem.ode(angle=speed, speed=moment / inertia)
    problem.cost(10 * (angle - want) ** 2 + 0.1 * speed**2 + 0.02 * torque**2)
    return problem


def heater():
    """A heated plate with two thermometers, under an element that has none."""
    problem = Problem("heater", dt=1.0, horizon=3, episode_steps=400, offset_free=True)
    plate = problem.state("plate", initial=Uniform(15, 25))
    element = problem.state("element", initial=Uniform(15, 25))
    power = problem.input("power", bounds=(0, 100))
    target = problem.signal("target", value=Uniform(40, 60))
    room = problem.parameter("room", 20.0)
    problem.output("left", plate, noise=0.05)
    problem.output("right", plate, noise=0.1)
    flow = 4 * (element - plate)
    problem.ode(element=(power - flow) / 10, plate=(flow - (plate - room)) / 30)
    problem.cost((plate - target) ** 2 + 1e-3 * power**2)
    return problem


@cache
def sensed(name, solver="riccati", **options):
    """The classical MPC of one of these plants."""
    return simulator_of(globals()[name]().finish(), solver, **options)
