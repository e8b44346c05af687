"""The C filter against a textbook one, and under faults."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from sensed_plants import (
    ARM_DRIFT,
    ARM_PROCESS_NOISE,
    ARM_SENSOR_NOISE,
    CASCADE,
    quiet_episodes,
    sensed,
    wrapped,
)

from metampc.episodes.drawn import draw_episodes
from metampc.errors import InputError
from metampc.runtime.host.harness import World, pointer
from metampc.runtime.host.library import ffi
from metampc.runtime.results import Status

NAN = float("nan")


def arm_step(z, u):
    """(angle, speed, load) a step later."""

    def rate(v):
        return np.array([v[1], (u + v[2] - 2.943 * np.sin(v[0]) - 0.05 * v[1]) / 0.09, 0])

    k1 = rate(z)
    k2 = rate(z + 0.01 * k1)
    k3 = rate(z + 0.01 * k2)
    return z + 0.02 / 6 * (k1 + 2 * k2 + 2 * k3 + rate(z + 0.02 * k3))


def arm_readings(z):
    return np.array([z[0], -0.3 * np.cos(z[0])])


def complex_step(function, z):
    return np.array([function(z + 1e-20j * unit).imag / 1e-20 for unit in np.eye(3)]).T


class Textbook:
    """In double precision and Joseph's form, with all readings of a step at once."""

    def __init__(self, z, deviations):
        self.z, self.p = np.array(z, dtype=float), np.diag(np.square(deviations))

    def predict(self, u):
        f = complex_step(lambda z: arm_step(z, u), self.z)
        self.z = arm_step(self.z, u)
        self.p = f @ self.p @ f.T + np.diag(np.square([*ARM_PROCESS_NOISE, ARM_DRIFT]))

    def correct(self, y):
        there = ~np.isnan(y)
        h, r = (
            complex_step(arm_readings, self.z)[there],
            np.diag(np.square(ARM_SENSOR_NOISE)[there]),
        )
        gain = self.p @ h.T @ np.linalg.inv(h @ self.p @ h.T + r)
        self.z = self.z + gain @ wrapped(y - arm_readings(self.z))[there]
        kept = np.eye(3) - gain @ h
        self.p = kept @ self.p @ kept.T + gain @ r @ gain.T


