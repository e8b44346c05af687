"""No lasting offset: estimated parameters, disturbances, and the cost that is centred on them."""

import numpy as np
import pytest
from builds import SOLVERS
from sensed_plants import quiet_episodes, sensed, wrapped


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_unknown_load_and_a_price_on_holding_it_leave_no_offset(solver):
    simulator = sensed("arm", solver)
    episodes = quiet_episodes(simulator.spec, 4)
    traces = simulator.run(episodes, trace=True).traces
    assert abs(wrapped(traces.x[:, -1, 0] - episodes.signals[:, -1, 0])).max() < 2e-4
    assert traces.parameters[:, -1, 1] == pytest.approx(episodes.plant_parameters[:, 1], abs=1e-3)


def test_the_score_is_the_written_cost_at_the_true_state():
    simulator = sensed("heater")
    episodes = quiet_episodes(simulator.spec, 1)
    episodes.measurement_noise[:] = 2
    traces = simulator.run(episodes, trace=True).traces
    miss = traces.x[0, 1:, 0] - episodes.signals[0, :, 0]
    assert miss[-1] == pytest.approx(-2, abs=1e-3)
    assert traces.cost[0] == pytest.approx(miss**2 + 1e-3 * traces.u[0, :, 0] ** 2)


@pytest.mark.parametrize(("every", "horizon"), [(1, 3), (2, 3), (10_000, 3)])
def test_offset_free_holds_for_a_short_horizon_and_between_solves(every, horizon):
    simulator = sensed("heater")
    episodes = quiet_episodes(simulator.spec, 3)
    episodes.process_noise[:, 150:, 0] = -0.3  # a draught, at a state that has no disturbance
    traces = simulator.run(episodes, every=every, horizon=horizon, trace=True).traces
    assert traces.x[:, -1, 0] == pytest.approx(episodes.signals[:, -1, 0], abs=2e-3)


def test_the_full_state_gives_the_load_too():
    simulator = sensed("arm")
    controller, x, on_its_way = (
        simulator.controller(),
        np.zeros(2),
        simulator.spec.inputs[0].initial,
    )
    for _ in range(300):
        u = controller.step(x, [1.0]).u[0]
        for _ in range(20):
            x += 1e-3 * np.array(
                [x[1], (on_its_way + 0.8 - 2.943 * np.sin(x[0]) - 0.05 * x[1]) / 0.09]
            )
        on_its_way = u
    assert (x[0], controller.get_parameter("load")) == pytest.approx((1, 0.8), abs=1e-3)


def heat(controller, x, steps, target):
    history = []
    for _ in range(steps):
        step = controller.step_measured([x[0], x[0]], [target])
        for _ in range(20):
            flow = 4 * (x[1] - x[0])
            x += np.array([(flow - x[0] + 10) / 30, (step.u[0] - flow) / 10]) / 20
        history.append((x[0], controller.get_parameter("disturbance_element"), step.unreachable))
    return np.array(history)


def test_nothing_winds_up_while_the_input_saturates():
    outcomes = []
    for saturated_steps in (300, 1500):
        controller, x = sensed("heater").controller(), np.array([20.0, 20.0])
        controller.set_input_bounds([0], [25])
        held = heat(controller, x, saturated_steps, 60)
        assert held[-1] == pytest.approx([35, -1, 1], abs=0.02)  # 10 K colder, over 10 J/K
        controller.set_input_bounds([0], [100])
        outcomes.append(heat(controller, x, 100, 60)[:, 0])
    assert outcomes[0] == pytest.approx(outcomes[1], abs=0.02)
    assert outcomes[1][-1] == pytest.approx(60, abs=0.01)
