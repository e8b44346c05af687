"""What an export holds, as code generation writes it and as the tools read it."""

import json
import re
from collections.abc import Iterable
from dataclasses import KW_ONLY, asdict, dataclass
from pathlib import Path

from metampc.arguments import whole
from metampc.arrays import Floats
from metampc.bundle.stored import Bundle, load_bundle
from metampc.bundle.typed_json import decode
from metampc.errors import InputError
from metampc.files.folders import Files, PathLike, locked
from metampc.solvers.catalogue import Precision as Precision
from metampc.solvers.catalogue import Solver as Solver
from metampc.solvers.catalogue import SolverFacts, solver_facts
from metampc.spec.data import Spec

FORMAT = 2
"""In format 1 the files under src/ have no prefix, and the manifest ends with ram_bytes."""
MANIFEST = "manifest.json"
FRONT = b"/* For build systems that put only src/ on the include path, such as Arduino's. */"
"""How src/NAME.h begins, in an export whose files all have the prefix."""


@dataclass(frozen=True)
class Build:
    """How a bundle is turned into C."""

    solver: Solver
    precision: Precision
    horizons: tuple[int, ...]
    """The horizons that can be solved, ascending. Any other is rounded up to one of them."""
    training: bool = False
    """Tuning, decisions and exploration noise come from outside. Never true in an export."""

    @property
    def facts(self) -> SolverFacts:
        return solver_facts(self.solver)


def choose_build(
    spec: Spec,
    solver: str,
    precision: str | None = None,
    horizons: Iterable[int] | None = None,
    training: bool = False,
) -> Build:
    """By default the solver's own precision, and every horizon of the problem."""
    facts = solver_facts(solver)
    offered: dict[str, Precision] = {name: name for name in facts.precisions}
    if precision is not None and precision not in offered:
        raise InputError(f"{solver} computes in {' or '.join(offered)}, not in {precision!r}")
    asked = range(spec.horizon[0], spec.n_max + 1) if horizons is None else horizons
    kept = sorted({whole(horizon, "each of the horizons", *spec.horizon) for horizon in asked})
    if not kept:
        raise InputError("the list of horizons is empty: keep at least one")
    return Build(facts.name, offered[precision or facts.precisions[0]], tuple(kept), training)


@dataclass(frozen=True, eq=False)
class Recording:
    """The steps that the self-test replays: a row each, with one row of signals."""

    seed: int
    x: Floats
    signals: Floats
    u: Floats


@dataclass(frozen=True)
class Manifest:
    """manifest.json. Sizes are in bytes, as on the machine that generated the export."""

    format: int
    metampc: str
    name: str
    solver: str
    precision: str
    dt: float
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    signals: tuple[str, ...]
    policy_features: tuple[str, ...]
    horizons: tuple[int, ...]
    every: int
    """0 where the recompute network decides."""
    horizon: int
    """0 where the horizon network decides."""
    state_bytes: int
    heap_bytes: int
    """What init allocates: one block for acados. 0 for riccati."""
    ram_bytes: int
    """The two together; the stack comes on top."""
    _: KW_ONLY
    stack_bytes: int = 0
    """What a step needs on a 32-bit target. 0 in an export that does not say."""
    budget: int = 0
    """Instructions per step on a Cortex-M4F; 0 for no limit."""
    prepared: bool = False
    outputs: tuple[str, ...] = ()
    """The sensors, in the order of `y`."""
    acados: str = ""
    """The version that generated it, such as "0.2.2"; empty for another solver."""

    def encoded(self) -> bytes:
        lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in asdict(self).items())
        return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


@dataclass(frozen=True, eq=False)
class Export:
    """An export on disk, with the bundle that it was generated from."""

    path: Path
    bundle: Bundle
    manifest: Manifest
    notes: tuple[str, ...] = ()
    """What `codegen` has to tell the user; empty in an export that was loaded."""

    @property
    def build(self) -> Build:
        manifest = self.manifest
        return choose_build(
            self.bundle.spec, manifest.solver, manifest.precision, manifest.horizons
        )

    def sources(self) -> Files:
        """The C as it is on disk now, with any change that the user has made."""
        with locked(self.path):
            paths = (
                p for top in ("include", "src", "sil") for p in (self.path / top).rglob("*.[ch]")
            )
            return {p.relative_to(self.path).as_posix(): p.read_bytes() for p in sorted(paths)}


def with_plain_headers(name: str, sources: Files) -> Files:
    """Lets C under sil/ include an export's src/NAME_solver.h as "solver.h", and so on."""
    if not sources.get(f"src/{name}.h", b"").startswith(FRONT):
        return sources
    headers = (re.fullmatch(rf"src/{name}_(\w+\.h)", path) for path in sources)
    return {
        f"sil/{header[1]}": f'#include "../{header[0]}"\n'.encode() for header in headers if header
    } | sources


def unprefixed_sources(folder: PathLike) -> list[str]:
    """What an export of format 1 wrote under src/. None of it may stay beside newer sources."""
    try:
        first = _read_manifest(Path(folder, MANIFEST).read_bytes()).format == 1
        ledger = Path(folder, ".metampc-export").read_text("utf-8", "replace") if first else ""
    except (OSError, ValueError, RecursionError):
        return []
    return re.findall(r"(?m)  (src/\S+)$", ledger)


def _read_manifest(text: bytes) -> Manifest:
    data = json.loads(text)
    if isinstance(data, dict) and isinstance(data.get("format"), int) and data["format"] > FORMAT:
        raise InputError(f"its format {data['format']} is newer than this metampc reads: upgrade")
    return decode(data, Manifest, "manifest")


def load_export(path: PathLike) -> Export:
    """Raises InputError for anything but a whole export."""
    folder = Path(path)
    if not (folder / MANIFEST).is_file():
        reason = f"it has no {MANIFEST}" if folder.exists() else "it does not exist"
        raise InputError(f"{folder} is not an export: {reason}. `metampc codegen` writes one")
    try:
        manifest = _read_manifest((folder / MANIFEST).read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"cannot read {folder / MANIFEST}: {error}") from error
    bundle = load_bundle(folder / "bundle")
    if bundle.spec.name != manifest.name:
        raise InputError(
            f"{folder / MANIFEST} belongs to another problem: generate the export again"
        )
    return Export(folder, bundle, manifest)
