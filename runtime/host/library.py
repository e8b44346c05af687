"""Compiling a controller with the host's harness, and loading it through cffi.

Libraries are kept in the user's cache under the hash of all that went into them. So a stale one is
never loaded, and nothing is written into an export.
"""

import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from importlib.resources import files as package_files
from pathlib import Path
from typing import Any

import cffi
from filelock import FileLock

from metampc.cnames import rename
from metampc.errors import MetampcError
from metampc.export import Build
from metampc.files.cache import cache_dir
from metampc.files.folders import Files
from metampc.solvers.acados_install import find_acados

_HARNESS = package_files("metampc.runtime").joinpath("c", "host")
_FLAGS = ("-O2", "-fno-math-errno", "-ffp-contract=fast", "-fPIC", "-fvisibility=hidden")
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


def compiler() -> list[str]:
    """The host's C compiler: $CC, or the first of the usual names."""
    names = [os.environ["CC"]] if os.environ.get("CC", "").strip() else ["cc", "gcc", "clang"]
    for command in map(shlex.split, names):
        if found := shutil.which(command[0]):
            return [found, *command[1:]]
    raise MetampcError(
        f"no C compiler was found (tried {', '.join(names)}): install one, such as Debian's "
        "build-essential, or set CC"
    )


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


def _compile(
    sources: Files, compile_: list[str], link: list[str], target: Path, kept: dict[str, Path]
) -> None:
    """`kept` says where the objects of some units are looked for, and left."""
    with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
        folder = Path(scratch)
        for name, content in sources.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)

        def compile_one(unit: str) -> str:
            fresh = folder / f"{unit}.o"
            place = kept.get(unit, fresh)
            if not place.exists():
                _run([*compile_, "-c", unit, "-o", f"{unit}.o"], folder)
                place.parent.mkdir(exist_ok=True)
                fresh.replace(place)
            return str(place)

        units = sorted((n for n in sources if n.endswith(".c")), key=lambda n: -len(sources[n]))
        with ThreadPoolExecutor(cores()) as pool:
            objects = list(pool.map(compile_one, units))
        _run([*compile_, "-shared", *objects, *link, "-lm", "-o", target.name], folder)
        (folder / target.name).replace(target)


def _harness(name: str, sources: Files) -> Files:
    files = {
        f"sil/{entry.name}": rename(entry.read_text("utf-8"), name).encode()
        for entry in _HARNESS.iterdir()
    }
    if any(path.endswith(_SELF_TEST[0]) for path in sources):
        files["sil/harness.h"] = b"#define SIL_HAS_SELF_TEST 1\n" + files["sil/harness.h"]
    return files


def load_library(name: str, build: Build, sources: Files) -> Any:
    """The functions of sil.h. $METAMPC_CFLAGS adds to the compiler's flags."""
    compile_ = [*compiler(), *_FLAGS, *_vector_flags(), f"-D{name.upper()}_PROFILE"]
    compile_ += ["-Isrc", "-Iinclude", *shlex.split(os.environ.get("METAMPC_CFLAGS", ""))]
    link: list[str] = []
    headers: list[bytes] = []
    if build.facts.needs_acados:
        acados = find_acados()
        compile_ += [f"-I{folder}" for folder in acados.include_dirs]
        link += acados.link_flags
        paths = sorted((acados.prefix / "include").rglob("*.h"))
        headers = [hashlib.sha256(path.read_bytes()).digest() for path in paths]
    tools = (compile_, _version(tuple(compiler())), platform.machine(), headers)
    controller = {
        path: content
        for path, content in sorted(sources.items())
        if not path.startswith("sil/") and not path.endswith(_SELF_TEST)
    }
    sources = sources | _harness(name, sources)
    libraries = cache_dir() / "libraries"
    target = libraries / f"{name}-{_digest(tools, link, sorted(sources.items()))}.so"
    objects = libraries / f"{name}-{_digest(tools, controller)}"
    kept = {} if build.training else {path: objects / f"{_digest(path)}.o" for path in controller}
    try:
        if not target.exists():
            libraries.mkdir(parents=True, exist_ok=True)
            with FileLock(target.with_suffix(".lock")):
                if not target.exists():
                    _compile(sources, compile_, link, target, kept)
        return ffi().dlopen(str(target), ffi().RTLD_NOW | ffi().RTLD_LOCAL)
    except OSError as error:
        raise MetampcError(f"cannot build or load {target}: {error}") from error
