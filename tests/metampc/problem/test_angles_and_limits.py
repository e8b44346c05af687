"""What is read into a problem: angles, tolerances, and a horizon that is too short."""

import casadi as ca
import numpy as np
import pytest
from builds import spec_of

from metampc import Problem, Uniform
from metampc.spec.remarks import horizon_note, tolerance_lines


def _turntable(cost, **options):
    problem = Problem("turntable", dt=0.1, horizon=5)
    yaw, rate = problem.state("yaw", Uniform(-1, 1), angle=True, **options), problem.state("rate")
    torque, want = problem.input("torque"), problem.signal("want", Uniform(-1, 1))
    problem.ode(yaw=rate, rate=torque)
    problem.output("compass", 0.1 - yaw)
    problem.output("north", ca.cos(yaw))
    problem.cost(cost(yaw, rate, want) + torque**2)
    return problem.finish()


@pytest.mark.parametrize(
    ("cost", "is_angle", "note"),
    [
        (lambda yaw, rate, want: (want + 0.2 * rate - yaw) ** 2, True, ""),
        (lambda yaw, rate, want: 1 - ca.cos(yaw - want), True, ""),
        (lambda yaw, rate, want: (3 * yaw - 3 * want) ** 2 + (rate - ca.sin(want)) ** 2, True, ""),
        (lambda yaw, rate, want: yaw**2 + (rate - want) ** 2, False, ""),
        (lambda yaw, rate, want: (yaw - want) ** 2 + (rate - want) ** 2, False, "plain number"),
        (lambda yaw, rate, want: (yaw - want * np.pi / 180) ** 2, False, "in degrees"),
    ],
)
def test_a_signal_that_is_compared_with_an_angle_is_one(cost, is_angle, note):
    spec = _turntable(cost)
    assert spec.signals[0].angle == is_angle
    assert [note in text for text in spec.notes] == ([True] if note else [])
    assert [output.angle for output in spec.outputs] == [True, False]


def test_the_reference_of_a_joint_with_stops_never_wraps():
    spec = _turntable(lambda yaw, rate, want: (yaw - want) ** 2, bounds=(-3, 3))
    assert not spec.signals[0].angle


def test_a_cones_tolerance_allows_little_at_its_tip():
    sideways = np.sqrt(spec_of("foot").constraints[0].tolerance)
    assert 0.01 < sideways <= 0.005 * 20


def test_a_small_limit_in_a_large_field_keeps_its_meaning():
    problem = Problem("rover", dt=1, horizon=20)
    x, y = (problem.state(name, Uniform(80, 100)) for name in "xy")
    problem.ode(x=problem.input("vx"), y=problem.input("vy"))
    problem.constraint("post", (x - 50) ** 2 + (y - 50) ** 2 >= 0.5**2)
    problem.constraint("gap", x - y >= -0.2)
    problem.constraint("open", x <= np.inf)
    problem.cost(x**2 + y**2)
    post, gap = problem.finish().constraints
    assert np.sqrt(0.5**2 - post.tolerance) > 0.99 * 0.5
    assert gap.tolerance < 0.1 * 0.2


def test_each_hard_limit_has_one_line():
    assert tolerance_lines(spec_of("slew")) == ["up: 0.001", "down: 0.001"]
    assert tolerance_lines(spec_of("masses")) == []


def test_a_horizon_in_which_no_input_reaches_the_cost_is_said():
    assert "at least 3" in horizon_note(spec_of("pmsm"), 2)
    assert horizon_note(spec_of("pmsm"), 3) is None
    assert "at least 2" in horizon_note(spec_of("heading"), 1)
    assert horizon_note(spec_of("pendulum"), 1) is None  # it has a terminal cost
    assert horizon_note(spec_of("dock"), 1) is None


@pytest.mark.parametrize("named", [False, True])
def test_a_plant_that_is_meant_to_keep_moving_is_not_brought_to_rest(named):
    problem = Problem("cruise", dt=0.1, horizon=10)
    problem.state("distance")
    speed, want = problem.state("speed"), problem.signal("want", Uniform(-1, 1))
    problem.ode(distance=speed, speed=problem.input("push") - speed)
    problem.cost((speed - want) ** 2)
    if named:
        problem.steady_state(speed=want)
    spec = problem.finish()
    assert spec.steady is None
    assert "state distance keeps moving" in spec.notes[0]


def test_an_unstable_plant_is_sized_before_it_runs_away():
    problem = Problem("falling", dt=0.1, horizon=50)
    x = problem.state("x", Uniform(-2, 2))
    problem.ode(x=5 * x + problem.input("u", bounds=(-1, 1)))
    problem.cost(x**2)
    assert problem.finish().states[0].scale < 50
