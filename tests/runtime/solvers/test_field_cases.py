"""Models of the kinds that go wrong in the field. The right values are IPOPT's, in closed loop."""

from functools import cache

import casadi as ca
import numpy as np
import pytest
from builds import CASES, SOLVERS, classical, episodes_from, simulator_of, spec_of
from ipopt_reference import IpoptMpc, closed_loop

from metampc import Problem, Uniform
from metampc.episodes.drawn import draw_episodes
from metampc.episodes.scenarios import read_scenarios
from metampc.problem.file import load_problem
from metampc.runtime import Status

pytestmark = pytest.mark.parametrize("solver", SOLVERS)


def loop_from(simulator, x, signals=None):
    runs = simulator.run(episodes_from(simulator.spec, x, signals=signals), trace=True)
    assert not runs.violated.any()
    assert (runs.traces.status == Status.OK).all()
    return runs


def test_a_reference_that_passes_from_pi_to_minus_pi_is_followed(solver):
    simulator = classical("heading", solver)
    runs = simulator.run(read_scenarios(CASES / "heading.csv", simulator.spec))
    assert runs.control[0] == pytest.approx(3.9, abs=0.1)


def test_a_force_stays_in_its_friction_cone(solver):
    runs = loop_from(classical("foot", solver), [0.5, -0.4, 0.3, 0, 0, 0])
    assert runs.traces.u[0, 0] == pytest.approx([-0.61, 0.49, 2.59], rel=0.03)
    assert runs.control[0] == pytest.approx(365.9, rel=0.01)


@cache
def slew_loop():
    episodes = episodes_from(spec_of("slew"), [1.9, 0, 0])
    return episodes, closed_loop(spec_of("slew"), episodes)


def check_slew(simulator):
    episodes, loop = slew_loop()
    assert simulator.run(episodes).control[0] == pytest.approx(loop.control, rel=0.01)
    runs = simulator.run(draw_episodes(simulator.spec, 20), trace=True)
    assert not runs.violated.any()
    assert (runs.traces.status == Status.OK).all()


def test_many_active_constraints_are_kept(solver, monkeypatch):
    check_slew(classical("slew", solver))
    if solver == "riccati":  # and by the solver that nonlinear plants get
        monkeypatch.setattr("metampc.codegen.sources.linear_sources", lambda *_: None)
        check_slew(simulator_of(spec_of("slew")))


def test_a_norm_at_zero_does_not_hold_a_boat_still(solver):
    runs = loop_from(classical("boat", solver), [1.5, -1, 0, 0])
    assert runs.traces.u[0, 0] == pytest.approx([-2, 2], abs=0.01)
    assert runs.control[0] == pytest.approx(25.69, rel=0.01)


def test_a_root_of_an_input_on_its_bound_is_no_obstacle(solver):
    want = np.repeat([0.4, 1.2], [20, 21])
    traces = loop_from(classical("valve", solver), [0], want[:-1, None]).traces
    # The MPC's own cost, which compares each state with the signal of its own step.
    cost = 10 * (traces.x[0, 1:, 0] - want[1:]) ** 2 + 0.01 * traces.u[0, :, 0] ** 2
    assert cost.sum() == pytest.approx(2.67, rel=0.01)


def test_the_quadruple_tank_holds_its_operating_point(solver):
    simulator = classical("quadtank", solver)
    step = simulator.controller().step([0.124, 0.127, 0.018, 0.014], [[0.124, 0.127]])
    assert step.status == Status.OK
    assert step.u == pytest.approx([2.95, 2.96], abs=0.05)
    step = simulator.controller().step([0.1, 0.1, 0, 0.01], [[0.124, 0.127]])
    assert step.status == Status.OK
    assert step.u == pytest.approx([10, 10], abs=0.05)


def test_tanks_without_bounds_drain_to_zero_and_stay_there(solver, tmp_path):
    text = (CASES / "quadtank.py").read_text().replace(", bounds=(0, 0.20)", "")
    (tmp_path / "open.py").write_text(text.replace("Uniform(0.05, 0.15)", "Uniform(0.01, 0.18)"))
    spec = load_problem(tmp_path / "open.py")
    episodes = episodes_from(spec, [0.1, 0.1, 0.01, 0.01], signals=[0.01, 0.18], steps=80)
    runs = simulator_of(spec, solver, horizons=[spec.n_max]).run(episodes, trace=True)
    assert not runs.violated.any()
    assert runs.traces.x.min() == pytest.approx(0, abs=1e-5)
    assert Status.SOLVE_FAILED not in runs.traces.status


def test_a_limit_on_the_last_state_alone_is_kept(solver):
    spec = spec_of("dock")
    step = classical("dock", solver).controller().step([1, 0])
    expected = IpoptMpc(spec, spec.n_max).solve(np.array([1.0, 0]), np.zeros(1), np.zeros((1, 0)))
    assert step.status == Status.OK
    assert step.u == pytest.approx(expected, rel=0.01)


def test_a_steady_state_out_of_reach_gives_way_to_the_nearest(solver):
    problem = Problem("lag", dt=0.1, horizon=10, episode_steps=100)
    x, u = problem.state("x"), problem.input("u", bounds=(-3, 3))
    want = problem.signal("want", Uniform(-0.5, 0.5))
    problem.ode(x=ca.tanh(u) - x)
    problem.cost(10 * (x - want) ** 2 + 1e-3 * u**2)
    problem.steady_state(x=want)
    spec = problem.finish()
    simulator = simulator_of(spec, solver, horizons=[10])
    traces = simulator.run(episodes_from(spec, [0], signals=[1.5]), every=50, trace=True).traces
    assert traces.unreachable.all()
    assert traces.x[0, -1, 0] == pytest.approx(np.tanh(3), abs=0.005)
