import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from studies import PROBLEM, contents, quick_compiles, write_problem

from metampc import InputError, MetampcError, commands
from metampc.bundle.stored import load_bundle
from metampc.bundle.tuning import classical_tuning
from metampc.commands import studies
from metampc.episodes.drawn import draw_episodes
from metampc.problem.file import load_problem
from metampc.report.canvas import styled
from metampc.report.comparison_figures import budget_figure
from metampc.studies.results import Outcomes, contrast, load_study
from metampc.training import recipe
from metampc.training.search.schedules import chance_network, with_schedule
from metampc.training.study import plan as study_plan
from metampc.training.study.folder import open_study
from metampc.training.study.job import run_job
from metampc.training.study.scoring import EVALUATION, VALIDATION, EpisodeSets, Scorer

__all__ = ["quick_compiles"]

SMALL = {"steps": 60, "episodes": 12, "seeds": 2}
FIRST = "networks,surface,ablations"


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    return write_problem(tmp_path_factory.mktemp("trolley"))


@pytest.fixture(scope="module")
def ran():
    """The jobs that ran. They run in this process, which spares each test the import of torch."""
    jobs = []

    def run_here(pending, count):
        for job in pending:
            jobs.append(job)
            yield job, run_job(job)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(studies, "run_locally", run_here)
        yield jobs


@pytest.fixture(scope="module")
def original(problem, ran):
    folder = problem.with_name("study")
    commands.study(problem, folder, experiments=FIRST, **SMALL)
    return folder


@pytest.fixture
def folder(original, ran, tmp_path):
    ran.clear()
    return shutil.copytree(original, tmp_path / "study")


def experiment(folder, name):
    return next(found for found in load_study(folder).experiments if found.name == name)


def column(folder, episodes, name, *fields):
    data = json.loads((folder / "episodes" / episodes / f"{name}.json").read_text())
    return sum(np.array(data[field]) for field in fields or ("control", "compute", "penalty"))


def test_a_kept_bundle_exports_and_scores_as_the_study_says(original, tmp_path):
    networks = experiment(original, "networks")
    seed = networks.arms[0].seeds[1]
    export = commands.codegen(original / seed.bundle, tmp_path, solver="riccati")
    measured = commands.evaluate(export.path, episodes=12)
    assert seed.result.cost.value == pytest.approx(measured.cost, rel=1e-3)
    assert seed.result.solve_share == pytest.approx(measured.solve_share, abs=0.01)
    assert networks.classical.cost.value == pytest.approx(measured.classical.cost, rel=1e-4)


def test_comparisons_are_paired_by_episode_and_seed(original):
    own, rival = (
        np.array([column(original, EVALUATION, f"{name}-60-seed{seed}") for seed in (0, 1)])
        for name in ("default", "schedule")
    )
    found = experiment(original, "networks").comparisons[0].contrasts
    assert [entry.seed for entry in found] == [None, 0, 1]
    pairs = [(own.mean(axis=0), rival.mean(axis=0)), *zip(own, rival, strict=True)]
    for entry, (a, b) in zip(found, pairs, strict=True):
        expected = stats.t.interval(0.95, 11, np.mean(a - b), stats.sem(a - b) + 1e-300)
        assert (entry.cost_difference.low, entry.cost_difference.high) == pytest.approx(expected)


def test_a_verdict_claims_only_what_the_intervals_show():
    def outcomes(control, work):
        zeros = np.zeros(4)
        return Outcomes(np.array(control, float), *6 * [zeros], np.array(work, float))

    base = outcomes([10, 20, 30, 40], [10, 11, 10, 11])
    cheaper, busier = outcomes([8, 18, 27, 38], [9, 12, 11, 9]), outcomes([9, 22, 27, 41], 4 * [30])
    assert contrast(0, cheaper, base).verdict == "lower cost, work undecided"
    assert contrast(0, busier, base).verdict == "cost undecided, more work"


def test_choices_follow_validation_against_the_reported_episodes(problem, folder):
    spec = load_problem(problem)
    worst = max(experiment(folder, "surface").cells, key=lambda cell: cell.result.cost.value)
    loser = next(seed for seed in experiment(folder, "networks").arms[0].seeds if not seed.chosen)
    seeds = study_plan.EXPERIMENTS["default"](study_plan.Scope(spec, "riccati", 60, 2)).candidates
    with open_study(folder, spec, "riccati", 12) as study:
        for candidate in (study_plan.fixed(worst.every, worst.horizon), seeds[loser.seed]):
            old = study.outcomes(candidate, VALIDATION)
            study.save_outcomes(candidate, VALIDATION, replace(old, control=old.control - 1000))
    commands.study(problem, folder, experiments=FIRST, **SMALL)
    assert [cell for cell in experiment(folder, "surface").cells if cell.chosen] == [
        replace(worst, chosen=True)
    ]
    assert experiment(folder, "networks").arms[0].seeds[loser.seed].chosen


