"""A study's folder: what was asked of it, its bundles, and the outcome of every episode."""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, fields, replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from filelock import FileLock, Timeout

from metampc import __version__
from metampc.bundle.stored import (
    Bundle,
    bundle_files,
    bundle_from_files,
    check_bundle_writable,
    load_bundle,
    save_bundle,
)
from metampc.bundle.tuning import classical_tuning
from metampc.bundle.typed_json import canonical, decode, encode, layout
from metampc.errors import InputError
from metampc.export import Solver
from metampc.files.folders import Files, PathLike, check_writable, checksum, write_atomically
from metampc.spec.data import Spec
from metampc.studies.results import FORMAT, INDEX, PROBLEM, SUMMARY, Outcomes, Study, load_study
from metampc.training.settings import Settings, stored_settings
from metampc.training.study.plan import Candidate

_KEPT = "Nothing was overwritten: move it away, or choose another folder"


@dataclass(frozen=True)
class Request:
    """An experiment that was asked for. `scenarios` is the name of the file behind the set."""

    experiment: str
    steps: int
    episode_set: str
    scenarios: str | None
    seeds: int
    _: KW_ONLY
    budgets: tuple[int, ...] = ()
    prepared: bool = False


@dataclass(frozen=True)
class _Index:
    """study.json. `identity` is what all results in the folder have in common."""

    format: int
    identity: dict[str, str]
    requests: tuple[Request, ...]


