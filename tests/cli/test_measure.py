import csv
import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np
import onnx
import pytest
from scipy import stats

from metampc import commands
from metampc.bundle.network import Layer, Network
from metampc.bundle.onnx_export import network_to_onnx
from metampc.commands.measure import classical_simulator
from metampc.commands.timing import profile
from metampc.episodes.drawn import draw_episodes
from metampc.export import load_export
from metampc.runtime import Controller, Simulator
from metampc.sources import load_source
from metampc.spec.features import policy_features

SCENARIOS = "episode,step,x,ref\n10,0,1.5,0.25\n10,4,,-1\n20,0,-2,1\n25,0,9,0\n"


def test_the_score_follows_from_the_traces(run, lag_export, tmp_path):
    scenarios, traces = tmp_path / "in.csv", tmp_path / "out.csv"
    scenarios.write_text(SCENARIOS)
    result = run(
        "evaluate", lag_export, "--scenarios", scenarios, "--traces", traces, "--json"
    ).json
    with traces.open() as file:
        rows = list(csv.DictReader(file))
    steps = [(row, after) for row, after in pairwise(rows) if row["u"]]
    x, u, ref, cost, horizon = (
        np.array([float(row[name]) for row, _ in steps])
        for name in ("x", "u", "ref", "stage.cost", "info.horizon")
    )
    following = np.array([float(after["x"]) for _, after in steps])

    assert len(steps) == 12 + 12 + 1  # the last episode starts beyond the bound
    assert [row["episode"] for row in rows] == ["10"] * 13 + ["20"] * 13 + ["25"] * 2
    assert list(ref[:12]) == [0.25] * 4 + [-1] * 8
    assert list(horizon[:12]) == [4, 0, 0] * 4
    assert [row["info.source"] for row in rows[:2]] == ["solve", "plan"]
    assert following == pytest.approx(0.9 * x + u)
    assert cost == pytest.approx((following - ref) ** 2 + 0.1 * u**2)
    assert result["control"] == pytest.approx(cost.sum() / 3)
    assert result["compute"] == pytest.approx(0.01 * horizon.sum() / 3)
    assert result["solve_share"] == pytest.approx(np.mean(horizon > 0))
    assert (result["violations"], result["episodes"]) == (1, 3)
    statuses = Counter(row["info.status"] for row, _ in steps)
    assert len(statuses) > 1
    assert result["status_shares"] == {name: count / 25 for name, count in statuses.items()}
    assert result["penalty"] > 0
    parts = result["control"] + result["compute"] + result["penalty"]
    assert result["cost"] == pytest.approx(parts)


def test_the_comparison_is_with_the_classical_export_in_pairs(lag_problem, lag_export, tmp_path):
    commands.codegen(lag_problem, tmp_path, solver="riccati", horizon=5)
    classical = commands.evaluate(tmp_path, episodes=9, seed=2, compare=False)
    result = commands.evaluate(lag_export, episodes=9, seed=2)
    assert classical.classical is None
    assert result.classical.costs == pytest.approx(classical.costs)
    expected = stats.ttest_rel(result.costs, classical.costs).confidence_interval()
    assert (result.cost_difference.low, result.cost_difference.high) == pytest.approx(expected)
    assert result.cost_ratio.value == pytest.approx(result.cost / classical.cost)
    assert result.control_ratio.value == pytest.approx(result.control / classical.control)
    solved = (0.01 * 4 * 4, 0.01 * 5 * 12)  # the price of each episode's stages
    controls = (np.array(s.costs) - n for s, n in zip((result, classical), solved, strict=True))
    expected = stats.ttest_rel(*controls).confidence_interval()
    difference = result.control_difference
    assert (difference.low, difference.high) == pytest.approx(expected)
    assert commands.evaluate(lag_export, episodes=9, seed=3).cost != result.cost


def test_the_classical_mpc_has_no_budget(lag_export):
    export = load_export(lag_export)
    limited = replace(export.bundle.tuning, budget=2000, prepared=True)
    budgeted = replace(export, bundle=replace(export.bundle, tuning=limited))
    episodes = draw_episodes(export.bundle.spec, 2)
    free, same = (classical_simulator(one).run(episodes) for one in (export, budgeted))
    assert np.array_equal(same.solves, same.steps)
    assert np.array_equal(same.cost, free.cost)


# Nothing moves `drift` and `fuse`, so where they start decides how an episode ends.
DOOMED = """
from casadi import exp
from metampc import Problem

problem = Problem("doomed", dt=0.1, horizon=2, episode_steps=6)
x, u = problem.state("x"), problem.input("u", bounds=(-1, 1))
drift, fuse = problem.state("drift", scale=1), problem.state("fuse", scale=1)
problem.constraint("ceiling", drift <= 1)
problem.constraint("floor", drift >= -1)
problem.discrete(x=x + u, drift=2 * drift, fuse=exp(fuse) - 1)
problem.cost(x**2 + u**2)
"""


