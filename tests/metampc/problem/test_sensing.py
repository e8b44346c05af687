"""What sensors can observe, the disturbances that they tell apart, and the cost's centring."""

import casadi as ca
import pytest

from metampc import InputError, Problem, Uniform


def cart(sensors, offset_free=False, estimated=(), cost=None):
    problem = Problem("cart", dt=0.05, horizon=5, offset_free=offset_free)
    names = {name: problem.state(name, Uniform(-1, 1)) for name in ("position", "speed")}
    push = problem.input("push", bounds=(-5, 5))
    for name, value in {"mass": 1.0, "load": 0.0, "slope": 0.0, "bias": 0.0}.items():
        names[name] = problem.parameter(name, value, estimated=name in estimated)
    position, speed, mass, load, slope, _ = names.values()
    problem.ode(position=speed, speed=(push + load + 2 * slope - speed) / mass)
    for number, sensor in enumerate(sensors):
        problem.output(f"y{number}", sum(names[name] for name in sensor.split("+")))
    problem.cost(cost(position, push) if cost else position**2 + 0.1 * push**2)
    return problem.finish()


@pytest.mark.parametrize(
    ("sensors", "estimated", "hidden"),
    [
        (["speed"], [], "position"),
        (["position"], ["load", "slope"], "load, slope"),
        (["position+bias"], ["bias"], "position, bias"),
        ([], ["bias"], "bias"),
    ],
)
def test_what_cannot_be_observed_is_refused_by_name(sensors, estimated, hidden):
    with pytest.raises(InputError, match=rf"not observable: .* do not determine {hidden}\."):
        cart(sensors, estimated=estimated)


def test_what_only_motion_tells_apart_is_accepted():
    assert cart(["position"], estimated=["mass", "load"]).outputs


def test_stable_states_that_no_sensor_sees_are_refused_too():
    problem = Problem("tanks", dt=1.0, horizon=5)
    a, b, c = (problem.state(name, Uniform(0, 1)) for name in "abc")
    u = problem.input("u")
    problem.ode(a=(u - a) / 5, b=(u - b) / 5, c=(a - c) / 7)
    problem.output("total", a + b)
    problem.cost(c**2 + u**2)
    with pytest.raises(InputError, match=r"outputs \(total\) do not determine a, b, c\."):
        problem.finish()


def test_a_long_chain_is_observable_from_its_end():
    problem = Problem("rod", dt=0.01, horizon=5)
    cells = [problem.input("u"), *(problem.state(f"t{i}", Uniform(0, 1)) for i in range(14))]
    problem.ode(**{f"t{i}": cells[i] - cells[i + 1] for i in range(14)})
    problem.output("end", cells[-1])
    problem.cost(ca.sumsqr(ca.vertcat(*cells)))
    assert problem.finish().outputs


def added(spec):
    return [entry.name for entry in spec.parameters[4:]]


@pytest.mark.parametrize(
    ("sensors", "estimated", "disturbed"),
    [
        (["position"], [], ["speed"]),
        (["position", "position"], [], ["speed"]),
        (["position", "speed"], [], ["position", "speed"]),
        ([], [], ["position", "speed"]),
        ([], ["load"], ["position"]),
        (["position"], ["load"], []),
    ],
)
def test_offset_free_adds_what_the_sensors_can_tell_apart(sensors, estimated, disturbed):
    spec = cart(sensors, offset_free=True, estimated=estimated)
    assert added(spec) == [f"disturbance_{name}" for name in disturbed] + ["slope_push"]


def test_only_a_cost_with_a_lowest_point_is_centred():
    assert added(cart([], estimated=["load"], cost=lambda x, u: x**2)) == []
    assert added(cart([], estimated=["load"], cost=lambda x, u: x**2 + 0.1 * u)) == []
    assert added(cart(["position"])) == []
