import json
import math
import shutil
from dataclasses import replace
from pathlib import Path

import casadi as ca
import numpy as np
import pytest

from metampc import InputError, Normal, Problem, Uniform
from metampc.bundle.network import Layer, Network
from metampc.bundle.stored import (
    FORMAT,
    Bundle,
    CurvePoint,
    TrainingRecord,
    bundle_files,
    check_bundle_writable,
    load_bundle,
    save_bundle,
)
from metampc.bundle.tuning import classical_tuning
from metampc.bundle.typed_json import canonical
from metampc.files.folders import checksum
from metampc.spec.features import policy_features, terminal_features

KEPT = Path(__file__).parents[2] / "data"


def network(inputs, outputs, seed):
    rng = np.random.default_rng(seed)
    hidden = Layer(rng.normal(size=(2, inputs)), rng.normal(size=2), "tanh")
    last = Layer(rng.normal(size=(outputs, 2)), rng.normal(size=outputs), "sigmoid")
    return Network(rng.normal(size=inputs), (hidden, last))


def small_bundle():
    problem = Problem("tank", dt=0.5, horizon=(1, 6), episode_steps=20)
    level = problem.state("level", initial=Normal(1, 0.1), bounds=(0.1, math.inf))
    inflow = problem.input("inflow", bounds=(0, math.inf), rate_weight=0.1)
    ref = problem.signal("ref", value=Uniform(0.8, 1.2), every=10)
    drain = problem.parameter("drain", 0.5, plant=Uniform(0.4, 0.6), tunable=True)
    problem.ode(level=inflow - drain * ca.sqrt(level))
    problem.cost(stage=ca.if_else(level < math.inf, (level - ref) ** 2, 0) + 0.01 * inflow**2)
    spec = replace(problem.finish(), description='5" tank, */ é\n[red] \\')
    inputs = len(policy_features(spec))
    tuning = replace(
        classical_tuning(spec),
        parameters=(0.55,),
        every=0,
        horizon=0,
        recompute_network=network(inputs, 1, 0),
        horizon_network=network(inputs, 1, 1),
        terminal_network=network(len(terminal_features(spec)), 2, 2),
    )
    settings = {"tune": ["mpc", "lqr"], "ppo": {"clip": 0.2, "epochs": 3}, "price": None}
    curve = (CurvePoint("ppo", 100, 2.5, 0.25), CurvePoint("ppo", 200, math.inf, 1.0))
    record = TrainingRecord(2**62 + 1, settings, {"numpy": "2"}, curve, {"cost": 2.5}, "It helped.")
    return Bundle(spec, tuning, record)


@pytest.fixture(scope="module")
def bundle():
    return small_bundle()


@pytest.fixture
def folder(bundle, tmp_path):
    save_bundle(bundle, tmp_path / "trained")
    return tmp_path / "trained"


def test_a_bundle_comes_back_as_it_was_saved(bundle, folder):
    loaded = load_bundle(folder)
    assert (loaded.spec, loaded.record) == (bundle.spec, bundle.record)
    assert loaded.tuning.parameters == (0.55,)
    assert np.array_equal(loaded.tuning.q, bundle.tuning.q)
    for name in ("recompute_network", "horizon_network", "terminal_network"):
        before, after = (getattr(b.tuning, name).flat() for b in (bundle, loaded))
        assert np.array_equal(after, before.astype(np.float32))
    assert bundle_files(loaded) == bundle_files(bundle)


def test_the_json_is_strict_and_readable(folder):
    text = (folder / "bundle.json").read_text("ascii")
    data = json.loads(text, parse_constant=pytest.fail)
    assert data["tuning"]["parameters"] == {"drain": 0.55}
    assert data["problem"]["inputs"][0]["bounds"] == [0, "inf"]
    assert "inf" in data["problem"]["stage_cost"]["constants"]
    assert max(map(len, text.splitlines())) <= 101


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_every_format_so_far_still_opens(version):
    old = load_bundle(KEPT / f"bundle-format-{version}")
    assert old.tuning.parameters == (0.55,)
    assert float(old.spec.dynamics(4.0, 3.0, 1.0, 0.5)) == 2.0
    assert old.tuning.terminal_network.outputs == 2


def test_a_released_bundle_is_written_again_as_it_was():
    kept = KEPT / "bundle-format-1"
    assert bundle_files(load_bundle(kept))["bundle.json"] == (kept / "bundle.json").read_bytes()


def _cart(problem=None, push=None, mass=None):
    cart = Problem("cart", dt=0.1, horizon=5, **problem or {})
    x, v = cart.state("x", Uniform(-1, 1)), cart.state("v")
    force = cart.input("push", **push or {})
    cart.ode(x=v, v=force / cart.parameter("mass", 2.0, **mass or {}))
    cart.cost(x**2 + force**2)
    return cart, x


def _with_sensor_and_table():
    cart, x = _cart({"offset_free": True})
    cart.output("x", cart.table("bend", [-2, 0, 2], [-1, 0, 3])(x), noise=0.01)
    return cart


