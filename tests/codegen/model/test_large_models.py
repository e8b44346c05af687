"""Large models: functions in parts, Jacobians in loops, and linear ODEs as constant matrices."""

import re

import casadi as ca
import numpy as np
import pytest
from model_in_c import model_source, step_in_c, step_in_casadi

from metampc import Problem, Uniform
from metampc.codegen.model import emitter, sensitivities
from metampc.problem.lookup import declare_table


def chain(masses, substeps=None, spring=lambda stretch: stretch**3, discrete=False):
    problem = Problem("chain", dt=0.2, horizon=5, episode_steps=10, substeps=substeps)
    q = [problem.state(f"q{i}", Uniform(-0.5, 0.5)) for i in range(masses)]
    v = [problem.state(f"v{i}") for i in range(masses)]
    push = problem.input("push", bounds=(-1, 1), rate_weight=0.1)
    forces = [4 * (b - a) + spring(b - a) for a, b in zip([0, *q], [*q, push], strict=True)]
    rates = {f"q{i}": v[i] for i in range(masses)}
    rates |= {f"v{i}": forces[i + 1] - forces[i] - 0.1 * v[i] for i in range(masses)}
    if discrete:
        problem.discrete(**{n: x + 0.1 * f for x, (n, f) in zip(q + v, rates.items(), strict=True)})
    else:
        problem.ode(**rates)
    problem.cost(sum(entry**2 for entry in (*q, *v, push)))
    return problem.finish()


def assert_is_the_step(folder, spec, sources):
    points = np.random.default_rng(0).uniform(-0.5, 0.5, (3, spec.nx + spec.nu))
    step, fused, matrix = step_in_c(folder, spec, points, sources=sources)
    wanted, slopes = step_in_casadi(spec, points)
    assert step == pytest.approx(wanted, abs=2e-6)
    assert fused == pytest.approx(wanted, abs=2e-6)
    assert matrix == pytest.approx(slopes, abs=5e-6)


@pytest.mark.parametrize("form", ["unrolled", "loops", "discrete loops"])
def test_parts_and_loops_give_the_step_and_its_jacobian(tmp_path, monkeypatch, form):
    monkeypatch.setattr(emitter, "_LONGEST", 50)
    monkeypatch.setattr(emitter, "_PART", 17)
    monkeypatch.setattr(emitter, "_MANY_CONSTANTS", 3)
    monkeypatch.setattr(sensitivities, "_LARGEST_UNROLLED", 1e9 if form == "unrolled" else 0)
    table = declare_table("force", [-3, -1, 0, 0.5, 3], [-2, -1, 0, 1, 2], "linear")
    discrete = form == "discrete loops"
    spec = chain(3, None if discrete else 2, lambda d: table(d) + ca.sin(d), discrete)
    sources = model_source(spec)
    assert b"_APART void part" in sources["src/model.c"]
    assert (b"carry(" in sources["src/model.c"]) == (form != "unrolled")
    assert_is_the_step(tmp_path, spec, sources)


def test_a_linear_ode_becomes_constant_matrices(tmp_path):
    spec = chain(3, substeps=8, spring=lambda _: 0)
    sources = model_source(spec)
    assert b"CHAIN_NJ 0" in sources["include/chain_config.h"]
    step = re.search(rb"chain_model_step\(.*?\n}", sources["src/model.c"], re.DOTALL)[0]
    assert step.count(b" * ") <= spec.nx * (spec.nx + spec.nu) + 10
    assert_is_the_step(tmp_path, spec, sources)


def test_no_function_of_a_large_model_is_long():
    source = model_source(chain(20, substeps=6))["src/model.c"]
    assert max(body.count(b"\n") for body in source.split(b"\n}")) < 3500
    assert source.count(b"\n") < 30_000
