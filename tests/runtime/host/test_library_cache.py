"""What was compiled is used again, until anything that went into it changes."""

import shutil

import pytest

from metampc.export import Build
from metampc.runtime.host import library
from metampc.solvers.acados_install import find_acados

SOURCES = {"src/a.c": b"int a(void) { return 1; }\n"}


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    acados = find_acados()
    shutil.copytree(acados.prefix / "include", tmp_path / "install/include")
    (tmp_path / "install/lib").symlink_to(acados.prefix / "lib")
    (tmp_path / "acados_template").symlink_to(acados.templates)
    monkeypatch.setenv("ACADOS_SOURCE_DIR", str(tmp_path / "install"))
    monkeypatch.setenv("METAMPC_CACHE", str(tmp_path / "cache"))


def compiled(solver):
    library._version.cache_clear()
    return library.compiled_controller("a", Build(solver, "double", (1,)), SOURCES)


def test_a_new_version_of_the_compiler_compiles_again(tmp_path, monkeypatch):
    script = f'#!/bin/sh\ntest "$1" = --version && exec cat "{tmp_path}/version"\nexec cc "$@"\n'
    (tmp_path / "mycc").write_text(script)
    (tmp_path / "mycc").chmod(0o755)
    monkeypatch.setenv("CC", str(tmp_path / "mycc"))
    folders = []
    for version in ("12", "12", "13"):
        (tmp_path / "version").write_text(version)
        folders.append(compiled("riccati"))
    assert folders[0] == folders[1] != folders[2]


def test_a_changed_header_of_acados_compiles_again(tmp_path):
    first, same = compiled("acados"), compiled("acados")
    with (tmp_path / "install/include/acados/utils/types.h").open("a") as header:
        header.write("#define REBUILT\n")
    assert first == same != compiled("acados")
