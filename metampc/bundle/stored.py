"""A trained controller as a folder of data: bundle.json and the networks' ONNX files."""

import json
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from metampc.arrays import Floats
from metampc.bundle.checks import check_spec, check_tuning
from metampc.bundle.network import Network
from metampc.bundle.tuning import Tuning
from metampc.bundle.typed_json import JSON, canonical, decode, encode, has_options, layout
from metampc.errors import InputError
from metampc.files.folders import Files, PathLike, check_writable, checksum, locked, publish
from metampc.spec.data import Spec
from metampc.spec.features import guess_features, policy_features, terminal_features

__all__ = [
    "FORMAT",
    "JSON",
    "Bundle",
    "CurvePoint",
    "PpoUpdate",
    "TrainingRecord",
    "bundle_files",
    "bundle_from_files",
    "check_bundle_writable",
    "load_bundle",
    "save_bundle",
]

FORMAT = 2
"""The newest. A bundle that uses nothing of it is written in format 1, which more versions read."""
_INDEX = "bundle.json"
_NETWORKS = ("recompute.onnx", "horizon.onnx", "terminal.onnx", "guess.onnx")


@dataclass(frozen=True)
class CurvePoint:
    """The validation result after `steps` simulated steps of training."""

    phase: str
    steps: int
    cost: float
    solve_share: float


@dataclass(frozen=True)
class PpoUpdate:
    """How PPO fared, after `steps` of its own simulated steps."""

    steps: int
    kl: float
    """The divergence of the new policy from the old, per step that drew an action."""
    clip_fraction: float
    entropy: float
    """Of a recompute draw plus that of a horizon draw, in nats."""
    explained_variance: float
    """Of the discounted returns, by the critic before it saw them."""


@dataclass(frozen=True)
class TrainingRecord:
    """How a bundle was trained, and what came of it."""

    seed: int
    settings: dict[str, JSON]
    versions: dict[str, str]
    curve: tuple[CurvePoint, ...]
    validation: dict[str, float]
    verdict: str
    _: KW_ONLY
    updates: tuple[PpoUpdate, ...] = ()


@dataclass(frozen=True, eq=False)
class Bundle:
    """A problem and its controller's tuning. `record` is None where nothing was trained."""

    spec: Spec
    tuning: Tuning
    record: TrainingRecord | None = None


@dataclass(frozen=True)
class _StoredTuning:
    every: int
    horizon: int
    parameters: dict[str, float]
    rate_weights: dict[str, float]
    q: tuple[tuple[float, ...], ...]
    r: tuple[tuple[float, ...], ...]
    _: KW_ONLY
    budget: int = 0
    prepared: bool = False
    filter_noise: tuple[float, float] = (1.0, 1.0)


@dataclass(frozen=True)
class _Index:
    """bundle.json, less its own checksum. `networks` maps file names to their checksums."""

    format: int
    tuning: _StoredTuning
    networks: dict[str, str]
    training: TrainingRecord | None
    problem: Spec


def bundle_files(bundle: Bundle) -> Files:
    """The bundle's files. The same bundle always gives the same bytes."""
    spec, tuning = bundle.spec, bundle.tuning
    check_tuning(spec, tuning)
    chosen = (tuning.recompute_network, tuning.horizon_network, tuning.terminal_network)
    networks = (*chosen, tuning.guess_network)
    files = {
        name: _write_network(name, network, spec)
        for name, network in zip(_NETWORKS, networks, strict=True)
        if network is not None
    }
    stored = _StoredTuning(
        tuning.every,
        tuning.horizon,
        {p.name: value for p, value in zip(spec.parameters, tuning.parameters, strict=True)},
        {u.name: weight for u, weight in zip(spec.inputs, tuning.rate_weights, strict=True)},
        tuple(map(tuple, tuning.q)),
        tuple(map(tuple, tuning.r)),
        budget=tuning.budget,
        prepared=tuning.prepared,
        filter_noise=tuning.filter_noise,
    )
    checksums = {name: checksum(data) for name, data in files.items()}
    index = _Index(1, stored, checksums, bundle.record, spec)
    knotted = any(network.has_knots for network in networks if network)
    if has_options(index) or knotted or tuning.guess_network:
        index = replace(index, format=FORMAT)
    data = encode(index, _Index)
    data["checksum"] = checksum(canonical(data))
    return {_INDEX: (layout(data) + "\n").encode(), **files}


