from dataclasses import replace

import numpy as np
import pytest
from small_plants import spec_of

from metampc.bundle.stored import bundle_files, bundle_from_files
from metampc.bundle.tuning import classical_tuning
from metampc.episodes.drawn import draw_episodes
from metampc.training.recipe import train_bundle
from metampc.training.scoring.simulators import exported_simulator
from metampc.training.settings import Settings

# Two valleys. Every start lies on the slope of the shallow one, and the deep one is in reach.
VALLEYS = """
from metampc import Problem, Uniform

problem = Problem("valleys", dt=0.1, horizon=(12, 12), episode_steps=30)
x = problem.state("x", Uniform(0.6, 1.2))
clock = problem.state("clock")
u = problem.input("u", bounds=(-4, 4))
problem.discrete(x=x + 0.1 * u, clock=clock + 0.1)
problem.cost((x**2 - 1) ** 2 + 0.25 * (x + 1) ** 2 + 0.001 * u**2)
"""


@pytest.fixture(scope="module")
def trained():
    settings = Settings(3000, tune=("guess",), every=1, horizon=12, work_limit=None)
    return train_bundle(spec_of(VALLEYS), settings, 1)


def ends(spec, tuning, solver):
    runs = exported_simulator(spec, tuning, solver).run(draw_episodes(spec, 10, 99), trace=True)
    return runs.traces.x[:, -1, 0]


@pytest.mark.parametrize("solver", ["riccati", "acados"])
def test_the_guess_leads_each_solver_to_the_better_optimum(trained, solver):
    assert ends(trained.spec, trained.tuning, solver) == pytest.approx(-1, abs=0.01)


def test_without_it_the_solver_settles_in_the_nearer_one(trained):
    assert (ends(trained.spec, classical_tuning(trained.spec), "riccati") > 0.5).all()


def test_it_is_stored_as_onnx(trained):
    files = bundle_files(trained)
    stored = bundle_from_files(files).tuning.guess_network
    assert "guess.onnx" in files
    np.testing.assert_allclose(stored.flat(), trained.tuning.guess_network.flat(), rtol=1e-6)


def test_a_guess_that_overflows_is_passed_over(trained):
    network = trained.tuning.guess_network
    layers = tuple(replace(layer, weight=1e20 * np.sign(layer.weight)) for layer in network.layers)
    wild = replace(trained.tuning, guess_network=replace(network, layers=layers))
    assert (np.abs(np.abs(ends(trained.spec, wild, "riccati")) - 1) < 0.2).all()
