"""Generated C and its derivatives, against CasADi's evaluation and finite differences."""

import casadi as ca
import numpy as np
import pytest
from builds import compile_program, run_program, spec_of

from metampc import InputError
from metampc.bundle.tuning import classical_tuning
from metampc.codegen.model.curvature import cost_hessian, without_constants
from metampc.codegen.model.emitter import Emitter
from metampc.codegen.model.expressions import expressions
from metampc.codegen.model.jacobian import step_jacobian
from metampc.codegen.model.literals import Literals
from metampc.codegen.sources import controller_sources
from metampc.export import choose_build
from metampc.spec.graph import BINARY, UNARY, Graph
from metampc.spec.symbolic import operating_point, scales

PROGRAM = """#include <stdio.h>
#include "arithmetic.h"
static void f(const mpc_real_t *x, mpc_real_t *y) {{
{body}
}}
int main(void) {{
    double a, b;
    while (scanf("%lf %lf", &a, &b) == 2) {{
        mpc_real_t x[2] = {{(mpc_real_t)a, (mpc_real_t)b}}, y[{count}];
        f(x, y);
        for (int i = 0; i < {count}; i++) printf("%.17g ", (double)y[i]);
    }}
}}"""


def evaluate_in_c(folder, precision, x, y, points):
    spec = spec_of("oscillator")
    build = choose_build(spec, "riccati", precision)
    sources = controller_sources(spec, classical_tuning(spec), build)
    headers = {path: content for path, content in sources.items() if path.endswith(".h")}
    body = Emitter(Literals(precision), spec.name).body({"x": x}, {"y": y})
    flags = ("-O2", "-std=c99", "-Wconversion", "-Wdouble-promotion", "-Werror")
    main = PROGRAM.format(body=body, count=y.numel())
    program = compile_program(folder, spec.name, headers, main, flags)
    return run_program(program, numbers=points).reshape(len(points), -1)


@pytest.mark.parametrize(("precision", "accuracy"), [("float", 3e-6), ("double", 1e-13)])
def test_every_operation_survives_the_graph_and_the_c(tmp_path, precision, accuracy):
    x = ca.SX.sym("x", 2)
    code = {name: getattr(ca, f"OP_{name.upper()}") for name in UNARY + BINARY}
    results = [ca.SX.unary(code[n], x[0] + 2 if n == "acosh" else x[0]) for n in UNARY]
    results += [
        ca.SX.binary(code[n], x[0], ca.SX(2.5) if n == "constpow" else x[1]) for n in BINARY
    ]
    results += [
        x[0] / 3,
        1 / (x[1] + 5) - x[0] / (x[1] + 5),
        ca.if_else(x[1] > 0, x[0], -2),
        ca.SX(-4),
    ]
    y = ca.vertcat(*results)
    points = np.float32([[0.3, 0.7], [0.9, -0.2], [0.5, 0.5], [0.25, 3.0]]).astype(float)
    expected = np.array([ca.Function("f", [x], [y])(point).full().ravel() for point in points])
    found = evaluate_in_c(tmp_path, precision, x, Graph.of([x], [y])(x), points)
    assert found == pytest.approx(expected, rel=accuracy, abs=accuracy)


def test_sine_cosine_and_tanh_keep_their_stated_error(tmp_path):
    x, rng = ca.SX.sym("x", 2), np.random.default_rng(0)
    angles = np.concatenate([rng.uniform(-7, 7, 20000), rng.uniform(-1000, 1000, 20000)])
    points = np.float32([angles, np.linspace(-12, 12, 40000)]).T.astype(float)
    y = ca.vertcat(ca.sin(x[0]), ca.cos(x[0]), ca.tanh(x[1]))
    expected = np.array([np.sin(points[:, 0]), np.cos(points[:, 0]), np.tanh(points[:, 1])]).T
    errors = abs(evaluate_in_c(tmp_path, "float", x, y, points) - expected).max(axis=0)
    assert np.all(errors <= [3e-7, 3e-7, 1e-5])


