"""Finding acados. pip sees only a folder of wheels that the test has made, and no index."""

import hashlib
import os
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from metampc.errors import InputError, MetampcError
from metampc.files.cache import cache_dir
from metampc.solvers import acados_wheel
from metampc.solvers.acados_install import (
    LIBRARIES,
    AcadosInstall,
    find_acados,
    installed_acados,
    main,
)

STEM = f"comma_deps_acados-{acados_wheel.VERSION}"
HEADER = "include/acados_c/ocp_nlp_interface.h"


@pytest.fixture
def wheel(tmp_path, monkeypatch):
    """A small wheel in the layout of the real one, pinned in its place."""
    path = tmp_path / "wheels" / f"{STEM}-py3-none-any.whl"
    path.parent.mkdir()
    members = ["acados_template/__init__.py", f"install/{HEADER}", "install/bin/t_renderer"]
    members += [f"install/lib/lib{name}.so" for name in LIBRARIES]
    with zipfile.ZipFile(path, "w") as archive:
        for member in [*(f"acados/{name}" for name in members), "casadi/__init__.py"]:
            entry = zipfile.ZipInfo(f"{STEM}.data/purelib/{member}")
            entry.external_attr = (0o100755 if "bin" in member else 0o100644) << 16
            archive.writestr(entry, member)
        about = f"Name: {acados_wheel.PACKAGE}\nVersion: {acados_wheel.VERSION}\n"
        archive.writestr(f"{STEM}.dist-info/METADATA", f"Metadata-Version: 2.1\n{about}")
        archive.writestr(f"{STEM}.dist-info/WHEEL", "Wheel-Version: 1.0\nTag: py3-none-any\n")
    pinned = acados_wheel.Wheel("any", hashlib.sha256(path.read_bytes()).hexdigest())
    monkeypatch.setattr(acados_wheel, "choose_wheel", lambda: pinned)
    for name in [name for name in os.environ if name.startswith("PIP_")]:
        monkeypatch.delenv(name)
    monkeypatch.delenv("ACADOS_SOURCE_DIR", raising=False)
    monkeypatch.setenv("PIP_CONFIG_FILE", os.devnull)
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", path.parent.as_uri())
    monkeypatch.setenv("METAMPC_CACHE", str(tmp_path / "my cache"))
    return path


def unpacked():
    return sorted(path.name for path in cache_dir().iterdir() if path.is_dir())


def test_racing_first_uses_download_once_and_later_ones_are_offline(wheel, monkeypatch, capfd):
    assert installed_acados() is None
    assert not cache_dir(create=False).exists()
    (cache_dir() / f"{acados_wheel.FOLDER}.part-of-a-killed-run").mkdir()
    calls, run = [], subprocess.run
    monkeypatch.setattr(subprocess, "run", lambda *a, **k: calls.append(a) or run(*a, **k))
    with ThreadPoolExecutor(3) as threads:
        (found,) = set(threads.map(lambda _: find_acados(), range(3)))
    assert len(calls) == 1
    assert unpacked() == [acados_wheel.FOLDER]
    assert not list(cache_dir().rglob("casadi"))
    assert os.access(found.prefix / "bin/t_renderer", os.X_OK)

    wheel.unlink()
    assert installed_acados() == found
    assert main() == 0
    assert capfd.readouterr() == (f"{found.prefix}\n", "")

    monkeypatch.setenv("ACADOS_SOURCE_DIR", str(found.prefix))
    assert (find_acados().templates, find_acados().pinned) == (found.templates, False)


def test_a_wheel_with_another_hash_is_not_unpacked(wheel):
    with zipfile.ZipFile(wheel, "a") as archive:
        archive.writestr("more", "")
    with pytest.raises(MetampcError, match="not the pinned"):
        find_acados()
    assert unpacked() == []


def test_a_failed_download_says_what_to_do(wheel, capfd):
    wheel.unlink()
    assert main() == 1
    printed, said = capfd.readouterr()
    assert printed == ""
    assert all(words in said for words in ("network", "ACADOS_SOURCE_DIR", "--solver riccati"))
    assert unpacked() == []


def test_without_pip_one_is_borrowed_or_its_lack_is_named(wheel, tmp_path, monkeypatch):
    def no_ensurepip(*_, **__):
        raise SystemExit(1)  # as Debian's venv does

    monkeypatch.setattr(acados_wheel.importlib.util, "find_spec", lambda _: None)
    monkeypatch.setattr(acados_wheel.venv, "create", no_ensurepip)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(MetampcError, match="pip is needed"):
        find_acados()
    (tmp_path / "pip3").write_text(f'#!/bin/sh\nexec "{sys.executable}" -m pip "$@"\n')
    (tmp_path / "pip3").chmod(0o755)
    assert (find_acados().prefix / HEADER).is_file()


def test_a_cache_that_cannot_be_written_is_named(wheel, monkeypatch):
    monkeypatch.setenv("METAMPC_CACHE", str(wheel / "below a file"))
    with pytest.raises(MetampcError, match="METAMPC_CACHE"):
        find_acados()


@pytest.mark.parametrize(
    ("system", "machine", "libc", "flags", "words"),
    [
        ("Windows", "AMD64", ("", ""), "", "Windows on AMD64"),
        ("Linux", "aarch64", ("", ""), "", "glibc 2.28"),
        ("Linux", "aarch64", ("glibc", "2.17"), "", "glibc 2.28"),
        ("Linux", "x86_64", ("glibc", "2.36"), "flags : sse2 avx fma", "needs AVX2, which"),
    ],
)
def test_an_unsupported_machine_is_told_why(monkeypatch, system, machine, libc, flags, words):
    for name, value in (("system", system), ("machine", machine), ("libc_ver", libc)):
        monkeypatch.setattr(acados_wheel.platform, name, lambda value=value: value)
    monkeypatch.setattr(Path, "read_text", lambda _: flags)
    with pytest.raises(MetampcError, match=words):
        acados_wheel.choose_wheel()


def test_the_users_own_acados_is_checked_and_preferred(wheel, tmp_path, monkeypatch):
    own = tmp_path / "own acados"
    monkeypatch.setenv("ACADOS_SOURCE_DIR", str(own))
    with pytest.raises(InputError, match="is not a folder"):
        find_acados()
    templates = "interfaces/acados_template/acados_template"
    for name in (f"{templates}/__init__.py", HEADER, *(f"lib/lib{n}.a" for n in LIBRARIES)):
        with pytest.raises(InputError, match="ACADOS_SOURCE_DIR"):
            find_acados()
        (own / name).parent.mkdir(parents=True, exist_ok=True)
        (own / name).touch()
    assert (find_acados().prefix, find_acados().templates) == (own, own / templates)
    assert not cache_dir(create=False).exists()


def test_the_release_is_the_wheels_or_the_checkouts_tag(tmp_path):
    assert AcadosInstall(tmp_path, acados_wheel.VERSION, tmp_path, True).release == "0.2.2"
    own = AcadosInstall(tmp_path, "", tmp_path, False)
    assert own.release == "unknown"
    git = ["git", "-C", tmp_path, "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for command in (["init"], ["commit", "--allow-empty", "-m", "Begin"], ["tag", "v0.6.0"]):
        subprocess.run([*git, *command], check=True, capture_output=True)
    assert own.release == "0.6.0"
