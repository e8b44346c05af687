"""The examples with sensors. METAMPC_SENSOR_EPISODES=400 and -s give the figures of the manual."""

import os
import runpy
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from builds import SOLVERS, classical, shipped, simulator_of
from sensed_plants import wrapped

from metampc.bundle.tuning import classical_tuning
from metampc.episodes.drawn import draw_episodes
from metampc.examples import example_folder
from metampc.problem.file import load_problem
from metampc.sources import load_source

CAMPAIGN = int(os.environ.get("METAMPC_SENSOR_EPISODES", "0"))
ALL = list(product(("classical", "learned"), SOLVERS))


def controllers(quick):
    return pytest.mark.parametrize(("kind", "solver"), ALL if CAMPAIGN else [(quick, "riccati")])


def example(name, kind, solver):
    if kind == "learned":
        return shipped(name, solver)
    return simulator_of(load_problem(example_folder(name) / "problem.py"), solver)


@controllers("learned")
def test_the_tanks_settle_within_a_tenth_of_a_millimetre(kind, solver):
    """The offset is a mean over 600 steps, since the levels follow some of the sensors' noise."""
    simulator = example("quadtank", kind, solver)
    episodes = draw_episodes(replace(simulator.spec, episode_steps=750), CAMPAIGN // 10 or 4)
    episodes.signals[:] = episodes.signals[:, :1]
    assert episodes.measurement_noise.std() == pytest.approx(0.5e-3, rel=0.05)
    assert (episodes.plant_parameters[:, 0] == 1.1).all()
    runs = simulator.run(episodes, trace=True)
    errors = 1e3 * (runs.traces.x[:, 1:, :2] - episodes.signals)[:, 150:]
    offset = abs(errors.mean(axis=1)).max()
    print(f"\n{kind}, {solver}: offset at most {offset:.3f} mm, spread {errors.std():.2f} mm")
    assert offset < 0.1 and errors.std() < 0.5 and not runs.violated.any()


@controllers("learned")
def test_the_motor_settles_within_twenty_milliamperes(kind, solver):
    """In the last ten steps, wherever the voltage allows the currents that are asked for."""
    simulator = example("motor", kind, solver)
    episodes = draw_episodes(simulator.spec, CAMPAIGN or 40)
    assert simulator.spec.delay == 1 and (episodes.plant_parameters[:, 0] == 0.9 * 0.015).all()
    runs = simulator.run(episodes, trace=True)
    speed, d, q = episodes.signals[:, -1].T
    needed = np.hypot(0.15 * d - speed * 0.6e-3 * q, 0.15 * q + speed * (0.4e-3 * d + 0.0135))
    errors = abs(runs.traces.x[:, 1:] - episodes.signals[..., 1:])[needed < 48 / 3**0.5, -10:]
    print(f"\n{kind}, {solver}: {len(errors)} within reach, error at most {errors.max():.4f} A")
    assert errors.max() < 0.02 and not runs.violated.any()


@controllers("classical")
def test_the_pendulum_swings_up_from_two_sensors_at_nearly_the_full_states_cost(kind, solver):
    names = runpy.run_path(example_folder("pendulum") / "problem.py")
    names["problem"].output("cart", names["pos"], noise=1e-3)
    names["problem"].output("encoder", names["theta"], noise=2e-3)
    spec = names["problem"].finish()
    learned = kind == "learned"
    tuning = load_source("pendulum").tuning if learned else classical_tuning(spec, 31)
    full, measured = (
        simulator.run(draw_episodes(simulator.spec, CAMPAIGN or 24), trace=True)
        for simulator in (
            (shipped if learned else classical)("pendulum", solver),
            simulator_of(spec, solver, tuning),
        )
    )
    upright = abs(wrapped(measured.traces.x[:, -20:, 2])).max(axis=1) < 0.5
    ratio = measured.cost.mean() / full.cost.mean()
    print(
        f"\n{kind}, {solver}: {upright.sum()} upright, {measured.violated.sum()} violations,",
        end=" ",
    )
    print(f"cost {measured.cost.mean():.1f}, {ratio:.3f} of the full state's")
    assert upright.all() and not measured.violated.any()
    assert ratio <= 1.05