@pytest.mark.parametrize(
    ("problem", "tuned", "version"),
    [
        (lambda: _cart()[0], {}, 1),
        (lambda: _cart()[0], {"budget": 50_000, "prepared": True}, 2),
        (lambda: _cart({"delay": 1})[0], {}, 2),
        (lambda: _cart(push={"rate_bounds": (-1, 1)})[0], {}, 2),
        (lambda: _cart(mass={"adjustable": True})[0], {}, 2),
        (_with_sensor_and_table, {"filter_noise": (2.0, 0.5)}, 2),
    ],
)
def test_only_a_bundle_that_uses_something_new_has_the_new_format(
    tmp_path, problem, tuned, version
):
    spec = problem().finish()
    save_bundle(Bundle(spec, replace(classical_tuning(spec), **tuned)), tmp_path / "b")
    assert json.loads((tmp_path / "b/bundle.json").read_text())["format"] == version
    loaded = load_bundle(tmp_path / "b")
    assert loaded.spec == spec
    assert {name: getattr(loaded.tuning, name) for name in tuned} == tuned


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_json_that_was_only_saved_again_opens(bundle, folder, encoding):
    path = folder / "bundle.json"
    data = json.loads(
        path.read_text(), parse_float=lambda s: int(s[:-2]) if s.endswith(".0") else float(s)
    )
    text = json.dumps(data, indent="\t", sort_keys=True, ensure_ascii=False)
    path.write_text(text, encoding, newline="\r\n")
    assert bundle_files(load_bundle(path)) == bundle_files(bundle)
    save_bundle(bundle, folder)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("bundle.json", lambda data: data[:-9], "truncated"),
        ("bundle.json", lambda data: b"", "truncated"),
        ("bundle.json", lambda data: b"[1]", "not a metampc bundle"),
        ("bundle.json", lambda data: data.replace(b"0.55", b"0.56"), "edited"),
        ("bundle.json", lambda data: data.replace(b'"format": 2', b'"format": 99'), "newer"),
        ("horizon.onnx", lambda data: data[:-9], "checksum"),
        ("horizon.onnx", lambda _: bundle_files(small_bundle())["recompute.onnx"], "checksum"),
    ],
)
def test_a_damaged_file_is_refused_by_name_and_kept(bundle, folder, name, change, message):
    path = folder / name
    path.write_bytes(change(path.read_bytes()))
    with pytest.raises(InputError, match=f"trained/{name}.*{message}"):
        load_bundle(folder)
    for attempt in (lambda: check_bundle_writable(folder), lambda: save_bundle(bundle, folder)):
        with pytest.raises(InputError, match=f"holds {name}"):
            attempt()


def test_a_missing_file_is_named(folder):
    (folder / "terminal.onnx").unlink()
    with pytest.raises(InputError, match=r"terminal\.onnx is missing"):
        load_bundle(folder)
    with pytest.raises(InputError, match=r"has no bundle\.json"):
        load_bundle(folder.parent)


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("problem.name", "my tank", "problem name 'my tank'"),
        ("problem.states.0.name", "a*/b", "state name"),
        ("problem.inputs.0.name", "level", "used twice"),
        ("problem.dt", "0.5", "problem.dt must be a number"),
        ("problem.dt", 10**400, "problem.dt must be a number"),
        ("problem.dt", "nan", "must be positive"),
        ("problem.horizon", [1], "must have 2 entries"),
        ("problem.horizon", [1, 10**9], "limit"),
        ("problem.signals", [], "dynamics does not fit"),
        ("problem.dynamics.nodes.0", "system 0 0", "damaged"),
        ("problem.dynamics.nodes.0", "add a", "not a node"),
        ("problem.states.0.initial", {"low": 2, "high": 1}, "crossed"),
        ("problem.guard", {}, "guard.deviation is missing"),
        ("problem.colour", 1, "colour is unknown"),
        ("tuning.q", [[1, 0], [0, 1]], "Q must be 1 by 1"),
        ("tuning.r", [["inf"]], "not finite"),
        ("tuning.parameters", {}, "must name exactly: drain"),
        ("tuning.horizon", 7, "out of range"),
        ("networks", {}, "without a recompute network"),
        ("tuning.budget", -1, "budget -1 is out of range"),
        ("tuning.budget", 2**31, "out of range"),
        ("tuning.filter_noise", [0, 1], "filter_noise must be positive"),
        ("problem.delay", 10**6, "delay is 1000000"),
        ("problem.newton_steps", 0, "newton_steps is 0"),
        ("problem.inputs.0.rate_bounds", [1, 2], "leave out 0"),
        ("problem.parameters.0.adjustable", True, "parameter 'drain' is out of range"),
        ("problem.constraints.0.inputs_only", True, "contradicts itself"),
        ("problem.steady.aim.inputs", [3, 1], "steady.aim does not fit"),
        ("problem.steady.x", ["nan"], "steady state is not finite"),
        (
            "problem.outputs",
            [{"name": "y", "description": "", "noise": 0, "scale": 1, "angle": False}],
            "no expressions",
        ),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_right_checksum_does_not_vouch_for_the_content(folder, path, value, message):
    data = json.loads((folder / "bundle.json").read_text())
    del data["checksum"]
    *parents, last = (int(key) if key.isdigit() else key for key in path.split("."))
    entry = data
    for key in parents:
        entry = entry[key]
    entry[last] = value
    data["checksum"] = checksum(canonical(data))
    (folder / "bundle.json").write_text(json.dumps(data))
    with pytest.raises(InputError, match=f"bundle.json: .*{message}"):
        load_bundle(folder)


def test_a_copied_bundle_can_be_replaced_and_its_networks_go(bundle, folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy", ignore=shutil.ignore_patterns(".*"))
    check_bundle_writable(copy)
    save_bundle(Bundle(bundle.spec, classical_tuning(bundle.spec)), copy)
    assert [path.name for path in copy.glob("[!.]*")] == ["bundle.json"]
    assert load_bundle(copy).tuning.recompute_network is None
