"""Stiff and mixed models, against SciPy's integrators and against IPOPT on collocation."""

from functools import cache

import casadi as ca
import numpy as np
import pytest
from builds import SOLVERS, classical, episodes_from, simulator_of, spec_of
from collocated_reference import accurate_step, closed_loop_cost
from model_in_c import step_in_c, step_in_casadi

from metampc import Problem, Uniform
from metampc.bundle.typed_json import decode, encode
from metampc.spec.data import Spec
from metampc.spec.points import samples, scales


def _lag_into_a_tank(fast_rate, dt=0.5, substeps=None):
    problem = Problem("lag", dt=dt, horizon=8, episode_steps=12, substeps=substeps)
    fast, slow = problem.state("fast"), problem.state("slow", Uniform(-1, 1))
    u = problem.input("u", bounds=(-2, 2))
    problem.ode(fast=fast_rate(problem, fast, slow, u), slow=fast - 0.3 * ca.sin(slow))
    problem.cost(stage=(slow - 0.5) ** 2 + 0.05 * u**2)
    return problem.finish()


FAST_RATES = {
    "linear": lambda _, a, b, u: (u - a) / 1e-5,
    "cubic": lambda _, a, b, u: (u - a**3 - 0.2 * a) / 1e-4,
    "hidden at rest": lambda _, a, b, u: (u - a**3) / 1e-3,
    "diode": lambda _, a, b, u: (u - a - 1e-3 * ca.expm1(a / 0.15)) / 1e-3,
    "held": lambda p, a, b, u: (ca.fmax(u, 0) - p.table("t", [0, 1, 3], [0, 1, 3.5])(a)) / 1e-3,
    "coupled": lambda _, a, b, u: (u - (2 + ca.cos(b)) * a - b) / 2e-3,
    "tunable": lambda p, a, b, u: (u - a) / p.parameter("tau", 1e-3, tunable=True),
}


@cache
def lag(name):
    return _lag_into_a_tank(FAST_RATES[name])


@cache
def ringing():
    """A filter that rings 8 times in a step."""
    problem = Problem("ringing", dt=0.1, horizon=6, episode_steps=6)
    volts, amps = problem.state("volts", Uniform(-1, 1)), problem.state("amps")
    u = problem.input("u", bounds=(-2, 2))
    problem.ode(volts=500 * amps, amps=500 * (u - volts) - 20 * amps)
    problem.cost(stage=volts**2 + amps**2 + 0.1 * u**2)
    return problem.finish()


@cache
def mixed():
    """The plant gets a filtered input, one step late."""
    problem = Problem("mixed", dt=0.2, horizon=8, episode_steps=12)
    pos, vel = problem.state("pos", Uniform(-1, 1)), problem.state("vel")
    held, u = problem.state("held"), problem.input("u", bounds=(-2, 2))
    problem.ode(pos=vel, vel=held - ca.sin(pos))
    problem.discrete(held=0.3 * held + 0.7 * u - 0.1 * vel)
    problem.cost(stage=pos**2 + 0.1 * vel**2 + 0.01 * u**2)
    return problem.finish()


@pytest.mark.parametrize("name", [*FAST_RATES, "ringing", "battery"])
def test_a_stiff_step_is_accurate_in_float(tmp_path, name):
    spec = lag(name) if name in FAST_RATES else ringing() if name == "ringing" else spec_of(name)
    points = np.vstack(samples(spec, 9)).T[1:]
    step, fused, matrix = step_in_c(tmp_path, spec, points)
    wanted = [accurate_step(spec, *np.split(z, [spec.nx, spec.nx + spec.nu])) for z in points]
    scale = scales(spec)
    assert spec.stiff
    assert abs((step - wanted) / scale[: spec.nx]).max() < 1e-2
    assert abs((fused - step) / scale[: spec.nx]).max() < 1e-4
    errors = (matrix - step_in_casadi(spec, points)[1]) * scale / scale[: spec.nx, None]
    assert abs(errors).max() < 1e-3


def test_a_parameter_that_firmware_may_make_stiff_gets_an_implicit_step():
    def rate(problem, a, b, u):
        return (u - a) / problem.parameter("tau", 1.0, adjustable=True, bounds=(1e-3, 2))

    assert _lag_into_a_tank(rate).stiff


def test_substeps_that_are_stable_are_kept_and_others_are_not():
    def rate(_, a, b, u):
        return (u - a) / 0.01

    kept, replaced = (_lag_into_a_tank(rate, substeps=count) for count in (40, 2))
    assert (kept.stiff, kept.substeps, replaced.stiff) == (False, 40, True)


@pytest.mark.parametrize(
    "build", [lambda: lag("diode"), ringing, mixed], ids=["diode", "ringing", "mixed"]
)
def test_the_plant_follows_scipy_and_the_loop_ipopt(build):
    spec = build()
    start = [state.scale / 2 for state in spec.states]
    runs = simulator_of(spec).run(episodes_from(spec, start), trace=True)
    x, u = runs.traces.x[0], runs.traces.u[0]
    wanted = [accurate_step(spec, x[t], u[t], ()) for t in range(len(u))]
    assert abs((x[1:] - wanted) / scales(spec)[: spec.nx]).max() < 3e-5
    assert decode(encode(spec, Spec), Spec, "problem") == spec
    if build is not ringing:  # collocation does not follow it
        assert runs.control[0] == pytest.approx(closed_loop_cost(spec, start, len(u)), rel=0.01)


LOOPS = {
    "stiff": ([0.0, 0.8], 25),
    "battery": ([0.68, 0.05, 0.15, 313.0], 25),
    "lookup": ([0.6], 15),
}


@cache
def _ipopt_cost(name):
    return closed_loop_cost(spec_of(name), *LOOPS[name])


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", LOOPS)
def test_the_field_cases_are_within_a_percent_of_ipopt(name, solver):
    start, steps = LOOPS[name]
    runs = classical(name, solver).run(episodes_from(spec_of(name), start, steps=steps))
    assert not runs.violated.any()
    assert not runs.fallbacks.any()
    assert runs.control[0] == pytest.approx(_ipopt_cost(name), rel=0.01)
