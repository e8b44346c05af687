"""The linear solver against an exact QP solver. METAMPC_LINEAR_PROBLEMS=N draws N of each kind."""

import os
from dataclasses import replace
from functools import cache

import casadi as ca
import numpy as np
import pytest
from budgets import bundle_of, least_budget, slice_costs
from builds import classical, simulator_of, spec_of
from linear_problems import ExactQp, compare_in_closed_loop, harsh_plant, random_plant

from metampc import Problem, Uniform, commands
from metampc.bundle.tuning import classical_tuning
from metampc.codegen.linear.sources import takes_linear_path
from metampc.episodes.drawn import draw_episodes
from metampc.runtime.results import Status

COUNT = int(os.environ.get("METAMPC_LINEAR_PROBLEMS", "0"))
DRAWN = [(random_plant, seed) for seed in range(COUNT or 6)]
DRAWN += [(harsh_plant, seed) for seed in (range(1000, 1000 + COUNT) or (1002, 1007, 1015))]


@cache
def simulator_for(draw, seed):
    spec = draw(seed).problem().finish()
    if not takes_linear_path(spec, classical_tuning(spec)):
        assert COUNT, "the quick sample is chosen to be on the linear path"
        pytest.skip("the general solver takes it")
    return simulator_of(spec)


@pytest.mark.parametrize(("draw", "seed"), DRAWN)
def test_every_solve_agrees_with_the_exact_qp(draw, seed):
    plant = draw(seed)
    # The step keeps a hard limit that reads the input, whatever that breaks later.
    projected = any(limit.on_u.any() and not limit.soft for limit in plant.limits)
    for solve in compare_in_closed_loop(plant, simulator_for(draw, seed).controller(), seed):
        if solve.least == 0:
            assert solve.status == Status.OK and solve.error < 1e-3
        else:  # a limit may be passed by its tolerance
            assert solve.status == Status.INFEASIBLE or (solve.status == 0 and solve.least < 0.1)
            assert projected or solve.caused < 1.02 * solve.least + 3e-3


def test_bounds_that_change_while_running_are_planned_for():
    plant, controller = harsh_plant(1015), simulator_for(harsh_plant, 1015).controller()
    x, previous = np.linspace(-1, 1, len(plant.a)), np.zeros(len(plant.r))
    for share in (1, 0.3, 0.3, 0, 1, 0.5):
        narrowed = replace(plant, low=share * plant.low, high=share * plant.high)
        controller.set_input_bounds(plant.u_unit * narrowed.low, plant.u_unit * narrowed.high)
        step = controller.step(plant.x_unit * (x + plant.x_offset), [0.0])
        exact = ExactQp(narrowed, x, previous, [0.0]).solve()[: len(previous)]
        previous = step.u / plant.u_unit
        assert step.status == Status.OK
        np.testing.assert_allclose(previous, exact, atol=1e-3)
        x = plant.step(x, previous, 0.0)


def test_rate_bounds_give_way_to_the_bounds():
    controller = classical("carriage").controller()
    controller.set_applied_input([2.0])
    controller.set_input_bounds([-0.5], [0.2])
    step = controller.step([0, 0], [-1.0])
    assert step.status == Status.OK and step.u[0] == pytest.approx(0.2)


def test_a_slew_limit_written_with_a_state_is_always_kept():
    runs = classical("slew").run(draw_episodes(spec_of("slew"), 100), trace=True)
    assert not runs.violated.any() and (runs.traces.status == Status.OK).all()
    assert runs.cost.mean() == pytest.approx(208.7, rel=0.01)  # IPOPT's


def test_a_solve_that_is_cut_short_says_so_and_the_next_ones_finish_it():
    controller, start = classical("slew").controller(), [2.0, 0.0, 0.0]
    whole = controller.step(start)
    controller.reset()
    controller.limit_iterations(2)
    steps = [controller.step(start) for _ in range(40)]
    assert steps[0].status == Status.BUDGET_SPENT and steps[-1].status == Status.OK
    assert steps[-1].u == pytest.approx(whole.u, abs=1e-4)


@pytest.mark.parametrize("budget", [0, 15_000])
def test_a_training_build_acts_as_the_export_of_its_tuning(budget):
    spec = spec_of("carriage")
    nominal = replace(classical_tuning(spec), budget=budget)
    tuned = replace(nominal, parameters=(1.1, 9.0, 1.2), rate_weights=(0.2,))
    episodes, training = draw_episodes(spec, 8), simulator_of(spec, tuning=nominal, training=True)
    before = training.run(episodes, nominal, trace=True).traces
    after = training.run(episodes, tuned, trace=True).traces
    exported = simulator_of(spec, tuning=tuned).run(episodes, trace=True).traces
    assert abs(before.u - exported.u).max() > 0.1
    np.testing.assert_allclose(after.u, exported.u, atol=1e-3)
    np.testing.assert_array_equal(after.horizon, exported.horizon)


def test_slices_give_the_same_inputs_as_a_whole_solve():
    spec = spec_of("carriage")
    episodes, ample = draw_episodes(spec, 8), replace(classical_tuning(spec), budget=20_000_000)
    sliced = simulator_of(spec, tuning=ample).run(episodes, trace=True).traces
    whole = classical("carriage").run(episodes, trace=True).traces
    np.testing.assert_allclose(sliced.u, whole.u, atol=1e-3)


def test_no_slice_takes_more_than_it_is_charged(tmp_path):
    bundle = bundle_of("carriage")
    budget = 3 * least_budget(bundle, tmp_path / "refused")
    export = commands.codegen(bundle, tmp_path / "export", "riccati", budget=budget)
    charged, taken, *_ = slice_costs(export, tmp_path).T
    assert (taken <= charged).all()


@pytest.mark.parametrize("precision", ["float", "double"])
def test_no_earlier_solve_harms_a_later_one(precision):
    problem = Problem("hoist", dt=0.1, horizon=12)
    pos, vel = problem.state("pos", Uniform(-1, 1), bounds=(-2, 2)), problem.state("vel")
    pull, load = problem.input("pull"), problem.signal("load", Uniform(1, 2))
    problem.ode(pos=vel, vel=pull + 2 * pos - load)
    problem.constraint("rope", pull * 1e-3 <= ca.exp(load))
    problem.cost(pos**2 + 0.1 * vel**2 + 0.01 * pull**2)
    simulator = simulator_of(problem.finish(), precision=precision)
    used, rng, seen = simulator.controller(), np.random.default_rng(0), set()
    for _ in range(300):
        outcomes = []
        for controller, wild in ((used, True), (used, False), (simulator.controller(), False)):
            if wild or not outcomes[1:]:
                reach, horizon = rng.choice([0.5, 3, np.inf]), int(rng.choice([1, 7, 12, 12]))
                x = rng.uniform(-1, 1, 2) * (10 ** rng.uniform(0, 3) if wild else 1)
                load = rng.choice([1.0, 900.0]) if wild else 1.0  # its exponential overflows
            controller.set_input_bounds([-reach], [reach])
            controller.fix_schedule(1, horizon)
            outcomes.append(controller.step(x, [load]))
        seen.add(outcomes[0].status)
        assert outcomes[1].status == outcomes[2].status
        assert outcomes[1].u == pytest.approx(outcomes[2].u, rel=1e-3, abs=1e-3)
    assert seen >= {Status.OK, Status.INFEASIBLE, Status.SOLVE_FAILED}