def test_the_episodes_for_choices_are_neither_reported_nor_trained_on(problem):
    spec = load_problem(problem)
    chosen_on = EpisodeSets(40).episodes(spec, VALIDATION).initial
    for purpose in ("evaluation", "training", "validation"):
        assert not np.isin(chosen_on, draw_episodes(spec, 1000, 0, purpose).initial).any()


def test_each_ablation_takes_away_what_it_names(problem):
    spec = load_problem(problem)
    scorer, untuned = Scorer(spec, "riccati", EpisodeSets(60)), classical_tuning(spec)
    plain = replace(with_schedule(spec, untuned, 1, 9), recompute_network=chance_network(spec, 0.4))
    tuning = replace(plain, q=30 * plain.q)

    def score(tuning, ablation=""):
        return scorer.score(tuning, EVALUATION, ablation)

    whole, capped, even = (
        score(tuning),
        score(tuning, "capped-horizon"),
        score(tuning, "even-solves"),
    )
    assert np.array_equal(score(tuning, "default-lqr").cost, score(plain).cost)
    assert not np.allclose(whole.cost, score(plain).cost)
    assert np.array_equal(whole.stages, 9 * whole.solves)
    assert np.array_equal(capped.stages, 6 * capped.solves)
    assert even.solves.mean() == pytest.approx(whole.solves.mean(), abs=0.8)
    assert even.solves.std() < 0.3 * whole.solves.std()
    # Every step is as even as can be, so there the two ways to simulate must agree.
    always = with_schedule(spec, untuned, 1, 9)
    for name, values in vars(score(always)).items():
        assert getattr(score(always, "even-solves"), name) == pytest.approx(values), name


def test_it_goes_on_where_it_stopped_and_ends_the_same(problem, original, folder, ran):
    commands.study(problem, folder, experiments=FIRST, **SMALL)
    assert not ran
    shutil.rmtree(folder / "bundles/joint-60-seed1")
    (folder / "episodes/evaluation/default-60-seed0.json").unlink()
    (folder / "summary.json").unlink()
    reports = []
    commands.study(
        problem, folder, experiments=FIRST, **SMALL, progress=lambda *r: reports.append(r)
    )
    assert {job.name: job.training_steps for job in ran} == {
        "default-60-seed0": 0,
        "joint-60-seed1": 60,
    }
    assert contents(folder) == contents(original)
    assert 0 == reports[0][1] < reports[1][1] < reports[2][1] == reports[2][2]


def test_other_experiments_and_scenarios_add_to_it(problem, original, folder, ran, tmp_path):
    (folder / "notes.txt").write_text("mine")
    scenarios = tmp_path / "at rest.csv"
    scenarios.write_text("episode,step,pos,v,goal\n0,0,0,0,0\n1,0,1,0,1\n")
    options = SMALL | {"seeds": 1, "scenarios": scenarios}
    study = commands.study(problem, folder, experiments="default,joint,terminal", **options)
    assert set(load_study(original).experiments) < set(study.experiments)
    assert {found.name for found in study.experiments} == set(study_plan.EXPERIMENTS) - {"price"}
    assert not study.missing
    assert (folder / "notes.txt").read_text() == "mine"
    trained = {job.name.removesuffix("-60-seed0") for job in ran if job.training_steps}
    assert not trained & {"default", "joint"}
    settings = {n: load_bundle(folder / f"bundles/{n}-60-seed0").record.settings for n in trained}
    assert (settings["horizon"]["tune"], settings["horizon"]["ppo"]["frame_skip"]) == (
        ["horizon"],
        [10],
    )
    assert [settings[f"recompute{n}"]["initial_probability"] for n in (10, 90)] == [0.1, 0.9]
    assert (settings["lqr"]["tune"], settings["lqr"]["every"]) == (["lqr"], 4)
    assert (settings["terminal"]["tune"], settings["terminal"]["horizon"]) == (["terminal"], 2)
    assert "terminal" not in settings["no-terminal"]["tune"]
    on_file = next(found for found in study.experiments if found.scenarios == "at rest.csv")
    assert on_file.episodes == 2
    assert on_file.classical.cost.value == pytest.approx(20 * 6 * 0.02)  # compute alone


@pytest.mark.parametrize("own_price", [0.02, 0])
def test_the_price_sweep_leaves_the_work_to_rising_prices(problem, own_price):
    spec = replace(load_problem(problem), compute_price=own_price)
    plan = study_plan.EXPERIMENTS["price"](study_plan.Scope(spec, "riccati", 60, 1))
    prices = [candidate.settings.price for candidate in plan.candidates]
    assert prices == sorted(set(prices))
    assert own_price in prices
    assert {candidate.settings.work_limit for candidate in plan.candidates} == {None}


