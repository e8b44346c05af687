"""`codegen` and `init`, as users meet them."""

import json
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from builds import SOLVERS, compile_program, constant_network, run_program, spec_of

from metampc import InputError, Problem
from metampc.bundle.onnx_export import network_to_onnx
from metampc.bundle.stored import Bundle, load_bundle
from metampc.bundle.tuning import classical_tuning
from metampc.commands import codegen, init
from metampc.export import load_export
from metampc.runtime import Controller
from metampc.spec.features import policy_features

SELF_TEST = """#include <stdio.h>
#include "mpc.h"
int main(void) { static mpc_t c; mpc_init(&c, 5); printf("%d", mpc_self_test(&c)); }"""


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def cart(target=1.0, text=""):
    problem = Problem("cart", dt=0.1, horizon=12, description=text)
    x, u = problem.state("x", description=text), problem.input("u", description=text)
    problem.ode(x=u)
    problem.cost((x - target) ** 2 + u**2)
    spec = problem.finish()
    return Bundle(spec, classical_tuning(spec))


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_same_bundle_gives_the_same_export_with_no_path_in_it(tmp_path, solver):
    init("pendulum", tmp_path / "mine")
    first = contents(codegen("pendulum", tmp_path / "a", solver).path)
    assert contents(codegen(tmp_path / "mine/trained", tmp_path / "b/c", solver).path) == first
    assert not any(str(tmp_path).encode() in content for content in first.values())


@pytest.mark.parametrize("solver", SOLVERS)
def test_generating_again_in_one_process_loads_the_new_code(tmp_path, solver):
    inputs = []
    for target in (1.0, -1.0):
        codegen(cart(target), tmp_path, solver)
        inputs.append(Controller.load(tmp_path).step([0.0]).u[0])
    assert inputs[0] > 0.5
    assert inputs[1] == pytest.approx(-inputs[0], rel=1e-3)


@pytest.mark.parametrize("solver", SOLVERS)
def test_kept_horizons_round_every_choice_up(tmp_path, solver):
    export = codegen(cart(), tmp_path, solver, horizons=[10, 4])
    controller, solved = Controller.load(tmp_path), []
    for asked in (1, 4, 5, 12):
        controller.fix_schedule(1, asked)
        solved.append(controller.step([0.0]).horizon)
    assert solved == [4, 4, 10, 10]
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    assert manifest["ram_bytes"] == sum(controller.memory()) == export.manifest.ram_bytes


def test_a_users_onnx_policy_replaces_the_bundles(tmp_path):
    spec = load_bundle(init("pendulum", tmp_path) / "trained").spec
    for name, value in (("always", 1.0), ("seven", 7.3)):
        data = network_to_onnx(constant_network(spec, value), policy_features(spec))
        (tmp_path / f"{name}.onnx").write_bytes(data)
    files = {"recompute_onnx": tmp_path / "always.onnx", "horizon_onnx": tmp_path / "seven.onnx"}
    controller = Controller.load(codegen("pendulum", tmp_path / "c", "riccati", **files).path)
    assert [controller.step([0, 0, 0.1, 0], [[0]]).horizon for _ in range(4)] == [40, 7, 7, 7]


def test_text_stays_text_and_every_name_has_the_prefix(tmp_path):
    text = "mpc_x */ #error ??/ /* {{ 7 * 7 }} \n#error $(shell false) \\"
    export = codegen(cart(text=text), tmp_path / "export", "riccati")
    flags = ("-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Werror")
    program = compile_program(tmp_path, "cart", export.sources(), SELF_TEST, flags)
    assert run_program(program) == [0]
    assert "mpc_x * / #error" in (export.path / "include/cart_config.h").read_text()
    subprocess.run(["make", "-s"], cwd=export.path, check=True)
    listing = subprocess.check_output(["nm", "-g", *export.path.glob("build/*.a")], text=True)
    defined = [line.split()[2] for line in listing.splitlines() if len(line.split()) == 3]
    assert "cart_step" in defined
    assert all(name.startswith("cart_") for name in defined)


def test_the_self_test_notices_a_wrong_build(tmp_path):
    sources = codegen(cart(), tmp_path / "a", "riccati").sources()
    recording = "src/cart_recording.h"
    sources = codegen(cart(1.5), tmp_path / "b", "riccati").sources() | {
        recording: sources[recording]
    }
    assert run_program(compile_program(tmp_path, "cart", sources, SELF_TEST)) == [1]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"solver": "ipopt"}, "no solver 'ipopt'"),
        ({"precision": "float"}, "acados computes in double"),
        ({"horizon": 13}, "from 1 to 12"),
        ({"every": -1}, "every must be"),
        ({"horizons": []}, "empty"),
        ({"every": 2, "recompute_onnx": "a.onnx"}, "one of the two"),
    ],
)
def test_bad_options_are_refused_and_nothing_is_written(tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        codegen(cart(), tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_init_keeps_what_is_there(tmp_path):
    (tmp_path / "problem.py").write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        init("crane", tmp_path)
    assert contents(tmp_path) == {tmp_path.joinpath("problem.py").relative_to(tmp_path): b"mine"}


def test_a_damaged_or_newer_manifest_is_refused(tmp_path):
    manifest = codegen(cart(), tmp_path, "riccati").manifest
    for text, words in ((b"{", "cannot read"), (replace(manifest, format=99).encoded(), "newer")):
        (tmp_path / "manifest.json").write_bytes(text)
        with pytest.raises(InputError, match=words):
            load_export(tmp_path)


@pytest.mark.parametrize("name", ["pendulum", "crane", "quadrotor"])
def test_a_shipped_bundle_is_of_its_problem_file(tmp_path, name):
    stored, written = load_bundle(init(name, tmp_path) / "trained").spec, spec_of(name)
    for part in ("dynamics", "stage_cost", "terminal_cost", "constraint_values", "parameters"):
        assert getattr(stored, part) == getattr(written, part)
    assert (stored.horizon, stored.max_iterations) == (written.horizon, written.max_iterations)
    assert np.allclose(
        [s.scale for s in stored.states], [s.scale for s in written.states], rtol=0.02
    )
