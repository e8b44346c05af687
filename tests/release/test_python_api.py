"""docs/python-api.md lists what is public, and what it lists is documented."""

import dataclasses
import inspect
import re
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import pytest
from public_api import methods

HERE = Path(__file__).parent
RESULTS = {"Evaluation", "Bench", "Firmware", "Manifest", "Study"}
"""Public as what functions return, and not by their names."""


def read_page():
    """Each name -> the methods that the page gives it."""
    listed, package = {}, ""
    for line in (HERE.parents[1] / "docs" / "python-api.md").read_text().splitlines():
        if line.startswith("## "):
            package = "".join(f"{name}." for name in re.findall(r"`(.*)`", line))
        elif line.startswith("| `"):
            name, _, *rest = line.strip("| ").split("|")
            listed[package + name.strip("` ")] = re.findall(r"`(\w+)`", "".join(rest))
    return listed


LISTED = read_page()
CALLED = [*LISTED, *(f"{name}.{method}" for name, own in LISTED.items() for method in own)]


@pytest.mark.parametrize("package", ["metampc", "metampc.commands", "metampc.runtime"])
def test_the_page_has_what_a_package_exports(package):
    listed = {name.rpartition(".")[2] for name in LISTED if name.rpartition(".")[0] == package}
    assert listed == set(import_module(package).__all__)


@pytest.mark.parametrize("name", LISTED)
def test_the_page_has_the_methods_of_a_class(name):
    thing = resolve_name(name)
    has_methods = inspect.isclass(thing) and not dataclasses.is_dataclass(thing)
    assert set(LISTED[name]) == (set(methods(thing)) - {"__init__"} if has_methods else set())


def test_the_page_has_what_was_released():
    lines = (HERE / "0.1.0" / "names.txt").read_text().splitlines()
    names = {line for line in lines if re.fullmatch(r"[\w.]+", line)}
    listed = [resolve_name(name) for name in LISTED]
    for name in names:
        owner, _, last = name.rpartition(".")
        assert owner in names or last in RESULTS or resolve_name(name) in listed, name


def undocumented(thing):
    """The arguments that its docstring gives neither in backticks nor as `name:` on a line."""
    text = inspect.getdoc(thing) or ""
    if inspect.isclass(thing):
        if "__init__" not in methods(thing):
            return []
        thing = thing.__init__
        text += f"\n{thing.__doc__ or ''}"
    names = [name for name in inspect.signature(thing).parameters if name != "self"]
    return [
        name
        for name in names
        if not re.search(rf"`{name}`|^\s*(\w+, )*\**{name}(, \w+)*:", text, re.MULTILINE)
    ]


@pytest.mark.parametrize("name", [name for name in CALLED if not name.endswith("__version__")])
def test_a_public_function_documents_its_arguments(name):
    thing = resolve_name(name)
    assert thing.__doc__
    assert not undocumented(thing)
