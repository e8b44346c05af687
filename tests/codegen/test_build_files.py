"""An export builds by itself, wherever it is moved."""

import json
import os
import re
import shutil
from dataclasses import replace

import pytest
from markdown_it import MarkdownIt
from targets import (
    CROSS,
    STRICT,
    SUPPORT,
    classical,
    copy_export,
    other,
    other_bundle,
    require,
    run,
    stand_in,
    symbols,
)

from metampc.codegen.build_files import build_files
from metampc.codegen.firmware.boards import load_board
from metampc.solvers.acados_install import find_acados

SOLVERS = ("riccati", "acados")
M4_FLAGS = " ".join(load_board("stm32f405").cpu_flags)
SELF_TEST = """#include "pendulum.h"
#include "pendulum.h"
int main(void) { static pendulum_t c; return pendulum_init(&c, 0) || pendulum_self_test(&c); }
"""
AWKWARD = '- "a" */ \\ $(shell false) ${x} {{ 1 }} mpc_t | <b>é</b> [a](b) `c` &amp; ??/\n# d'


def bare_environment(**variables):
    """No LD_LIBRARY_PATH, no make of ours above, and no metampc for python3 to find."""
    kept = ("HOME", "XDG_CACHE_HOME", "METAMPC_CACHE", "ACADOS_SOURCE_DIR")
    folders = (os.path.dirname(shutil.which(tool) or "") for tool in ("make", "cmake", CROSS))
    path = os.pathsep.join([*filter(None, folders), os.defpath])
    return (
        {name: os.environ[name] for name in kept if name in os.environ} | {"PATH": path} | variables
    )


@pytest.mark.parametrize("solver", SOLVERS)
def test_make_builds_a_moved_export_that_then_runs(tmp_path, solver):
    folder = copy_export(classical(solver), tmp_path / "a path with spaces").path
    for path in (path for path in folder.rglob("*") if path.is_file()):
        for place in (classical(solver).path, find_acados().prefix, SUPPORT.parent.parent):
            assert os.fsencode(place) not in path.read_bytes(), path
    (folder / "examples/main.c").write_text(SELF_TEST)
    run("make", "all", "example", "CFLAGS=-O0", cwd=folder, env=bare_environment())
    run(folder / "build/example", env={})
    names = re.findall(r" [A-TV-Z] _?(\w+)", run("nm", folder / "build/libpendulum.a"))
    assert "pendulum_step" in names
    assert [name for name in names if not name.startswith("pendulum")] == []


def test_make_never_mixes_two_processors(tmp_path):
    require(CROSS)
    folder = stand_in(tmp_path / "export").path
    export = classical()
    files = build_files(export.bundle.spec, export.build, {"src/stand_in.c": b""})
    (folder / "Makefile").write_bytes(files["Makefile"])
    options = {"cwd": folder, "env": bare_environment()}
    run("make", "example", f"CFLAGS={' '.join(STRICT)} -std=c99 -pedantic", **options)
    cross = ("CROSS_COMPILE=arm-none-eabi-", f"ARCH_FLAGS={M4_FLAGS}")
    run("make", *cross, **options)
    assert "VFP registers" in run("arm-none-eabi-readelf", "-A", folder / "build/libpendulum.a")
    assert "gcc" not in run("make", *cross, **options)
    run("make", "clean", **options)
    assert not [path for path in (folder / "build").rglob("*") if path.is_file()]


def test_a_wrong_acados_prefix_is_named(tmp_path):
    require("cmake")
    folder, variables = classical("acados").path, bare_environment(ACADOS_SOURCE_DIR="no such")
    with pytest.raises(AssertionError, match="There is no acados in 'no such'"):
        run("make", "-n", cwd=folder, env=variables)
    with pytest.raises(AssertionError, match=r"There\s+is\s+no\s+acados\s+in\s+'.*/elsewhere'"):
        run("cmake", folder, f"-DACADOS_PREFIX={tmp_path}/elsewhere", cwd=tmp_path, env=variables)


def cmake_build(folder, lines, *definitions):
    require("cmake")
    (folder / "CMakeLists.txt").write_text("cmake_minimum_required(VERSION 3.16)\n" + lines)
    run("cmake", "-S.", "-Bout", *definitions, cwd=folder, env=bare_environment())
    run("cmake", "--build", "out", cwd=folder, env=bare_environment())
    return folder / "out"


@pytest.mark.parametrize("solver", SOLVERS)
def test_two_exports_interleave_in_one_cmake_project_in_cpp(tmp_path, solver):
    require("g++")
    copy_export(classical(solver), tmp_path / "first export")
    copy_export(other(solver), tmp_path / "second")
    shutil.copy(SUPPORT / "two_exports.cpp", tmp_path)
    lines = f"""
        project(outside C CXX)
        add_subdirectory("first export")
        add_subdirectory(second)
        add_executable(both two_exports.cpp)
        target_compile_options(both PRIVATE {" ".join(STRICT)} -pedantic)
        target_link_libraries(both PRIVATE pendulum other::other)
    """
    run(cmake_build(tmp_path, lines, "-DCMAKE_BUILD_TYPE=None") / "both", env={})


