import zlib
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from small_plants import SLED, spec_of
from studies import quick_compiles

from metampc import InputError, commands
from metampc.bundle.network import Layer, Network
from metampc.bundle.tuning import classical_tuning
from metampc.codegen.budget.costs import count
from metampc.codegen.sources import controller_sources
from metampc.episodes.drawn import draw_episodes
from metampc.export import choose_build
from metampc.progress import silent
from metampc.spec.features import policy_features
from metampc.training.recipe import train_bundle
from metampc.training.scoring.journal import Journal
from metampc.training.scoring.scorer import Scorer
from metampc.training.scoring.simulators import exported_simulator
from metampc.training.settings import Settings, choose_settings, stored_settings

__all__ = ["quick_compiles"]


@pytest.fixture(scope="module")
def budget():
    """So little that a solve takes several steps."""
    spec = spec_of(SLED)
    tuning = replace(classical_tuning(spec), budget=10**6)
    sources = controller_sources(spec, tuning, choose_build(spec, "riccati"))
    return 2 * count(sources, spec.name, spec.n_max).least_budget


@pytest.fixture(scope="module")
def trained(budget):
    settings = choose_settings(steps=1500, tune="recompute,mpc", budget=budget, prepared=True)
    return train_bundle(spec_of(SLED), settings, 1)


def test_the_bundle_keeps_its_budget_and_beats_the_untuned_mpc_under_it(trained, budget):
    spec, tuning = trained.spec, trained.tuning
    assert (tuning.budget, tuning.prepared) == (budget, True)
    episodes = draw_episodes(spec, 100, 99)
    untuned = replace(classical_tuning(spec), budget=budget, prepared=True)
    own, plain = (exported_simulator(spec, t, "riccati").run(episodes) for t in (tuning, untuned))
    assert plain.solve_share < 0.5
    assert own.cost.mean() < 0.9 * plain.cost.mean()
    assert not own.violated.any()


def test_its_figures_are_the_exports_beside_a_classical_mpc_with_no_budget(trained):
    spec, figures = trained.spec, trained.record.validation
    episodes = draw_episodes(spec, int(figures["episodes"]), 0, "validation")
    seed = int(np.random.default_rng([0, zlib.crc32(b"validation"), 0]).integers(2**31))
    runs = exported_simulator(spec, trained.tuning, "riccati").run(episodes, seed=seed)
    assert figures["cost"] == pytest.approx(runs.cost.mean(), rel=1e-9)
    assert figures["classical_solve_share"] == 1 > figures["start_solve_share"]


def test_a_candidate_that_does_not_fit_is_left_out(budget):
    spec, rng = spec_of(SLED), np.random.default_rng(0)
    scorer = Scorer(spec, Settings(100, budget=budget), 1, silent, Journal())
    widths = (len(policy_features(spec)), 64, 64, 64, 1)
    layers = (Layer(rng.normal(size=(n, m)), np.zeros(n), "tanh") for m, n in pairwise(widths))
    large = Network(np.zeros(widths[0]), tuple(layers))
    tuning = replace(classical_tuning(spec), budget=budget, every=0, recompute_network=large)
    assert scorer.score(tuning, scorer.sample(2)).cost == np.inf


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 100}, "too small for sled.*give at least --budget"),
        ({"budget": 10**5, "solver": "acados"}, "cannot be interrupted"),
        ({"budget": -1}, "budget must be"),
    ],
)
def test_a_budget_that_cannot_be_kept_is_refused_before_anything_is_written(
    tmp_path, options, message
):
    (tmp_path / "problem.py").write_text(SLED)
    with pytest.raises(InputError, match=message):
        commands.train(tmp_path / "problem.py", tmp_path / "out", **options)
    assert [path.name for path in tmp_path.iterdir()] == ["problem.py"]


def test_a_budget_lifts_the_work_limit_and_is_stored_only_where_there_is_one():
    assert choose_settings(budget=9000).work_limit is None
    assert stored_settings(choose_settings(budget=9000))["budget"] == 9000
    assert not {"budget", "prepared"} & stored_settings(Settings()).keys()
