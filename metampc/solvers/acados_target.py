"""Says which options a user's build of acados for a chip lacks."""

import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from metampc.errors import InputError, MetampcError
from metampc.solvers.acados_install import INTERFACE, LIBRARIES

_ARCHIVES = tuple(f"lib/lib{library}.a" for library in LIBRARIES)


def _text(path: Path) -> str:
    return path.read_text("utf-8", "replace") if path.is_file() else ""


def _attributes(prefix: Path) -> list[str]:
    """What each archive says of the processor that it was compiled for. Empty without the tool."""
    archives = [prefix.resolve() / name for name in _ARCHIVES if (prefix / name).is_file()]
    try:
        return [
            subprocess.run(
                ["arm-none-eabi-readelf", "-A", archive], capture_output=True, check=False
            ).stdout.decode(errors="replace")
            for archive in archives
        ]
    except OSError:
        return []


def _would_fault(attributes: str, flags: str) -> bool:
    """Code for a double-precision FPU links into a program for a single-precision one."""
    return "-sp-" in flags and "Tag_FP_arch" in attributes and "SP only" not in attributes


def _suits(attributes: str, flags: str) -> bool:
    return (
        ("profile: Microcontroller" in attributes) == ("-mcpu=cortex-m" in flags)
        and ("VFP_args: VFP registers" in attributes) == ("-mfloat-abi=hard" in flags)
        and not _would_fault(attributes, flags)
    )


def _faults(prefix: Path, flags: str, version: str) -> list[str]:
    attributes, options = _attributes(prefix), []
    shared = any(prefix.glob("lib/libacados.*")) and not (prefix / _ARCHIVES[0]).is_file()
    if shared:
        options.append("-DBUILD_SHARED_LIBS=OFF")
    if shared or not all("Tag_CPU_arch" in text for text in attributes):
        options.append("-DCMAKE_C_COMPILER=arm-none-eabi-gcc")
    if shared or not all(_suits(text, flags) for text in attributes):
        options.append(f'-DCMAKE_C_FLAGS="{flags}"')
    target = _text(prefix / "include/blasfeo/include/blasfeo_target.h")
    if target and "#define TARGET_GENERIC" not in target:
        options += ["-DBLASFEO_TARGET=GENERIC", "-DHPIPM_TARGET=GENERIC"]
    faults = [f"Build it with {' '.join(options)}"] if options else []
    types = _text(prefix / "include/acados/utils/types.h")
    if types and version[:1].isdigit() and ("ACADOS_INFTY" in types) == version.startswith("0.2."):
        faults.append(f"It is not acados {version}, which generated the export")
    return faults


@contextmanager
def target_build(prefix: Path, cpu_flags: Sequence[str], version: str) -> Iterator[None]:
    """Around compiling and linking against the acados in `prefix`. `version` is the manifest's."""
    flags = " ".join(cpu_flags)
    if missing := [name for name in (INTERFACE, *_ARCHIVES) if not (prefix / name).is_file()]:
        advice = _faults(prefix, flags, version) or [
            "--acados-prefix must be the ACADOS_INSTALL_DIR of a build in which `install` has run"
        ]
        raise InputError(". ".join([f"{prefix} lacks {', '.join(missing)}", *advice]))
    unsuitable = f"the acados in {prefix} does not suit this board and export"
    if any(_would_fault(text, flags) for text in _attributes(prefix)):
        raise InputError(". ".join([unsuitable, *_faults(prefix, flags, version)]))
    try:
        yield
    except MetampcError as error:
        if isinstance(error, InputError) or not (faults := _faults(prefix, flags, version)):
            raise
        raise InputError(". ".join([unsuitable, *faults])) from error
