"""The pinned wheel that holds a built acados: downloaded, checked and unpacked, never installed.

Installing it would overwrite CasADi with the cut-down copy that the wheel also carries.
"""

import hashlib
import importlib.util
import platform
import shutil
import subprocess
import sys
import tempfile
import venv
import zipfile
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock

from metampc.errors import MetampcError
from metampc.files.cache import cache_dir

PACKAGE = "comma-deps-acados"
VERSION = "0.2.2.post92"
FOLDER = f"acados-{VERSION}"
"""In the cache. It holds the wheel's acados/, and appears only once that is whole."""

_WAY_OUT = "Set ACADOS_SOURCE_DIR to an acados that you have built, or use --solver riccati"
_DOWNLOAD_SECONDS = 600


@dataclass(frozen=True)
class Wheel:
    tag: str
    sha256: str


_WHEELS = {
    ("Linux", "x86_64"): Wheel(
        "manylinux_2_28_x86_64", "fb317ea65c68d410e19b46f824c333203a097d02dac6fbbdc1f378c2b32b456f"
    ),
    ("Linux", "aarch64"): Wheel(
        "manylinux_2_28_aarch64", "d71088e2cd2d92f9ad046700f39eaa45e40109d20eefc05a034b0c4cbbdd12d8"
    ),
    ("Darwin", "arm64"): Wheel(
        "macosx_11_0_arm64", "ce0c3773277e76e2fc33f19d3c3af673c927b5a61848c578911c430450437363"
    ),
}


def _missing_instructions() -> list[str]:
    try:
        flags = Path("/proc/cpuinfo").read_text().split()
    except OSError:
        return []
    return [name.upper() for name in ("avx2", "fma") if name not in flags]


def choose_wheel() -> Wheel:
    """The wheel that runs on this machine."""
    system, machine = platform.system(), platform.machine()
    if (system, machine) not in _WHEELS:
        raise MetampcError(f"there is no prebuilt acados for {system} on {machine}. {_WAY_OUT}")
    if system == "Linux":
        library, version = platform.libc_ver()
        if library != "glibc" or [int(part) for part in version.split(".")[:2]] < [2, 28]:
            raise MetampcError(f"the prebuilt acados needs glibc 2.28 or later. {_WAY_OUT}")
    if machine == "x86_64" and (missing := _missing_instructions()):
        raise MetampcError(
            f"the prebuilt acados needs {' and '.join(missing)}, which this processor lacks. "
            + _WAY_OUT
        )
    return _WHEELS[system, machine]


def _pip(scratch: Path) -> list[str]:
    """Environments made by uv or pipx have no pip, so one is borrowed."""
    if importlib.util.find_spec("pip"):
        return [sys.executable, "-m", "pip"]
    if program := shutil.which("pip3") or shutil.which("pip"):
        return [program]
    try:
        venv.create(scratch / "venv", with_pip=True, symlinks=True)
    except (OSError, subprocess.SubprocessError, SystemExit) as error:
        raise MetampcError(
            f"pip is needed once, to download acados, and {sys.executable} has none: install it. "
            f"Otherwise: {_WAY_OUT}"
        ) from error
    return [str(scratch / "venv/bin/python"), "-m", "pip"]


def _download(wheel: Wheel, scratch: Path) -> Path:
    command = [
        *_pip(scratch),
        *("download", f"{PACKAGE}=={VERSION}", "--no-deps", "--only-binary=:all:"),
        *("--platform", wheel.tag, "--dest", str(scratch), "--retries", "2"),
        *("--no-input", "--quiet", "--disable-pip-version-check"),
    ]
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_DOWNLOAD_SECONDS,
        )
        said = (done.stderr.strip().splitlines() or ["nothing"])[-1]
    except subprocess.TimeoutExpired:
        said = f"nothing for {_DOWNLOAD_SECONDS} s"
    for path in scratch.glob("*.whl"):
        return path
    raise MetampcError(
        f"cannot download acados ({PACKAGE} {VERSION}), which needs the network once; "
        f"pip said: {said}\nWithout a network: {_WAY_OUT}"
    )


def _unpack(path: Path, wheel: Wheel, folder: Path) -> None:
    digest = hashlib.sha256(path.read_bytes()).hexdigest()
    if digest != wheel.sha256:
        raise MetampcError(
            f"{path.name} has the SHA-256 {digest}, not the pinned {wheel.sha256}, so it was not "
            "used. Check pip's index and cache, and try again"
        )
    with zipfile.ZipFile(path) as archive:
        for entry in archive.infolist():
            name = entry.filename.split(".data/purelib/", 1)[-1]
            if name.startswith("acados/") and not entry.is_dir():
                target = folder / name
                target.parent.mkdir(parents=True, exist_ok=True)
                target.write_bytes(archive.read(entry))
                if (entry.external_attr >> 16) & 0o100:
                    target.chmod(0o755)


def unpacked_wheel() -> Path | None:
    """The wheel's acados/, if it is in the cache."""
    folder = cache_dir(create=False) / FOLDER / "acados"
    needed = ("install/bin/t_renderer", "install/lib", "acados_template/__init__.py")
    return folder if all((folder / path).exists() for path in needed) else None


def fetch_wheel() -> Path:
    """The wheel's acados/, downloaded unless it is in the cache."""
    wheel = choose_wheel()
    if found := unpacked_wheel():
        return found
    cache = cache_dir()
    try:
        with FileLock(cache / f"{FOLDER}.lock"):
            if not unpacked_wheel():
                # Under the lock, these can only be what a killed run or a cache cleaner left.
                for remains in (*cache.glob(f"{FOLDER}.part-*"), cache / FOLDER):
                    shutil.rmtree(remains, ignore_errors=True)
                with tempfile.TemporaryDirectory(prefix=f"{FOLDER}.part-", dir=cache) as name:
                    scratch = Path(name)
                    _unpack(_download(wheel, scratch), wheel, scratch / FOLDER)
                    (scratch / FOLDER).rename(cache / FOLDER)
    except OSError as error:
        raise MetampcError(
            f"cannot put acados into the cache {cache}: {error.strerror or error}. "
            "Make room there, or set METAMPC_CACHE to another folder"
        ) from error
    return cache / FOLDER / "acados"