def test_the_other_float_functions_keep_their_stated_error(tmp_path):
    x, rng = ca.SX.sym("x", 2), np.random.default_rng(0)
    sizes = np.concatenate([10 ** rng.uniform(-30, 30, 3000), rng.uniform(0, 3, 3000)])
    points = np.float32([sizes, np.append(rng.uniform(-1, 1, 5997), [-1, 0, 1])]).T.astype(float)
    results = [ca.log(x[0]), ca.exp(64 * x[1]), ca.asin(x[1]), ca.acos(x[1]), ca.atan(x[0])]
    y = ca.vertcat(*results, ca.atan2(x[1], x[0]), ca.atan2(x[1], -x[0]), (x[1] + 2) ** 0.7)
    edges = [[0, 2], [-1, np.nan], [np.inf, 0], [np.nan, 0]]
    found = evaluate_in_c(tmp_path, "float", x, y, np.vstack([points, edges]))
    expected = ca.Function("f", [x], [y])(points.T).full().T
    assert found[:-4] == pytest.approx(expected, rel=4e-7, abs=1e-37)
    np.testing.assert_equal(found[-4:, 0], [-np.inf, np.nan, np.inf, np.nan])
    np.testing.assert_equal(found[-4:-2, 1:3], [[np.inf, np.nan], [np.nan, np.nan]])


def test_a_constant_beyond_float32_is_refused():
    with pytest.raises(InputError, match="too large for float32"):
        Literals("float").real(1e40)


@pytest.mark.parametrize("name", ["pendulum", "quadrotor", "oscillator", "masses"])
def test_the_jacobian_is_that_of_the_step(name):
    spec = spec_of(name)
    model = expressions(spec, classical_tuning(spec))
    jacobian, z = step_jacobian(spec, model, 0), ca.vertcat(model.x, model.u)
    results = [model.next_state, jacobian.next_state, jacobian.varying]
    function = ca.Function("f", [z, model.s], results)
    x, u, s = operating_point(spec)
    point = np.concatenate([x, u]) + 0.3 * scales(spec) * np.cos(np.arange(z.numel()))
    step, fused, varying = (part.full().ravel() for part in function(point, s))
    slots = np.array(jacobian.slots)
    matrix = np.where(slots >= 0, np.append(varying, [0, 0])[slots], jacobian.constants)
    nudges = 1e-6 * np.eye(z.numel())
    differences = [function(point + d, s)[0] - function(point - d, s)[0] for d in nudges]
    assert fused == pytest.approx(step, abs=1e-12)
    assert matrix == pytest.approx(ca.horzcat(*differences).full() / 2e-6, abs=1e-7)


def _hessians(cost, z, points):
    function = ca.Function("f", [z], [cost_hessian(cost, z, np.ones(z.numel()), 1.0)])
    return [function(point).full() for point in points]


@pytest.mark.parametrize("size", [1, 3, 14])
def test_an_indefinite_cost_gets_a_semidefinite_hessian(size):
    z, rng = ca.SX.sym("z", size), np.random.default_rng(size)
    cost = ca.cos(ca.sum1(z)) * z[0] - z[-1] ** 2 + ca.sum1(ca.sin(z) * z[::-1])
    for hessian in _hessians(cost, z, rng.normal(size=(50, size))):
        assert np.linalg.eigvalsh(hessian).min() > -1e-9


def test_a_convex_cost_keeps_its_hessian():
    z = ca.SX.sym("z", 3)
    cost = ca.exp(z[0] + 2 * z[1]) + ca.cosh(z[1] - z[2]) + 3 * (z[0] - 1) ** 2
    point = [0.3, -0.2, 0.5]
    exact = ca.Function("f", [z], [ca.hessian(cost, z)[0]])(point).full()
    assert _hessians(cost, z, [point])[0] == pytest.approx(exact, abs=1e-7)


def test_squares_get_gauss_newton_and_constants_go():
    z = ca.SX.sym("z")
    cost = 1e9 + 2 * (ca.sin(z) ** 2 + 4) / 4
    assert _hessians(cost, z, [1.2])[0].item() == pytest.approx(np.cos(1.2) ** 2)
    kept = ca.Function("f", [z], [without_constants(cost, z)])
    assert float(kept(1.2)) == pytest.approx(np.sin(1.2) ** 2 / 2)