@pytest.mark.parametrize("solver", SOLVERS)
def test_cmake_cross_compiles_from_an_outside_project(tmp_path, solver):
    require(CROSS)
    copy_export(classical(solver), tmp_path / "export")
    (tmp_path / "main.c").write_text(SELF_TEST)
    (tmp_path / "arm.cmake").write_text(f"""
        set(CMAKE_SYSTEM_NAME Generic)
        set(CMAKE_C_COMPILER {CROSS})
        set(CMAKE_C_FLAGS_INIT "{M4_FLAGS} --specs=nosys.specs")
    """)
    lines = f"""
        project(outside C)
        add_subdirectory(export)
        {"add_executable(program" if solver == "riccati" else "add_library(program"} main.c)
        target_link_libraries(program PRIVATE pendulum)
    """
    prefix = tmp_path / "acados for the chip"
    prefix.symlink_to(find_acados().prefix)
    definitions = ("-DCMAKE_TOOLCHAIN_FILE=arm.cmake", f"-DACADOS_PREFIX={prefix}")
    out = cmake_build(tmp_path, lines, *definitions, "-DCMAKE_BUILD_TYPE=None")
    library = out / "export/libpendulum.a"
    assert "VFP registers" in run("arm-none-eabi-readelf", "-A", library)
    if solver == "riccati":
        needed = symbols(library, "-u") - symbols(library, "--defined-only")
        assert [
            name for name in needed if not re.fullmatch(r"mem(cpy|set|move|cmp)|[a-z0-9]+f", name)
        ] == []
        assert not {name for name in needed if "printf" in name or "scanf" in name}


ECOSYSTEMS = {
    "ESP-IDF": """
        set(ESP_PLATFORM 1)
        macro(idf_component_register)
            cmake_parse_arguments(given "" "" "SRCS;INCLUDE_DIRS" ${ARGN})
            set(COMPONENT_LIB controller)
            add_library(controller ${given_SRCS})
            target_include_directories(controller PUBLIC ${given_INCLUDE_DIRS})
        endmacro()
        add_subdirectory(export)
    """,
    "Zephyr": """
        set(CONFIG_OTHER_MPC y)
        macro(zephyr_include_directories folder)
            target_include_directories(program PRIVATE ${CMAKE_CURRENT_SOURCE_DIR}/${folder})
        endmacro()
        macro(zephyr_library_named name)
            add_library(${name})
            add_library(controller ALIAS ${name})
        endmacro()
        macro(zephyr_library_sources)
            target_sources(other_mpc PRIVATE ${ARGN})
        endmacro()
        macro(zephyr_library_compile_options)
        endmacro()
        add_subdirectory(export/zephyr)
    """,
}


@pytest.mark.parametrize(("ecosystem", "solver"), [("ESP-IDF", "acados"), ("Zephyr", "riccati")])
def test_the_folder_is_a_component_and_a_module(tmp_path, ecosystem, solver):
    """A few macros stand in for each system's own."""
    copy_export(other(solver), tmp_path / "export")
    (tmp_path / "main.c").write_text(SELF_TEST.replace("pendulum", "other"))
    lines = f"""
        project(outside C)
        add_executable(program main.c)
        {ECOSYSTEMS[ecosystem]}
        target_link_libraries(program PRIVATE controller m)
    """
    run(cmake_build(tmp_path, lines) / "program", env={})


def test_a_name_that_cmake_keeps_for_itself_still_configures(tmp_path):
    require("cmake")
    spec = replace(other_bundle().spec, name="install")
    files = build_files(spec, classical().build, {"src/a.c": b""})
    (tmp_path / "export/src").mkdir(parents=True)
    (tmp_path / "export/src/a.c").write_text("int a;")
    (tmp_path / "export/CMakeLists.txt").write_bytes(files["CMakeLists.txt"])
    out = cmake_build(tmp_path, "project(outside C)\nadd_subdirectory(export)")
    assert (out / "export/libinstall.a").is_file()


def test_library_json_points_at_the_library():
    folder = classical().path
    library = json.loads((folder / "library.json").read_text())
    assert library["name"] == "pendulum" and re.fullmatch(r"\d+\.\d+\.\d+", library["version"])
    assert (folder / library["build"]["includeDir"] / library["headers"]).is_file()
    assert set((folder / library["build"]["srcDir"]).rglob("*.c")) == set(folder.rglob("*.c")) - {
        *folder.glob("examples/*"),
        *folder.glob("sil/*"),
    }


def test_the_users_text_stays_text(tmp_path):
    export = classical()
    spec = export.bundle.spec
    states = tuple(replace(state, description=AWKWARD) for state in spec.states)
    awkward = replace(spec, description=AWKWARD, states=states)
    files, plain = (build_files(each, export.build, export.sources()) for each in (awkward, spec))
    line = AWKWARD.replace("\n", " ")
    assert json.loads(files["library.json"])["description"] == line
    tokens = MarkdownIt().enable("table").parse(files["README.md"].decode())
    shown = [[(child.type, child.content) for child in token.children or ()] for token in tokens]
    assert shown.count([("text", line)]) == 1 + len(states)
    assert (files["Makefile"], files["CMakeLists.txt"]) == (
        plain["Makefile"],
        plain["CMakeLists.txt"],
    )
    preprocess = ("cc", "-std=c99", *STRICT, "-E", "-P", f"-I{export.path / 'include'}", "-")
    assert (
        len({run(*preprocess, input=each["examples/main.c"].decode()) for each in (files, plain)})
        == 1
    )
