"""Any problem name compiles, and an export shows no name that lacks it."""

import os
import re
from dataclasses import replace

import pytest
from targets import STRICT, classical, featured_bundle, run, write_files

from metampc import InputError
from metampc.cnames import check_name, clashing_names
from metampc.codegen.layout import laid_out
from metampc.codegen.sources import controller_sources
from metampc.export import choose_build
from metampc.runtime.host.library import compiler, with_harness
from metampc.solvers.acados_install import find_acados

LONG = bool(os.environ.get("ALL_NAMES"))
SOME_NAMES = ("rate", "outer", "value", "step", "Budget", "plant", "flt", "quad", "mpc")


def is_legal(name):
    try:
        return check_name(name, "problem") == name
    except InputError:
        return False


def names():
    """ALL_NAMES=1 adds every name that clashes with the C as it is today, with both solvers."""
    if not LONG:
        return [(name, "riccati") for name in SOME_NAMES]
    legal = sorted({*filter(is_legal, clashing_names()), *SOME_NAMES})
    return [(name, solver) for name in legal for solver in ("riccati", "acados")]


@pytest.mark.parametrize(("name", "solver"), names())
def test_a_name_that_the_c_uses_too_compiles(tmp_path, name, solver):
    bundle = featured_bundle()
    spec = replace(bundle.spec, name=name)
    flags = ["-std=c99", "-fsyntax-only", *STRICT, f"-D{name.upper()}_PROFILE"]
    if solver == "acados":
        flags += [f"-isystem{folder}" for folder in find_acados().include_dirs]
    for training in (False, True) if LONG or name == "step" else (False,):
        sources = controller_sources(
            spec, bundle.tuning, choose_build(spec, solver, None, None, training)
        )
        sources = with_harness(name, sources if training else laid_out(name, sources))
        folder = write_files(tmp_path / str(training), sources)
        units = [path for path in sources if path.endswith(".c")]
        run(*compiler(), *flags, "-Isrc", "-Iinclude", *units, cwd=folder)


@pytest.mark.parametrize("solver", ["riccati", "acados"])
def test_all_on_the_include_path_has_the_prefix(solver):
    folder = classical(solver).path
    names = [path.name for top in ("include", "src") for path in (folder / top).iterdir()]
    assert len(names) > 30
    assert [name for name in names if not re.match(r"pendulum[_.]", name)] == []


@pytest.mark.parametrize("solver", ["riccati", "acados"])
def test_the_header_declares_no_name_without_the_prefix(solver):
    """Each other word of the header is still free for the user's own variables and types."""
    folder = classical(solver).path
    flags = (*compiler(), "-std=c99", f"-I{folder / 'include'}", "-xc", "-")
    header, without = '#include "pendulum.h"\n', "#include <stddef.h>\n#include <stdint.h>\n"

    def new_words(*options):
        ours, theirs = (run(*flags, *options, input=text) for text in (header, without))
        words = set(re.findall(r"\b[A-Za-z]\w*", ours)) - set(re.findall(r"\w+", theirs))
        return {word for word in words if not word.lower().startswith("pendulum_")}

    macros = re.findall(r"(?m)^#define ([A-Za-z]\w*)", run(*flags, "-E", "-dM", input=header))
    assert new_words("-E", "-dM") & set(macros) == set()
    keywords = {"const", "enum", "float", "double", "void", "struct", "union", "volatile", "sizeof"}
    words = new_words("-E", "-P") - keywords
    assert "horizon" in words
    own = "".join(f"char {word}[3]; struct {word} {{ int a; }};\n" for word in sorted(words))
    run(*flags, "-fsyntax-only", input=header + own)
