"""What users stored or wrote with 0.1.0 still works."""

import json
from pathlib import Path

import pytest
from studies import quick_compiles  # noqa: F401
from targets import CROSS, QEMU, STRICT, require, run

from metampc import __version__, commands
from metampc.bundle import load_bundle, save_bundle
from metampc.export import load_export
from metampc.runtime import Controller, Status
from metampc.runtime.host.library import compiler
from metampc.study_results import load_study

PROGRAM = Path(__file__).parent / "0.1.0" / "program.c"
SAME_C = 1e-4
"""Relative: another compiler may round the old sources differently."""
SAME_CONTROLLER = 0.02
"""Relative: today's solver may stop at another point within its tolerance."""


def results(stored):
    return json.loads((stored / "results.json").read_text())


def first_input_in_c(export, *flags):
    """Compiles and runs the program as 0.1.0's manual says."""
    sources, program = sorted(export.glob("src/*.c")), export.parent / "program"
    folders = (f"-I{export}/include", f"-I{export}/src")
    run(*compiler(), "-std=c99", *STRICT, *flags, *folders, PROGRAM, *sources, "-lm", "-o", program)
    return [float(run(program))]


def test_the_program_is_one_that_ran_then(stored):
    expected = results(stored)["first_input"]
    assert first_input_in_c(stored / "export") == pytest.approx(expected, rel=SAME_C)


def test_a_bundle_is_saved_again_as_it_was(stored):
    save_bundle(load_bundle(stored / "bundle"), stored / "again")
    for path in (stored / "bundle").glob("[!.]*"):
        assert (stored / "again" / path.name).read_bytes() == path.read_bytes()


def test_an_export_steps_and_scores_as_it_did(stored):
    export, expected = stored / "export", results(stored)
    step = Controller.load(export, 1).step([0.3, -0.1], [[0.2]])
    assert step.status == Status.OK
    assert step.u == pytest.approx(expected["first_input"], rel=SAME_C)
    found = commands.evaluate(export, scenarios=stored / "scenarios.csv", traces=stored / "out.csv")
    assert found.costs == pytest.approx(expected["scenario_costs"], rel=SAME_C)
    drawn = commands.bench(export, episodes=4, seed=1, compare=False)
    assert 4 * drawn.cost == pytest.approx(sum(expected["drawn_costs"]), rel=SAME_C)


def test_an_export_runs_on_a_board(stored):
    require(CROSS, QEMU)
    assert commands.firmware(stored / "export", "stm32f405", stored / "images").bin.stat().st_size
    found = commands.pil(stored / "export", "mps2-an386", scenarios=stored / "scenarios.csv")
    assert found.target.runs.cost == pytest.approx(results(stored)["scenario_costs"], rel=1e-3)


@pytest.mark.parametrize("line_end", [b"\n", b"\r\n"], ids=["as written", "git on Windows"])
def test_an_export_is_generated_again_in_place(stored, line_end):
    export, expected = stored / "export", results(stored)
    for path in export.rglob("*"):
        if path.is_file() and path.suffix != ".onnx":
            path.write_bytes(path.read_bytes().replace(b"\n", line_end))
    (export / "notes.txt").write_text("mine")
    commands.codegen(export / "bundle", export, solver="riccati")
    commands.codegen(stored / "bundle", stored / "fresh", solver="riccati")

    def files(folder):
        paths = (path for path in folder.rglob("*") if path.is_file())
        return {str(path.relative_to(folder)): path.read_bytes() for path in paths}

    assert files(export) == files(stored / "fresh") | {"notes.txt": b"mine"}
    assert load_export(export).manifest.metampc == __version__
    found = commands.evaluate(export, scenarios=stored / "scenarios.csv", compare=False)
    assert found.costs == pytest.approx(expected["scenario_costs"], rel=SAME_CONTROLLER)


@pytest.mark.parametrize(("precision", "flags"), [("float", ()), ("double", ("-DSWING_PROFILE",))])
def test_the_program_runs_with_a_new_export(stored, precision, flags):
    export = commands.codegen(stored / "bundle", stored / "new", "riccati", precision=precision)
    expected = pytest.approx(results(stored)["first_input"], rel=SAME_CONTROLLER)
    assert first_input_in_c(export.path, *flags) == expected


def test_a_study_opens_and_is_reported(stored):
    drawn, from_file = load_study(stored / "study").experiments
    assert (drawn.episodes, from_file.scenarios) == (6, "scenarios.csv")
    expected = sum(results(stored)["scenario_costs"]) / 2
    assert from_file.arms[0].result.cost.value == pytest.approx(expected, rel=SAME_C)
    page = commands.report(stored / "study", stored / "report.html").page.read_text()
    assert f"{drawn.arms[0].result.cost.value:.4g}" in page


def test_a_study_goes_on_with_its_bundles(stored):
    folder, bundle = stored / "study", "bundles/default-3000-seed0/bundle.json"
    before = {name: (folder / name).read_bytes() for name in (bundle, "summary.json")}
    old = load_study(folder)
    options = {"seeds": 1, "steps": 3000, "episodes": 6, "scenarios": stored / "scenarios.csv"}
    new = commands.study(folder / "problem", folder, experiments="default", workers=1, **options)
    assert not new.missing
    assert (folder / bundle).read_bytes() == before[bundle]
    assert (folder / "summary-0.1.0.json").read_bytes() == before["summary.json"]
    for then, now in zip(old.experiments, new.experiments, strict=True):
        expected = pytest.approx(then.arms[0].result.cost.value, rel=SAME_CONTROLLER)
        assert now.arms[0].result.cost.value == expected
