import csv
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

from metampc import commands
from metampc.commands.timing import profile
from metampc.episodes.drawn import draw_episodes
from metampc.runtime import Simulator

SCENARIOS = "episode,step,x,ref\n0,0,1.5,0.25\n0,4,,-1\n1,0,-2,1\n2,0,9,0\n"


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
    assert list(ref[:12]) == [0.25] * 4 + [-1] * 8
    assert list(horizon[:12]) == [4, 0, 0] * 4
    assert [row["info.source"] for row in rows[:2]] == ["solve", "plan"]
    assert following == pytest.approx(0.9 * x + u)
    assert cost == pytest.approx((following - ref) ** 2 + 0.1 * u**2)
    assert result["control"] == pytest.approx(cost.sum() / 3)
    assert result["compute"] == pytest.approx(0.01 * horizon.sum() / 3)
    assert result["solve_share"] == pytest.approx(np.mean(horizon > 0))
    assert (result["violations"], result["episodes"]) == (1, 3)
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
    assert commands.evaluate(lag_export, episodes=9, seed=3).cost != result.cost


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
