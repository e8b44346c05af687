"""The estimator in training builds, and on the emulated target."""

from dataclasses import replace

import numpy as np
import pytest
from sensed_plants import sensed
from targets import CROSS, QEMU, require

from metampc import commands
from metampc.bundle.stored import Bundle
from metampc.bundle.tuning import classical_tuning
from metampc.episodes.drawn import draw_episodes
from metampc.runtime import Controller
from metampc.spec.features import policy_features


def test_noise_on_the_sensors_leaves_the_other_draws_as_they_were():
    spec = sensed("arm").spec
    with_sensors, without = (draw_episodes(s, 20) for s in (spec, replace(spec, outputs=())))
    for field in ("initial", "signals", "plant_parameters", "process_noise"):
        assert np.array_equal(getattr(with_sensors, field), getattr(without, field))
    assert with_sensors.measurement_noise.std(axis=(0, 1)) == pytest.approx([1e-3, 2e-3], rel=0.05)


def test_training_sees_the_estimate_and_looking_changes_nothing():
    simulator = sensed("heater", training=True)
    spec, tuning = simulator.spec, classical_tuning(simulator.spec)
    episodes = draw_episodes(replace(spec, episode_steps=30), 3)
    traces, batch = (
        simulator.run(episodes, tuning, trace=True).traces,
        simulator.batch(episodes, tuning),
    )
    seen = policy_features(spec).index("now.element")
    for t in range(30):
        assert batch.features()[:, seen].tolist() == traces.estimate[:, t, 1].tolist()
        assert batch.step(np.ones(3), np.zeros(3)).control.tolist() == traces.cost[:, t].tolist()
    assert abs(traces.estimate[:, 0, 1] - episodes.initial[:, 1]).min() > 0.01


def test_a_tuning_scales_the_filters_noise():
    simulator = sensed("heater", training=True)
    episodes, tuning = draw_episodes(simulator.spec, 3), classical_tuning(simulator.spec)

    def jitter(*factors):
        traces = simulator.run(episodes, replace(tuning, filter_noise=factors), trace=True).traces
        return np.diff(traces.parameters[:, 200:, 0]).std()

    assert jitter(1, 0.1) < jitter(1, 1) / 5 > jitter(20, 1) / 2


def test_the_target_estimates_as_the_host_does_within_its_budget(tmp_path):
    require(CROSS, QEMU)
    spec, budget = replace(sensed("arm").spec, episode_steps=60), 40_000
    bundle = Bundle(spec, classical_tuning(spec))
    export = commands.codegen(bundle, tmp_path / "arm", "riccati", budget=budget, prepared=True)
    both = commands.pil(export.path, "mps2-an386", episodes=2)
    target, host = both.target.runs.traces, both.host.traces
    assert target.u == pytest.approx(host.u, abs=0.02)
    assert target.estimate == pytest.approx(host.estimate, abs=0.01)
    assert target.parameters == pytest.approx(host.parameters, abs=0.01)
    assert (target.horizon[:, 0] == 8).all() and target.ticks[..., 0].max() <= budget

    controller = Controller.load(export.path)
    controller.set_parameter("mass", 3)
    assert (controller.self_test(), controller.get_parameter("mass")) == (0, 3)
