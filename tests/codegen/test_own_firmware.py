"""An export inside a firmware that has its own names, main, build system and size of int."""

import re
import shutil
from dataclasses import replace

import pytest
from budgets import bundle_of
from targets import (
    STRICT,
    classical,
    copy_export,
    featured_bundle,
    other,
    require,
    run,
    write_files,
)

from metampc.codegen.build_files import build_files
from metampc.codegen.layout import laid_out
from metampc.codegen.sources import controller_sources
from metampc.export import choose_build
from metampc.runtime.host.library import compiler
from metampc.sources import load_source

PROGRAM = """
#include <search.h>

#include "model.h"
#include "network.h"
#include "other.h"
#include "pendulum.h"
#include "search.h"

int main(void)
{
    static pendulum_t pendulum;
    static other_t other;
    const ENTRY from_the_c_library = {0, 0};
    return own_model + own_network + own_search != 3 || from_the_c_library.key ||
           pendulum_init(&pendulum, 1) || pendulum_self_test(&pendulum) ||
           other_init(&other, 1) || other_self_test(&other);
}
"""


def test_a_program_with_its_own_headers_builds_with_every_file_of_two_exports(tmp_path):
    """As an IDE does it: one include path for all, and one folder for the objects."""
    require("g++")
    (tmp_path / "mine").mkdir()
    for header in ("model", "network", "search"):
        (tmp_path / f"mine/{header}.h").write_text(f"enum {{ own_{header} = 1 }};\n")
    exports = [classical().path, other().path]
    theirs = [f"-I{export / part}" for export in exports for part in ("include", "src")]
    units = [path for export in exports for path in export.glob("*/*.c")]
    assert set(units) == {p for e in exports for p in e.rglob("*.c") if "build" not in p.parts}
    library = [unit for unit in units if unit.parent.name == "src"]
    run(*compiler(), "-Imine", *theirs, "-c", *library, cwd=tmp_path)
    for number, unit in enumerate(set(units) - set(library)):
        run(*compiler(), *theirs, *STRICT, "-pedantic", "-c", unit, f"-o{number}.o", cwd=tmp_path)
    objects = sorted(tmp_path.glob("*.o"))
    assert len(objects) == len(units)
    for command, file in ((compiler(), "main.c"), (["g++"], "main.cpp")):
        (tmp_path / "mine" / file).write_text(PROGRAM)
        run(*command, *STRICT, *theirs, f"mine/{file}", *objects, "-lm", cwd=tmp_path)
        run(tmp_path / "a.out")


def test_arduino_builds_the_example_sketch_with_the_export_as_a_library(tmp_path):
    require("avr-gcc", "arduino-builder")
    copy_export(other(), tmp_path / "libraries/other")
    sketch = shutil.copytree(other().path / "examples/fixed_rate", tmp_path / "fixed_rate")
    (tmp_path / "out").mkdir()
    folders = {
        "-hardware": "/usr/share/arduino/hardware",
        "-tools": "/usr/bin",
        "-libraries": tmp_path / "libraries",
        "-build-path": tmp_path / "out",
    }
    options = [word for pair in folders.items() for word in pair]
    options += ["-hardware", "/usr/share/arduino-builder", "-fqbn=arduino:avr:mega:cpu=atmega2560"]
    options.append("-prefs=compiler.cpp.extra_flags=-DDECIMAL_DIG=9")  # Debian's core needs it
    run("arduino-builder", "-compile", *options, sketch / "fixed_rate.ino")
    assert "other_" in run("avr-nm", tmp_path / "out/fixed_rate.ino.elf")


def budgeted(bundle):
    return replace(bundle, tuning=replace(bundle.tuning, budget=1_000_000))


KINDS = {
    "learned": lambda: load_source("pendulum"),
    "linear": lambda: bundle_of("slew"),
    "every feature, under a budget": lambda: budgeted(featured_bundle()),
}


@pytest.mark.parametrize("kind", KINDS)
def test_an_export_builds_cleanly_for_a_16_bit_int_and_every_symbol_has_the_prefix(tmp_path, kind):
    require("avr-gcc")
    bundle = KINDS[kind]()
    spec, build = bundle.spec, choose_build(bundle.spec, "riccati")
    sources = laid_out(spec.name, controller_sources(spec, bundle.tuning, build))
    write_files(tmp_path, sources | build_files(spec, build, sources))
    flags = ("-mmcu=atmega2560", "-std=c99", "-pedantic", *STRICT)
    run("avr-gcc", *flags, "-c", *tmp_path.glob("src/*.c"), cwd=tmp_path)
    run(
        "avr-gcc",
        flags[0],
        "-r",
        *tmp_path.glob("*.o"),
        "-lm",
        "-nostartfiles",
        "-oall",
        cwd=tmp_path,
    )
    assert [
        name for name in run("avr-nm", "-u", tmp_path / "all").split()[1::2] if name[0] != "_"
    ] == []
    listing = run("avr-nm", "-g", "--defined-only", *tmp_path.glob("*.o"))
    defined = re.findall(r"(?m)^\w+ \w (\w+)$", listing)
    assert f"{spec.name}_step" in defined
    assert [name for name in defined if not name.startswith(f"{spec.name}_")] == []
    example = ("-Iinclude", f"-D{spec.name.upper()}_EXAMPLE", "-fsyntax-only", "examples/main.c")
    run("avr-gcc", *flags, *example, cwd=tmp_path)
    run(*compiler(), *flags[1:], *example, cwd=tmp_path)
    run("avr-g++", flags[0], *STRICT, "-fsyntax-only", f"include/{spec.name}.h", cwd=tmp_path)