def bundle_from_files(files: Files, folder: PathLike = "") -> Bundle:
    """The inverse of `bundle_files`. Messages place the files in `folder`."""
    try:
        index = _read_index(files[_INDEX])
        check_spec(index.problem)
    except InputError as error:
        raise InputError(f"{Path(folder, _INDEX)}: {error}") from error
    spec, stored = index.problem, index.tuning
    *networks, guess = (_read_network(name, files, index, Path(folder, name)) for name in _NETWORKS)
    try:
        tuning = Tuning(
            _in_order(stored.parameters, [p.name for p in spec.parameters], "parameters"),
            _in_order(stored.rate_weights, [u.name for u in spec.inputs], "rate_weights"),
            _square(stored.q, "q"),
            _square(stored.r, "r"),
            stored.every,
            stored.horizon,
            *networks,
            guess_network=guess,
        )
        tuning = replace(
            tuning, budget=stored.budget, prepared=stored.prepared, filter_noise=stored.filter_noise
        )
        check_tuning(spec, tuning)
    except InputError as error:
        raise InputError(f"{Path(folder, _INDEX)}: {error}") from error
    return Bundle(spec, tuning, index.training)


def load_bundle(path: PathLike) -> Bundle:
    """The bundle in a folder, which its bundle.json may stand for. It runs no code from there.

    path: the folder, or its bundle.json.
    """
    folder = Path(path).parent if Path(path).name == _INDEX else Path(path)
    return bundle_from_files(_read_files(folder), folder)


def save_bundle(bundle: Bundle, path: PathLike) -> None:
    """Writes the folder all or nothing, in place of any bundle there.

    bundle: what to write.
    path: the folder. Other files in it stay.
    """
    publish(bundle_files(bundle), path, replaces=_intact_files(path))


def check_bundle_writable(path: PathLike) -> None:
    """Refuses now, before training, a folder that `save_bundle` would refuse afterwards."""
    check_writable(path, (_INDEX, *_NETWORKS), replaces=_intact_files(path))


def _read_files(folder: Path) -> Files:
    try:
        with locked(folder):
            paths = [folder / name for name in (_INDEX, *_NETWORKS)]
            files = {path.name: path.read_bytes() for path in paths if path.is_file()}
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from error
    if _INDEX not in files:
        reason = f"it has no {_INDEX}" if folder.exists() else "it does not exist"
        raise InputError(f"{folder} is not a bundle: {reason}. `metampc train` writes one")
    return files


def _intact_files(path: PathLike) -> list[str]:
    """A bundle's checksums prove it ours even where it was copied without the folder's ledger."""
    try:
        files = _read_files(Path(path))
        listed = _read_index(files[_INDEX]).networks
    except InputError:
        return []
    return [_INDEX, *(name for name, data in files.items() if listed.get(name) == checksum(data))]


def _read_index(text: bytes) -> _Index:
    try:
        data: Any = json.loads(text)  # From bytes it detects UTF-8, -16 and -32, and their marks.
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is truncated, or not JSON: {error}") from error
    version = data.get("format") if isinstance(data, dict) else None
    if isinstance(version, int | float) and version > FORMAT:
        raise InputError(
            f"it has format {version}, newer than the {FORMAT} that this version reads. "
            "Upgrade metampc"
        )
    if version not in range(1, FORMAT + 1):
        raise InputError("it is not a metampc bundle: it has no known format version")
    if data.pop("checksum", None) != checksum(canonical(data)):
        raise InputError(
            "it was edited or damaged: its checksum does not match. Restore it, or change the "
            "problem file and train again"
        )
    return decode(data, _Index, "bundle")


def _in_order(values: dict[str, float], names: list[str], what: str) -> tuple[float, ...]:
    if values.keys() != set(names):
        raise InputError(f"tuning.{what} must name exactly: {', '.join(names)}")
    return tuple(values[name] for name in names)


def _square(rows: tuple[tuple[float, ...], ...], what: str) -> Floats:
    if any(len(row) != len(rows) for row in rows):
        raise InputError(f"tuning.{what} must be a square matrix")
    return np.array(rows)


def _features(name: str, spec: Spec) -> tuple[str, ...]:
    if name == "guess.onnx":
        return guess_features(spec)
    return terminal_features(spec) if name == "terminal.onnx" else policy_features(spec)


def _write_network(name: str, network: Network, spec: Spec) -> bytes:
    from metampc.bundle.onnx_export import (
        network_to_onnx,  # onnx loads slowly, and many bundles need none
    )

    return network_to_onnx(network, _features(name, spec))


def _read_network(name: str, files: Files, index: _Index, path: Path) -> Network | None:
    if name not in index.networks:
        return None
    if name not in files:
        raise InputError(f"{path} is missing. Restore it, or train again")
    if checksum(files[name]) != index.networks[name]:
        raise InputError(
            f"{path} is damaged, edited or from another bundle: its checksum does not match. "
            "Restore it. A policy of your own goes to `metampc codegen` with --recompute-onnx or "
            "--horizon-onnx"
        )
    from metampc.bundle.onnx_import import read_network

    return read_network(files[name], _features(name, index.problem), label=str(path))
