"""Compiling a controller with the host's harness, and loading it through cffi.

Libraries are kept in the user's cache under the hash of all that went into them. So a stale one is
never loaded, and nothing is written into an export.
"""

import hashlib
import os
import platform
import re
import shlex
import subprocess
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from importlib.resources import files as package_files
from pathlib import Path
from typing import Any

import cffi
from filelock import FileLock

from metampc.cnames import rename
from metampc.compiler import compiler as compiler
from metampc.errors import MetampcError
from metampc.export import Build, with_plain_headers
from metampc.files.cache import cache_dir
from metampc.files.folders import Files
from metampc.solvers.acados_install import find_acados

_HARNESS = package_files("metampc.runtime").joinpath("c", "host")
_FLAGS = ("-std=c99", "-O2", "-fno-math-errno", "-ffp-contract=fast", "-fPIC")
"""Strict C99 keeps the C library's further names, such as quad_t, out of a problem's way."""
_LISTING_FLAGS = ("-S", "-fstack-usage", "-fno-jump-tables")
_STACK_LINE = re.compile(rb"(?m)^#define \w+_STACK_BYTES .*\n")
"""It is worked out from the compiled controller, which does not use it."""
_SELF_TEST = ("self_test.c", "recording.h")
"""They are written from a run of the rest, whose objects are kept for the library that has them."""


@cache
def ffi() -> cffi.FFI:
    interface = cffi.FFI()
    interface.cdef(_HARNESS.joinpath("sil.h").read_text("utf-8"))
    return interface


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _vector_flags() -> tuple[str, ...]:
    information = Path("/proc/cpuinfo")
    if platform.machine() != "x86_64" or not information.exists():
        return ()
    return ("-mavx2", "-mfma") if {"avx2", "fma"} <= set(information.read_text().split()) else ()


def _run(command: list[str], folder: Path) -> None:
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    if result.returncode:
        said = "\n".join(result.stderr.strip().splitlines()[:20])
        raise MetampcError(f"the controller's C did not compile:\n{said}")


@cache
def _version(command: tuple[str, ...]) -> str:
    """A compiler that has no --version is told from another by its path alone."""
    done = subprocess.run([*command, "--version"], stdin=subprocess.DEVNULL, capture_output=True)
    return done.stdout.decode(errors="replace")


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


@dataclass(frozen=True)
class _Toolchain:
    compile_: tuple[str, ...]
    link: tuple[str, ...]
    identity: str
    """Changes with all that decides what a source compiles to."""


def _toolchain(name: str, build: Build) -> _Toolchain:
    compile_ = [*compiler(), *_FLAGS, "-fvisibility=hidden", *_vector_flags()]
    compile_ += [f"-D{name.upper()}_PROFILE", "-Isrc", "-Iinclude"]
    compile_ += shlex.split(os.environ.get("METAMPC_CFLAGS", ""))
    link: tuple[str, ...] = ()
    headers = hashlib.sha256()
    if build.facts.needs_acados:
        acados = find_acados()
        compile_ += [f"-I{folder}" for folder in acados.include_dirs]
        link = acados.link_flags
        for path in sorted((acados.prefix / "include").rglob("*.h")):
            headers.update(path.read_bytes())
    version = _version(tuple(compiler()))
    identity = _digest(compile_, link, version, platform.machine(), headers.digest())
    return _Toolchain(tuple(compile_), link, identity)


def _once(target: Path, sources: Files, make: Callable[[Path], Path]) -> Path:
    """Unless `target` exists, it becomes what `make` makes in a folder that holds `sources`."""
    try:
        if not target.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(target.with_suffix(".lock")):
                if not target.exists():
                    with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
                        for name, content in sources.items():
                            Path(scratch, name).parent.mkdir(parents=True, exist_ok=True)
                            Path(scratch, name).write_bytes(content)
                        make(Path(scratch)).replace(target)
    except OSError as error:
        raise MetampcError(f"cannot build {target}: {error}") from error
    return target


def _on_all_cores(job: Callable[[str], None], units: Files) -> None:
    with ThreadPoolExecutor(cores()) as pool:
        list(pool.map(job, sorted(units, key=lambda unit: -len(units[unit]))))


def _is_controller(path: str) -> bool:
    return not path.startswith("sil/") and not path.endswith(_SELF_TEST)


def compiled_controller(name: str, build: Build, sources: Files) -> Path:
    """A folder with the object, the assembly (.s) and the stack usage (.su) of each C file."""
    tools = _toolchain(name, build)
    own = {path: _STACK_LINE.sub(b"", sources[path]) for path in filter(_is_controller, sources)}
    units = {path: content for path, content in own.items() if path.endswith(".c")}

    def make(folder: Path) -> Path:
        def compile_one(unit: str) -> None:
            stem = f"out/{_digest(unit)}"
            _run([*tools.compile_, *_LISTING_FLAGS, unit, "-o", f"{stem}.s"], folder)
            _run([*tools.compile_, "-w", "-c", f"{stem}.s", "-o", f"{stem}.o"], folder)

        (folder / "out").mkdir()
        _on_all_cores(compile_one, units)
        return folder / "out"

    digest = _digest(tools.identity, sorted(own.items()))
    return _once(cache_dir() / "objects" / f"{name}-{digest}", own, make)


def with_harness(name: str, sources: Files) -> Files:
    """All that goes into a library."""
    texts = {f"sil/{entry.name}": entry.read_text("utf-8") for entry in _HARNESS.iterdir()}
    if any(path.endswith(_SELF_TEST[0]) for path in sources):
        texts["sil/harness.h"] = "#define SIL_HAS_SELF_TEST 1\n" + texts["sil/harness.h"]
    if b"_VERSION_MAJOR" not in sources.get(f"include/{name}_config.h", b""):
        # The plant of an export of format 1 has not been moved out of the name's way.
        texts |= {path: sources[path].decode() for path in sources if path.startswith("sil/")}
    renamed = {path: rename(text, name).encode() for path, text in texts.items()}
    return with_plain_headers(name, sources | renamed)


def load_library(name: str, build: Build, sources: Files) -> Any:
    """The functions of sil.h. $METAMPC_CFLAGS adds to the compiler's flags."""
    tools, everything = _toolchain(name, build), with_harness(name, sources)

    def make(folder: Path) -> Path:
        units = {path: content for path, content in everything.items() if path.endswith(".c")}
        objects: list[str] = []
        if not build.training:
            objects += sorted(map(str, compiled_controller(name, build, sources).glob("*.o")))
            units = {path: units[path] for path in units if not _is_controller(path)}
        objects += [f"{unit}.o" for unit in units]
        _on_all_cores(lambda c: _run([*tools.compile_, "-c", c, "-o", f"{c}.o"], folder), units)
        _run([*tools.compile_, "-shared", *objects, *tools.link, "-lm", "-o", "out.so"], folder)
        return folder / "out.so"

    digest = _digest(tools.identity, sorted(everything.items()))
    target = _once(cache_dir() / "libraries" / f"{name}-{digest}.so", everything, make)
    try:
        return ffi().dlopen(str(target), ffi().RTLD_NOW | ffi().RTLD_LOCAL)
    except OSError as error:
        raise MetampcError(f"cannot load {target}: {error}") from error
