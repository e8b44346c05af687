"""Small plants with sensors, unknown loads and delay."""

from dataclasses import replace
from functools import cache

import numpy as np
from builds import simulator_of
from casadi import cos, sin, vertcat

from metampc import Normal, Problem, Uniform
from metampc.episodes.drawn import draw_episodes

ARM_PROCESS_NOISE, ARM_SENSOR_NOISE, ARM_DRIFT = (2e-4, 0.02), (1e-3, 2e-3), 0.01


def arm():
    """A pendulum that holds an angle against gravity and a load, at a price for its torque."""
    problem = Problem("arm", dt=0.02, horizon=8, episode_steps=200, delay=1, substeps=1)
    on_angle, on_speed = ARM_PROCESS_NOISE
    angle = problem.state("angle", Uniform(-3, 3), angle=True, process_noise=on_angle)
    speed = problem.state("speed", Normal(0, 1), scale=10, process_noise=on_speed)
    torque = problem.input("torque", bounds=(-8, 8))
    want = problem.signal("want", value=Uniform(-3, 3))
    mass = problem.parameter("mass", 1.0, adjustable=True)
    load = problem.parameter("load", 0.0, plant=Uniform(-1, 1), estimated=True, drift=ARM_DRIFT)
    problem.output("encoder", angle, noise=ARM_SENSOR_NOISE[0])
    problem.output("height", -0.3 * cos(angle), noise=ARM_SENSOR_NOISE[1])
    moment = torque + load - 9.81 * 0.3 * mass * sin(angle) - 0.05 * speed
    problem.ode(angle=speed, speed=moment / (0.09 * mass))
    problem.cost(10 * (angle - want) ** 2 + 0.1 * speed**2 + 0.02 * torque**2)
    return problem


def heater():
    """A heated plate with two thermometers, under an element that has none."""
    problem = Problem("heater", dt=1.0, horizon=3, episode_steps=400, offset_free=True)
    plate = problem.state("plate", initial=Uniform(15, 25))
    element = problem.state("element", initial=Uniform(15, 25))
    power = problem.input("power", bounds=(0, 100))
    target = problem.signal("target", value=Uniform(40, 60))
    room = problem.parameter("room", 20.0, plant=10.0)
    problem.output("left", plate, noise=0.05)
    problem.output("right", plate, noise=0.1)
    flow = 4 * (element - plate)
    problem.ode(element=(power - flow) / 10, plate=(flow - (plate - room)) / 30)
    problem.cost((plate - target) ** 2 + 1e-3 * power**2)
    return problem


def conveyor():
    """Its best input is known: x[k + 1] = 0.5 x[k] + gain u[k - 3] + inflow[k] meets the target."""
    problem = Problem("conveyor", dt=1.0, horizon=2, episode_steps=40, delay=3)
    x = problem.state("x", initial=Uniform(-1, 1))
    u = problem.input("u", bounds=(-20, 20), initial=0.25)
    inflow = problem.signal("inflow", value=Uniform(-1, 1), every=1)
    target = problem.signal("target", value=Uniform(-1, 1), every=1)
    gain = problem.parameter("gain", 1.0, adjustable=True, bounds=(0.5, 4))
    problem.discrete(x=0.5 * x + gain * u + inflow)
    problem.cost((x - target) ** 2)
    return problem


CASCADE = 0.8 * np.eye(5) + 0.15 * np.eye(5, k=-1) + 0.05 * np.eye(5, k=2)


def cascade():
    """Linear, and too large for the filter's loops to unroll. One sensor reads the input too."""
    problem = Problem("cascade", dt=1.0, horizon=2, episode_steps=100, delay=2)
    x = vertcat(
        *(problem.state(f"x{i}", Uniform(-1, 1), scale=1, process_noise=0.02) for i in range(5))
    )
    u, feed = (
        problem.input("u", bounds=(-1, 1), initial=0),
        problem.signal("feed", Uniform(-1, 1), every=1),
    )
    bias = problem.parameter("bias", 0, plant=0.3, estimated=True, drift=0.001, scale=0.5)
    following = CASCADE @ x + vertcat(u, feed, 0, 0, 0)
    problem.discrete(**{f"x{i}": following[i] for i in range(5)})
    problem.output("last", x[4], noise=0.01)
    problem.output("mixed", x[0] - x[2] + 2 * u + feed + bias, noise=0.03)
    problem.cost(x[0] ** 2 + x[1] ** 2)
    return problem


@cache
def sensed(name, solver="riccati", **options):
    """The classical MPC of one of these plants."""
    return simulator_of(globals()[name]().finish(), solver, **options)


def quiet_episodes(spec, count, steps=None):
    """Without noise, which a test may then fill in."""
    drawn = draw_episodes(replace(spec, episode_steps=steps or spec.episode_steps), count)
    drawn.process_noise[:] = drawn.measurement_noise[:] = 0
    return drawn


def wrapped(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi
