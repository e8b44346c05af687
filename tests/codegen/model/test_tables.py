"""Tables against SciPy: as expressions, in C, in bundles, and in the place of interpolants."""

import casadi as ca
import numpy as np
import pytest
from builds import spec_of
from model_in_c import step_in_c
from scipy.interpolate import CubicSpline, RectBivariateSpline, make_interp_spline

from metampc import InputError, Problem, Uniform
from metampc.bundle.typed_json import decode, encode
from metampc.problem.lookup import declare_table, without_interpolants
from metampc.spec.graph import Graph

RNG = np.random.default_rng(0)
GRIDS = {
    "two points": np.array([-1.0, 2.0]),
    "even": np.linspace(-1, 2, 200),
    "random": np.sort(RNG.uniform(-1, 2, 200)),
    "decades": np.geomspace(1e-6, 2, 60),
    "dense in the middle": np.linspace(-1, 1.2, 81) ** 5,
    "falling": np.array([2, 1.5, 0.2, 0, -1.0]),
}
ROWS, COLUMNS = np.array([-1, -0.5, 0.1, 0.3, 1, 2.0]), np.linspace(-1, 1, 5)
SURFACE = np.outer(np.sin(2 * ROWS), np.cos(COLUMNS)) + COLUMNS**3


def _held(spline, grid, x, order=0):
    inside = (grid.min() <= x) & (x <= grid.max())
    return spline(np.clip(x, grid.min(), grid.max()), order) * (inside if order else 1)


@pytest.mark.parametrize(("method", "degree"), [("linear", 1), ("cubic", 3)])
def test_values_and_slopes_in_c_are_scipys(tmp_path, method, degree):
    problem = Problem("maps", dt=1, horizon=2, episode_steps=2)
    a, b = (problem.input(name, bounds=(-3, 3)) for name in "ab")
    curves = [
        problem.table(f"t{i}", g, np.sin(3 * g), method=method)(a)
        for i, g in enumerate(GRIDS.values())
    ]
    curves.append(problem.table("surface", (ROWS, COLUMNS), SURFACE, method=method)(a, b))
    states = [problem.state(f"y{i}", Uniform(-1, 1)) for i in range(len(curves))]
    problem.discrete(**{f"y{i}": curve for i, curve in enumerate(curves)})
    problem.cost(sum(entry**2 for entry in (*states, a, b)))
    spec = problem.finish()
    assert decode(encode(spec.dynamics, Graph), Graph, "dynamics") == spec.dynamics

    x = np.concatenate([RNG.uniform(-1.5, 2.5, 400), np.geomspace(2e-7, 1, 50), [1e30, -np.inf]])
    x, y = np.float32([x, RNG.uniform(-1.5, 1.5, len(x))]).astype(float)
    points = np.column_stack([np.zeros((len(x), spec.nx)), x, y])
    step, _, matrix = step_in_c(tmp_path, spec, np.vstack([points, points[0] * np.nan]))
    assert np.isnan(step[-1]).all()
    for i, grid in enumerate(map(np.sort, GRIDS.values())):
        spline = make_interp_spline(grid, np.sin(3 * grid), min(degree, len(grid) - 1))
        assert step[:-1, i] == pytest.approx(_held(spline, grid, x), abs=2e-6)
        assert matrix[:-1, i, -2] == pytest.approx(_held(spline, grid, x, 1), abs=2e-5)
    surface = RectBivariateSpline(ROWS, COLUMNS, SURFACE, kx=degree, ky=degree)
    assert step[:-1, -1] == pytest.approx(
        surface.ev(np.clip(x, -1, 2), np.clip(y, -1, 1)), abs=3e-6
    )


def test_second_derivatives_survive_the_graph():
    x, values = ca.SX.sym("x"), np.cos(ROWS)
    y = declare_table("t", ROWS, values, "cubic")(x)
    forward = ca.jacobian(ca.jacobian(y, x, {"allow_reverse": False}), x, {"allow_forward": False})
    results = [ca.hessian(y, x)[0], forward]
    wanted = [float(CubicSpline(ROWS, values)(0.2, 2))] * 2
    for function in (Graph.of([x], results), ca.Function("f", [x], results)):
        assert [float(value) for value in function(0.2)] == pytest.approx(wanted)


@pytest.mark.parametrize("method", ["linear", "bspline"])
def test_an_interpolant_becomes_a_table(method):
    z = ca.SX.sym("z", 2)
    curve = ca.interpolant("curve", method, [ROWS], np.cos(ROWS))
    surface = ca.interpolant("surface", method, [ROWS, COLUMNS], SURFACE.ravel(order="F"))
    written = curve(z[0]) * surface(ca.sin(z)) + 1
    points = RNG.uniform(-1, 1, (2, 20))
    found = Graph.of([z], [without_interpolants(written)])(points).full()
    assert found == pytest.approx(ca.Function("f", [z], [written])(points).full(), abs=1e-9)
    assert spec_of("lookup").dynamics.tables


def test_an_interpolant_that_is_no_table_is_refused_with_the_call_to_write():
    z = ca.SX.sym("z", 3)
    cube = ca.interpolant("cube", "linear", [[0, 1]] * 3, list(range(8)))
    with pytest.raises(InputError, match=r'cube = problem.table\("cube", grid, values'):
        without_interpolants(cube(z))


@pytest.mark.parametrize(
    ("grid", "values", "method", "message"),
    [
        ([0, 1], [0, 1], "spline", 'method must be "linear" or "cubic"'),
        ([0, 1, 1], [0, 1, 2], "linear", "at 1 it does not"),
        ([0], [0], "linear", "at least two points"),
        (3, 4, "linear", "at least two points"),
        ([0, 1, 2], [0, 1], "linear", "3 points, but there are 2 values"),
        ((ROWS, COLUMNS), SURFACE.T, "linear", "6 by 5 points, but there are 5 by 6"),
        ([0, 1], [0, np.nan], "linear", "finite numbers"),
        ([0, 1], [0, ca.SX.sym("p")], "linear", "numbers"),
        ([0, 1], "ab", "linear", "plain numbers"),
    ],
)
def test_a_faulty_table_is_refused(grid, values, method, message):
    with pytest.raises(InputError, match=f"table 'map'.*{message}"):
        declare_table("map", grid, values, method)


def test_a_table_refuses_the_wrong_arguments():
    table = declare_table("map", [0, 1], [0, 1], "linear")
    for arguments in ((), (1, 2), ("x",), (ca.MX.sym("x"),)):
        with pytest.raises(InputError, match="takes one argument"):
            table(*arguments)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data["tables"][0].update(width=0),
        lambda data: data["tables"][0].update(width=1),
        lambda data: data["tables"][0]["values"].reverse(),
        lambda data: data["tables"][0]["values"].append("nan"),
        lambda data: data["tables"].clear(),
    ],
)
def test_a_damaged_table_is_refused(damage):
    data = encode(spec_of("lookup").dynamics, Graph)
    damage(data)
    with pytest.raises(InputError, match="damaged"):
        decode(data, Graph, "dynamics")
