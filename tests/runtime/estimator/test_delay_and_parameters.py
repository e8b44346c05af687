"""Delay, and parameters that firmware sets."""

import numpy as np
import pytest
from builds import classical
from sensed_plants import quiet_episodes, sensed

from metampc.errors import InputError
from metampc.runtime.results import Reason, Status


def test_the_plant_gets_each_input_late_and_the_controller_allows_for_it():
    simulator = sensed("conveyor")
    episodes = quiet_episodes(simulator.spec, 2)
    traces = simulator.run(episodes, trace=True).traces
    x, (inflow, target) = traces.x[..., 0], episodes.signals.transpose(2, 0, 1)
    arriving = np.hstack([np.full((2, 3), 0.25), traces.u[:, :-3, 0]])
    assert x[:, 1:] == pytest.approx(0.5 * x[:, :-1] + arriving + inflow)
    assert x[:, 4:-1] == pytest.approx(target[:, 4:], abs=1e-3)


def loop(controller, gain=1.0, replaced=()):
    """The states, under a target of 1, where some steps' inputs are replaced by -2."""
    x, on_their_way = [0.0], [0.25] * 3
    for step in range(12):
        on_their_way.append(controller.step([x[-1]], [[0, 1]]).u[0])
        if step in replaced:
            on_their_way[-1] = -2
            controller.set_applied_input([-2])
        x.append(0.5 * x[-1] + gain * on_their_way.pop(0))
    return x


def test_an_input_that_was_replaced_is_the_one_that_is_on_its_way():
    x = loop(sensed("conveyor").controller(), replaced=[3])
    assert x[4:] == pytest.approx([1, 1, 1, -1.5, 1, 1, 1, 1, 1], abs=1e-3)


def test_a_bad_state_or_an_early_bad_row_is_rejected_despite_the_delay():
    controller = sensed("conveyor").controller()
    assert controller.step([np.nan], [[0, 1]]).status == Status.BAD_MEASUREMENT
    for row in range(6):
        signals = np.ones((6, 2))
        signals[row, 1] = np.inf
        assert controller.step([0], signals).status == Status.BAD_SIGNAL


def test_a_parameter_is_in_force_at_once_and_outlasts_a_reset():
    controller = sensed("conveyor").controller()
    controller.fix_schedule(every=1000)
    loop(controller)
    controller.set_parameter("gain", 1.0)
    assert controller.step([1], [[0, 1]]).reason == Reason.NONE
    controller.set_parameter("gain", 2.5)
    assert controller.step([1], [[0, 1]]).horizon > 0
    controller.fix_schedule()
    controller.reset()
    assert controller.get_parameter("gain") == 2.5
    assert loop(controller, gain=2.5)[4:] == pytest.approx([1] * 9, abs=1e-3)


@pytest.mark.parametrize(
    ("plant", "name", "value", "message"),
    [
        ("conveyor", "gain", 4.5, "must be from 0.5 to 4, not 4.5"),
        ("conveyor", "gain", np.nan, "must be from"),
        ("conveyor", "gain", "much", "must be numbers"),
        ("conveyor", "loss", 1, "those are gain"),
        ("arm", "mass", 0, "must be from 1e-06"),
        ("arm", "mass", 1e30, "must be from"),
        ("arm", "load", 0.5, "declare it adjustable=True"),
        ("arm", "slope_torque", 0.5, "those are mass, load$"),
    ],
)
def test_a_bad_setting_is_refused_and_changes_nothing(plant, name, value, message):
    controller = sensed(plant).controller()
    with pytest.raises(InputError, match=message):
        controller.set_parameter(name, value)
    assert controller.get_parameter({"conveyor": "gain", "arm": "mass"}[plant]) == 1


def test_the_calls_that_have_no_meaning_say_so_in_python_and_in_c():
    controller = classical("pendulum").controller()
    for call, message in (
        (lambda: controller.step_measured([0, 0]), "has no sensors"),
        (controller.get_estimate, "has no estimate"),
        (lambda: controller.get_parameter("m"), "this problem has none"),
    ):
        with pytest.raises(InputError, match=message):
            call()
    c, state, zeros = controller._c, controller._state, [0.0] * 4
    c.sil_control(state, 1, zeros, zeros, 1, controller._record_pointer)
    results = [controller._record[c.SIL_STATUS], c.sil_prepare(state, 1, zeros, zeros, 1)]
    results += [c.sil_set_estimate(state, zeros), c.sil_get_estimate(state, zeros)]
    results += [c.sil_set_parameter(state, 0, 1), c.sil_get_parameter(state, 0, zeros)]
    assert results == [Status.BAD_ARGUMENT] * 6