def test_it_says_why_episodes_ended(run, tmp_path):
    (tmp_path / "problem.py").write_text(DOOMED)
    starts = ["0.2,0", "-0.3,0", "-0.4,0", "0,0", "0,1e3"]
    rows = "".join(f"{number},0,0,{start}\n" for number, start in enumerate(starts))
    (tmp_path / "in.csv").write_text(f"episode,step,x,drift,fuse\n{rows}")
    export = commands.codegen(tmp_path / "problem.py", tmp_path / "export", "riccati").path
    words = ("evaluate", export, "--scenarios", tmp_path / "in.csv", "--no-compare")
    result = run(*words, "--json").json
    assert list(result["broken_limits"].items()) == [("floor", 2), ("ceiling", 1)]
    assert result["diverged"] == {"the state fuse is not finite": 1}
    assert result["violations"] == 4
    shown = re.sub(" +", " ", run(*words).out)
    assert shown.splitlines()[2].startswith(" control cost")
    assert "violation 3\n floor 2\n ceiling 1\n" in shown
    assert "diverged 1\n the state fuse is not finite 1\n" in shown


def test_the_worst_step_is_the_busiest_of_the_controller(lag_export, tmp_path):
    (tmp_path / "in.csv").write_text("episode,step,x,ref\n0,0,1.5,0.25")
    result = commands.evaluate(lag_export, scenarios=tmp_path / "in.csv", compare=False)
    controller, x, work = Controller.load(lag_export), 1.5, []
    for _ in range(12):
        step = controller.step([x], [[0.25]])
        x = 0.9 * x + step.u[0]
        work.append(step.work)
    assert result.worst_work == max(work) > 0


def test_a_policy_of_the_wrong_width_is_refused_by_name(run, lag_problem, tmp_path):
    width = len(policy_features(load_source(lag_problem).spec))
    network = Network(np.zeros(width), (Layer(np.ones((2, width)), np.zeros(2), "sigmoid"),))
    model = onnx.load_from_string(network_to_onnx(network, ["x"] * width))
    del model.metadata_props[:]
    onnx.save(model, tmp_path / "mine.onnx")
    words = ("codegen", lag_problem, "-o", tmp_path / "export", "--solver", "riccati")
    for option in ("--recompute-onnx", "--horizon-onnx"):
        outcome = run(*words, option, tmp_path / "mine.onnx")
        assert outcome.status == 2
        assert "mine.onnx: its output has width 2" in outcome.err


def test_one_episode_gives_strict_json(run, lag_export):
    assert run("evaluate", lag_export, "--episodes", 1, "--json").json["cost_ratio"]["low"] is None


def test_traces_replace_traces_only(run, lag_export, tmp_path):
    path = tmp_path / "file.csv"
    words = ("evaluate", lag_export, "--episodes", 1, "--traces", path)
    assert [run(*words).status for _ in range(2)] == [0, 0]
    path.write_text(SCENARIOS)
    assert run(*words).status == 2
    assert path.read_text() == SCENARIOS


def test_bench_times_the_steps_that_evaluate_scores(run, lag_export):
    result = run("bench", lag_export, "--episodes", 4, "--json").json
    scored = commands.evaluate(lag_export, episodes=4)
    assert (result["unit"], result["steps"], result["board"]) == ("ns", 48, None)
    assert (result["cost"], result["classical"]["cost"]) == (scored.cost, scored.classical.cost)
    assert result["median"] <= result["p99"] <= result["max"]
    assert sum(result[part]["mean"] for part in ("networks", "solver", "lqr")) <= result["mean"]
    ratio = result["mean"] / result["classical"]["mean"]
    assert result["time_ratio"]["value"] == pytest.approx(ratio)


def test_a_profile_keeps_the_fastest_round_of_each_step_taken(lag_export):
    simulator = Simulator.load(lag_export)
    runs = simulator.run(draw_episodes(simulator.spec, 1), trace=True)

    def timed(*steps):
        ticks = np.zeros((1, 12, 4))
        ticks[0, :3] = steps
        return replace(runs, steps=np.array([3]), traces=replace(runs.traces, ticks=ticks))

    first = timed([10, 1, 6, 2], [900, 0, 0, 0], [60, 3, 0, 9])
    second = timed([500, 0, 0, 0], [20, 2, 9, 1], [70, 0, 0, 0])
    found = profile([first, second], "cycles")
    assert (found.mean, found.median, found.max, found.steps) == (30, 20, 60, 3)
    assert (found.networks.mean, found.solver.mean, found.lqr.mean) == (2, 5, 4)
