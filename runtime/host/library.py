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
_NOT_LOADED = ("src/self_test.c", "src/recording.h")
"""They are written from a run of the library, so they cannot be part of it."""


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


def _compile(sources: Files, compile_: list[str], link: list[str], target: Path) -> None:
    with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
        folder = Path(scratch)
        for name, content in sources.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        units = sorted((n for n in sources if n.endswith(".c")), key=lambda n: -len(sources[n]))
        with ThreadPoolExecutor(cores()) as pool:
            list(pool.map(lambda n: _run([*compile_, "-c", n, "-o", f"{n}.o"], folder), units))
        objects = [f"{unit}.o" for unit in units]
        _run([*compile_, "-shared", *objects, *link, "-lm", "-o", target.name], folder)
        (folder / target.name).replace(target)


def load_library(name: str, build: Build, sources: Files) -> Any:
    """The functions of sil.h. $METAMPC_CFLAGS adds to the compiler's flags."""
    sources = {path: content for path, content in sources.items() if path not in _NOT_LOADED}
    for entry in _HARNESS.iterdir():
        sources[f"sil/{entry.name}"] = rename(entry.read_text("utf-8"), name).encode()
    compile_ = [*compiler(), *_FLAGS, *_vector_flags(), f"-D{name.upper()}_PROFILE"]
    compile_ += ["-Iinclude", "-Isrc", *shlex.split(os.environ.get("METAMPC_CFLAGS", ""))]
    link: list[str] = []
    if build.facts.needs_acados:
        acados = find_acados()
        compile_ += [f"-I{folder}" for folder in acados.include_dirs]
        link += acados.link_flags
    recipe = (compile_, link, platform.machine(), sorted(sources.items()))
    digest = hashlib.sha256(repr(recipe).encode()).hexdigest()[:24]
    target = cache_dir() / "libraries" / f"{name}-{digest}.so"
    try:
        if not target.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(target.with_suffix(".lock")):
                if not target.exists():
                    _compile(sources, compile_, link, target)
        return ffi().dlopen(str(target), ffi().RTLD_NOW | ffi().RTLD_LOCAL)
    except OSError as error:
        raise MetampcError(f"cannot build or load {target}: {error}") from error