def differences(controller, textbook, z, on_its_way, steps):
    """Between the filters, in the textbook's standard deviations, in a loop that loses readings."""
    rng, found = np.random.default_rng(0), []
    for step in range(steps):
        y = arm_readings(z) + rng.normal(0, ARM_SENSOR_NOISE)
        y[0] = wrapped(y[0])
        # While the estimate is vague, the C filter trusts a curved sensor less than the textbook.
        y[rng.random(2) < ([0.3, 0.3] if step > 5 else [0, 1])] = NAN
        result = controller.step_measured(y, [2.5 + step // 100])
        assert (result.status, result.wild_readings) == (Status.OK, 0)
        textbook.correct(y)
        gap = np.append(controller.get_estimate(), controller.get_parameter("load")) - textbook.z
        found.append(abs(wrapped(gap)) / np.sqrt(np.diag(textbook.p)))
        textbook.predict(on_its_way)
        z = arm_step(z, on_its_way) + rng.normal(0, [*ARM_PROCESS_NOISE, 0])
        on_its_way = result.u[0]
    return np.array(found)


def test_the_filter_agrees_with_a_textbook_one():
    simulator = sensed("arm")
    start, first = np.array([1.0, -0.5, 0.7]), simulator.spec.inputs[0].initial
    found = differences(simulator.controller(), Textbook([0, 0, 0], [3, 2, 1]), start, first, 400)
    assert found.max() < 0.01


def test_a_linear_plant_gets_the_kalman_filter():
    simulator = sensed("cascade")
    episodes = draw_episodes(simulator.spec, 1)
    traces = simulator.run(episodes, trace=True).traces
    f, h = scipy.linalg.block_diag(CASCADE, 1), np.array([[0, 0, 0, 0, 1, 0], [1, 0, -1, 0, 0, 1]])
    q, r = np.diag([0.02**2] * 5 + [0.001**2]), np.diag([0.01**2, 0.03**2])
    z, p = np.zeros(6), np.diag([1] * 5 + [0.25])
    arriving = np.append([0, 0], traces.u[0])
    for t, feed in enumerate(episodes.signals[0, :, 0]):
        y = h @ np.append(traces.x[0, t], 0.3) + episodes.measurement_noise[0, t]
        gain = p @ h.T @ np.linalg.inv(h @ p @ h.T + r)
        z, p = z + gain @ (y - h @ z), p - gain @ h @ p
        assert np.append(traces.estimate[0, t], traces.parameters[0, t]) == pytest.approx(
            z, abs=1e-4
        )
        z, p = f @ z + [arriving[t], feed, 0, 0, 0, 0], f @ p @ f.T + q


def test_the_filter_is_still_right_after_a_million_float_steps_with_dropouts():
    simulator, steps, rng = sensed("arm"), 1_000_000, np.random.default_rng(0)
    assert simulator.build.precision == "float"
    episode = draw_episodes(replace(simulator.spec, episode_steps=steps), 1)
    episode.signals[0, :, 0] = wrapped(2.5 + 0.5 * (np.arange(-steps, 0) // 1000))  # 80 turns
    lost = (rng.random((steps, 2)) < 0.3) | (np.arange(steps) % 5000 < 10)[:, None]
    episode.measurement_noise[0, lost & (np.arange(steps) > 10)[:, None]] = NAN
    controller, world = simulator.controller(), World(simulator.spec, episode)
    controller.fix_schedule(every=8)
    c, seeds = controller._c, np.zeros(1, np.uint32)
    totals = np.zeros(c.SIL_SUMMED)
    c.sil_run(controller._state, world.c, 0, 1, pointer(seeds), pointer(totals), ffi().NULL)
    assert (totals[c.SIL_STEPS], totals[c.SIL_FALLBACKS]) == (steps, 0)
    assert totals[c.SIL_CONTROL] / steps < 0.13  # holding alone costs 0.02 (2.943^2 / 2 + load^2)

    # A filter forgets its start, so the two meet only if the old one's gains are still right.
    z = np.append(world.x[0], episode.plant_parameters[0, 1])
    textbook = Textbook(z, [0.01, 0.1, 0.1])
    assert differences(controller, textbook, z, world._inputs[0, 1, 0], 400)[200:].max() < 0.01


def angle_errors(simulator, episodes):
    traces = simulator.run(episodes, trace=True).traces
    return traces, abs(wrapped(traces.estimate[..., 0] - traces.x[:, :-1, 0]))


@pytest.mark.parametrize("size", [0.5, -3, 1e30, np.inf])
def test_a_wild_reading_counts_as_a_missing_one(size):
    simulator = sensed("arm")
    wild, missing = (draw_episodes(simulator.spec, 3) for _ in range(2))
    places = np.s_[:, [50, 90, 91], [0, 1, 1]]
    wild.measurement_noise[places], missing.measurement_noise[places] = size, NAN
    if abs(size) > 1e9:  # the simulated encoder wraps whatever it reads
        wild.measurement_noise[:, 50, 0] = 2
    found, expected = (simulator.run(e, trace=True).traces for e in (wild, missing))
    assert found.u.tolist() == expected.u.tolist()
    assert np.argwhere(found.wild_readings[0]).ravel().tolist() == [50, 90, 91]


@pytest.mark.parametrize(("state", "change"), [(0, 2.0), (1, 5.0), (1, -40.0)])
def test_the_filter_recovers_when_it_is_the_estimate_that_is_wrong(state, change):
    simulator = sensed("arm")
    episodes = draw_episodes(simulator.spec, 10)
    episodes.process_noise[:, 100, state] = change
    traces, errors = angle_errors(simulator, episodes)
    assert traces.wild_readings[:, 101:104].any(axis=1).all()
    assert errors[:, 112:].max() < 0.01
    assert abs(wrapped(traces.x[:, -1, 0] - episodes.signals[:, -1, 0])).max() < 0.02


def test_a_sensor_that_stays_wrong_is_outvoted_by_one_that_stays_right():
    simulator = sensed("heater")
    episodes = draw_episodes(simulator.spec, 4)
    episodes.measurement_noise[:, 150:, 0] += 10
    traces = simulator.run(episodes, trace=True).traces
    assert (traces.wild_readings[:, 150:] == 1).all()
    assert abs(traces.x[:, 151:, 0] - episodes.signals[:, 150:, 0]).max() < 1.5


def test_a_slow_sensor_will_do():
    simulator = sensed("heater")
    episodes = quiet_episodes(simulator.spec, 4)
    episodes.measurement_noise[:, np.arange(400) % 15 > 0] = episodes.measurement_noise[..., 1] = (
        NAN
    )
    traces = simulator.run(episodes, trace=True).traces
    assert not traces.status.any()
    assert traces.x[:, -1, 0] == pytest.approx(episodes.signals[:, -1, 0], abs=0.01)


@pytest.mark.parametrize("dead", [NAN, 1e12])
def test_dead_sensors_are_reported_and_end_in_the_safe_input(dead):
    controller = sensed("heater").controller()
    controller.set_safe_input([0])
    controller.step_measured([20, 20], [50])
    steps = [controller.step_measured([dead, dead], [50]) for _ in range(30)]
    assert [step.status for step in steps] == [Status.OK] * 20 + [Status.BAD_MEASUREMENT] * 10
    assert steps[19].u[0] > 0 == steps[-1].u[0]
    for _ in range(3):
        step = controller.step_measured([25, 25], [50])
    assert step.status == Status.OK
    assert controller.get_estimate()[0] == pytest.approx(25, abs=0.1)


def test_the_estimate_starts_from_the_declarations_or_from_what_is_set():
    controller = sensed("heater").controller()
    assert controller.get_estimate().tolist() == [20, 20]
    controller.step_measured([70, 70], [50])
    assert controller.get_estimate()[0] == pytest.approx(70, abs=0.1)
    controller.set_estimate([31, 42])
    controller.step_measured([NAN, NAN], [50])
    assert controller.get_estimate().tolist() == [31, 42]
    with pytest.raises(InputError, match="not finite"):
        controller.set_estimate([NAN, 0])
    assert controller.get_estimate().tolist() == [31, 42]


def test_an_estimate_that_is_set_far_off_is_given_up():
    controller = sensed("heater").controller()
    controller.set_estimate([5000, -5000])
    for _ in range(20):
        step = controller.step_measured([50, 50], [50])
    assert step.status == Status.OK
    assert controller.get_estimate() == pytest.approx([50, 57], abs=8)


def inputs_for(controller, readings):
    return [controller.step_measured(y, [1.0]).u[0] for y in readings]


def test_nothing_outlasts_a_reset_and_preparing_changes_no_estimate():
    used, fresh = (sensed("arm").controller() for _ in range(2))
    readings = [arm_readings([0.5 + 0.01 * step]) for step in range(10)]
    inputs_for(used, [[3, 1e3], [NAN, np.inf], [-2, 0]] * 20)
    used.step_measured([0, 0], [NAN])
    used.reset()
    assert inputs_for(used, readings) == inputs_for(fresh, readings)

    used.reset()
    assert used.prepare_measured(readings[0], [1.0]) == Status.OK
    assert (used.get_estimate().tolist(), used.get_parameter("load")) == ([0, 0], 0)


def test_bad_signals_reject_the_step_but_the_filter_goes_on():
    controller = sensed("arm").controller()
    for signals, status in (([[NAN], [1]], Status.BAD_SIGNAL), (None, Status.BAD_ARGUMENT)):
        assert controller.step_measured(arm_readings([0.5]), signals).status == status
        assert controller.get_estimate()[0] == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_any_readings_give_a_usable_input_and_leave_no_lasting_harm(seed):
    simulator, rng = sensed("arm"), np.random.default_rng(seed)
    episodes = draw_episodes(replace(simulator.spec, episode_steps=1200), 10, seed)
    faults = [0, NAN, np.inf, 1e38, -1e5, 900, 30, -3, 0.3]
    bursts = np.repeat(rng.choice(faults, (10, 20, 2)), 15, axis=1)
    episodes.measurement_noise[:, :300] += bursts * rng.choice([1, 1, 1, -0.5], bursts.shape)
    traces, errors = angle_errors(simulator, episodes)
    assert abs(traces.u).max() <= 8 and np.isfinite(traces.estimate).all()
    # The faults can spin the arm up to half a turn per step, which takes long to make out.
    assert errors[:, 900:].max() < 0.01 and not traces.status[:, 900:].any()