class StudyFolder:
    """Use `open_study`."""

    def __init__(self, path: Path, spec: Spec, solver: Solver, episodes: int) -> None:
        self.path, self.spec, self.solver = path, spec, solver
        self.problem = bundle_files(Bundle(spec, classical_tuning(spec)))
        identity = {
            "problem": _problem_checksum(spec),
            "solver": solver,
            "episodes": str(episodes),
            "metampc": __version__,
        }
        index = self._read_index(identity)
        # The version is part of each score's origin, so another one's bundles are scored again.
        self._scored_by = index.identity.get("metampc", "")
        self._index = replace(index, identity=identity)
        self._bundles: dict[str, tuple[Bundle, Files]] = {}
        if os.path.lexists(path / SUMMARY):
            try:
                load_study(path)
            except InputError as error:
                raise InputError(f"{error}. {_KEPT}") from error

    def _read_index(self, identity: dict[str, str]) -> _Index:
        path = self.path / INDEX
        if not os.path.lexists(path):
            if (self.path / PROBLEM).exists():
                raise InputError(f"{self.path / PROBLEM} is not part of a study. {_KEPT}")
            return _Index(FORMAT, identity, ())
        try:
            index = decode(json.loads(path.read_bytes()), _Index, "study")
        except (OSError, ValueError, RecursionError) as error:
            raise InputError(f"cannot read {path} as a study: {error}. {_KEPT}") from error
        stored = index.identity
        differences = [
            "another problem" if name == "problem" else f"{name} {stored.get(name)}, not {value}"
            for name, value in identity.items()
            if stored.get(name) != value and name != "metampc"
        ]
        if index.format != FORMAT:
            differences = [f"format {index.format}, not {FORMAT}"]
        if differences:
            # Another version may work out other defaults from the same problem file.
            other = stored.get("problem") != identity["problem"]
            hint = f" (its problem is {self.path / PROBLEM})" if other else ""
            raise InputError(
                f"{self.path} holds a study with {' and '.join(differences)}. "
                f"Go on with the same{hint}, or choose another folder"
            )
        return index

    @property
    def requests(self) -> tuple[Request, ...]:
        return self._index.requests

    def add(self, requests: Iterable[Request]) -> None:
        """Fewer seeds or budgets than before take none away."""
        if self._scored_by != __version__ and (self.path / SUMMARY).exists():
            earlier = self.path / f"summary-{quote(self._scored_by, safe='')}.json"
            if not os.path.lexists(earlier):
                write_atomically(earlier, (self.path / SUMMARY).read_bytes())
        merged: dict[tuple[str, int, str, bool], Request] = {}
        for request in (*self.requests, *requests):
            key = (request.experiment, request.steps, request.episode_set, request.prepared)
            both = (merged.get(key, request), request)
            budgets = tuple(sorted({budget for r in both for budget in r.budgets}))
            merged[key] = replace(max(both, key=lambda r: r.seeds), budgets=budgets)
        self._index = replace(self._index, requests=tuple(merged.values()))
        self._write(INDEX, self._index)
        save_bundle(bundle_from_files(self.problem), self.path / PROBLEM)

    def save_summary(self, study: Study) -> None:
        self._write(SUMMARY, study)

    def _write(self, name: str, content: _Index | Study) -> None:
        write_atomically(self.path / name, f"{layout(encode(content, type(content)))}\n".encode())

    def bundle_path(self, candidate: Candidate) -> Path:
        return self.path / "bundles" / candidate.source

    def bundle(self, candidate: Candidate) -> tuple[Bundle, Files] | None:
        """None until it is trained. Refuses one that this study would not have trained."""
        path = self.bundle_path(candidate)
        if candidate.settings and candidate.source not in self._bundles:
            if not (path / "bundle.json").exists():
                check_bundle_writable(path)
                return None
            found = load_bundle(path)
            if (
                not _trained_with(found, candidate.settings)
                or _problem_checksum(found.spec) != self._index.identity["problem"]
            ):
                raise InputError(f"{path} is of another problem or other settings. {_KEPT}")
            self._bundles[candidate.source] = found, bundle_files(found)
        return self._bundles.get(candidate.source)

    def save_bundle(self, candidate: Candidate, files: Files) -> None:
        save_bundle(bundle_from_files(files), self.bundle_path(candidate))

    def _outcomes_path(self, candidate: Candidate, episode_set: str) -> Path:
        return self.path / "episodes" / episode_set / f"{candidate.name}.json"

    def _origin(self, candidate: Candidate, episode_set: str) -> str:
        """Of all that decides a file of outcomes."""
        trained = self.bundle(candidate)
        bundle = checksum(trained[1]["bundle.json"]) if trained else None
        return checksum(canonical([self._index.identity, candidate.name, episode_set, bundle]))

    def outcomes(self, candidate: Candidate, episode_set: str) -> Outcomes | None:
        """None until they are scored, and where they are of a bundle that is no longer there."""
        path = self._outcomes_path(candidate, episode_set)
        if not os.path.lexists(path):
            return None
        try:
            data: Any = json.loads(path.read_bytes())
            columns = np.array([data[field.name] for field in fields(Outcomes)], np.float64)
            origin, intact = data["origin"], data["checksum"] == _columns_checksum(columns)
        except (OSError, ValueError, LookupError, TypeError, RecursionError):
            origin, intact = None, False
        if not intact:
            raise InputError(f"{path} was damaged, or not written by a study. {_KEPT}")
        return Outcomes(*columns) if origin == self._origin(candidate, episode_set) else None

    def save_outcomes(self, candidate: Candidate, episode_set: str, outcomes: Outcomes) -> None:
        columns = np.array(list(vars(outcomes).values()))
        data = {
            "origin": self._origin(candidate, episode_set),
            "checksum": _columns_checksum(columns),
            **{name: encode(values.tolist(), Any) for name, values in vars(outcomes).items()},
        }
        write_atomically(self._outcomes_path(candidate, episode_set), f"{layout(data)}\n".encode())


def _trained_with(bundle: Bundle, settings: Settings) -> bool:
    """Another version has other fields and defaults, so only what a study chooses must agree."""
    if bundle.record is None:
        return False
    stored, wanted = bundle.record.settings, stored_settings(settings)
    if bundle.record.versions.get("metampc") == __version__:
        return canonical(stored) == canonical(wanted)
    return all(stored.get(key) == wanted[key] for key in ("steps", "seed", "solver"))


def _problem_checksum(spec: Spec) -> str:
    return checksum(canonical(encode(spec, Spec)))


def _columns_checksum(columns: np.ndarray) -> str:
    return checksum(repr((columns + 0.0).tolist()).encode())


@contextmanager
def open_study(path: PathLike, spec: Spec, solver: Solver, episodes: int) -> Iterator[StudyFolder]:
    """The study in a folder, or a new one. One run at a time may have it."""
    check_writable(path)
    Path(path).mkdir(parents=True, exist_ok=True)
    try:
        held = FileLock(Path(path, ".metampc-study.lock")).acquire(blocking=False)
    except Timeout:
        raise InputError(f"another study is running in {path}: wait for it to end") from None
    with held:
        yield StudyFolder(Path(path), spec, solver, episodes)
