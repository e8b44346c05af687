"""An export inside a firmware that has its own names, main, build system and size of int."""

import shutil

import pytest
from targets import STRICT, classical, copy_export, other, require, run

from metampc.runtime.host.library import compiler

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


@pytest.mark.parametrize("export", [classical])
def test_an_export_compiles_cleanly_for_a_16_bit_int(export):
    require("avr-gcc")
    folder = export().path
    flags = ("-mmcu=atmega2560", "-std=c99", "-pedantic", *STRICT, "-fsyntax-only")
    run("avr-gcc", *flags, *folder.glob("src/*.c"))