def test_a_failed_job_loses_no_other(problem, folder, monkeypatch):
    train = recipe.train_bundle

    def flaky(spec, settings, threads):
        if settings.seed == 0:
            raise MetampcError("the disk is on fire")
        return train(spec, settings, threads)

    monkeypatch.setattr(recipe, "train_bundle", flaky)
    with pytest.raises(MetampcError, match="joint-40-seed0: the disk is on fire") as failure:
        commands.study(problem, folder, experiments="ablations", **SMALL | {"steps": 40})
    assert failure.value.exit_status == 1
    study = load_study(folder)
    seeds = {e.steps: [s.seed for s in e.arms[0].seeds] for e in study.experiments[-2:]}
    assert seeds == {60: [0, 1], 40: [1]}
    assert "joint-40-seed0" in study.missing


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"episodes": 13}, "episodes 12, not 13"),
        ({"solver": "acados"}, "solver riccati, not acados"),
        ({"experiments": "surface,typo"}, "no experiment 'typo'"),
        ({"experiments": ""}, "no experiment"),
        ({"seeds": 0}, "--seeds"),
        ({"steps": 0}, "steps"),
        ({"workers": 0}, "--workers"),
        ({"workers": 1, "scheduler": "127.0.0.1:1"}, "leave it out"),
        ({"scenarios": "absent.csv"}, "cannot read"),
    ],
)
def test_bad_options_change_nothing(problem, original, folder, options, message):
    with pytest.raises(InputError, match=message):
        commands.study(problem, folder, **SMALL | options)
    assert contents(folder) == contents(original)


def test_nothing_of_another_problem_or_other_settings_is_mixed_in(problem, folder, tmp_path):
    other = tmp_path / "other.py"
    other.write_text(PROBLEM.replace("plant=1.0", "plant=1.1"), "utf-8")
    with pytest.raises(InputError, match="another problem"):
        commands.study(other, folder, **SMALL)
    shutil.copytree(folder / "bundles/joint-60-seed0", folder / "bundles/price0x-60-seed0")
    with pytest.raises(InputError, match="other settings"):
        commands.study(problem, folder, experiments="price", **SMALL)


@pytest.mark.parametrize(
    "name",
    [
        "study.json",
        "summary.json",
        "problem/bundle.json",
        "bundles/default-60-seed0/horizon.onnx",
        "episodes/evaluation/every1-horizon6.json",
    ],
)
def test_a_foreign_file_in_the_way_is_kept(problem, ran, tmp_path, name):
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_text("{}")
    with pytest.raises(InputError, match="Nothing was overwritten"):
        commands.study(problem, tmp_path, experiments="default", **SMALL)
    assert contents(tmp_path) == {name: b"{}"}


def test_one_run_at_a_time_has_the_folder(problem, folder):
    with (
        open_study(folder, load_problem(problem), "riccati", 12),
        pytest.raises(InputError, match="another study is running"),
    ):
        commands.study(problem, folder, **SMALL)


def test_the_report_of_a_study_shows_every_seed(original, tmp_path):
    written = commands.report(original, tmp_path / "page.html", figures=tmp_path)
    page = written.page.read_text("utf-8")
    names = {path.stem for path in written.figures}
    assert {"cost-cpu", "surface", "networks", "networks-learning", "ablations", "episode"} < names
    assert page.count("<svg") == len(names)
    for found in load_study(original).experiments:
        for seed in (seed for arm in found.arms for seed in arm.seeds):
            assert f"<td>{seed.result.cost.value:#.4g}</td>" in page
    with pytest.raises(InputError, match="a study has its own"):
        commands.report(original, written.page, episodes=3)


def test_the_budget_experiment_scores_each_controller_as_it_is_exported(problem, ran, tmp_path):
    folder = tmp_path / "study"
    with pytest.raises(InputError, match="--budgets"):
        commands.study(problem, folder, experiments="budget")
    options = {"budgets": "20000", "prepared": True, "seeds": 1, "steps": 60, "episodes": 12}
    (experiment,) = commands.study(problem, folder, **options).experiments
    assert [(arm.label, arm.budget) for arm in experiment.arms] == [
        (f"{kind}, 20,000", 20000) for kind in ("Classical MPC", "Tuned fixed schedule", "Learned")
    ]
    learned = experiment.arms[-1]
    export = commands.codegen(folder / learned.seeds[0].bundle, tmp_path / "export", "riccati")
    assert (export.manifest.budget, export.manifest.prepared) == (20000, True)
    cost = commands.evaluate(export.path, episodes=12).cost
    assert learned.result.cost.value == pytest.approx(cost)
    assert experiment.classical.solve_share == 1 > experiment.arms[0].result.solve_share
    with styled():
        (axes,) = budget_figure(experiment).axes
    assert [line.get_ydata()[0] for line in axes.lines if line.get_label() == "Learned"] == [
        learned.result.cost.value
    ]
