"""What 0.1.0 offered is still there. Its lists were written by `public_api`, run on 0.1.0."""

import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest
from public_api import command_line, describe

from metampc import Problem, commands, runtime
from metampc.commands import measure
from metampc.moves import MOVES, RENAMED


def released(kind):
    return set((Path(__file__).parent / "0.1.0" / f"{kind}.txt").read_text().splitlines())


def broken_promises(old, new):
    """What is gone, and what an old call lacks now."""
    gone = {line for line in old - new if not line.endswith(" required)")}
    called = {line.partition("(")[0] for line in old}
    added = (line for line in new - old if line.endswith(" required)"))
    return gone | {line for line in added if line.partition("(")[0] in called}


def broken_names():
    old, new = released("names"), set()
    names = {line for line in old if re.fullmatch(r"[\w.]+", line)}
    for name in (name for name in names if name.rpartition(".")[0] not in names):
        try:
            # Results are read, and never built, so only their fields were promised.
            built = any(line.startswith((f"{name}(", f"{name}.__init__(")) for line in old)
            new.update(line for line in describe(name) if built or f"{name}(" not in line)
        except (AttributeError, ImportError):
            continue
    return broken_promises(old, new)


def test_every_name_argument_place_and_value_is_kept():
    assert not broken_names()


def test_every_flag_is_kept():
    assert not broken_promises(released("flags"), set(command_line()))


def test_a_removed_name_is_noticed(monkeypatch):
    monkeypatch.delattr(runtime, "Source")
    monkeypatch.delattr(Problem, "guard")
    assert {"metampc.runtime.Source.SAFE=3", "metampc.Problem.guard(max_age)"} <= broken_names()


def test_a_moved_or_newly_required_argument_is_noticed(monkeypatch):
    assert commands.evaluate is measure.evaluate
    monkeypatch.setattr(measure, "evaluate", lambda budget, export, **options: None)
    expected = {"(0:export)", "(seed)", "(budget required)"}
    assert {f"metampc.commands.evaluate{line}" for line in expected} <= broken_names()


@pytest.mark.parametrize("name", sorted(released("modules")))
def test_a_module_imports_under_its_old_name(name):
    module = import_module(name)
    parent, _, last = name.rpartition(".")
    assert not parent or getattr(import_module(parent), last) is module
    short = name.removeprefix("metampc.")
    if short in MOVES:
        now = import_module(f"metampc.{MOVES[short]}")
        own = [key for key in vars(now) if key[0] != "_" and key not in vars(module)]
        assert module is now or all(getattr(module, key) is getattr(now, key) for key in own)
        assert all(hasattr(module, key) for key in RENAMED.get(short, ()))


def test_an_old_name_runs_as_a_program():
    old, new = (
        subprocess.run([sys.executable, "-m", name], capture_output=True, text=True, check=True)
        for name in ("metampc.acados_install", "metampc.solvers.acados_install")
    )
    assert old.stdout == new.stdout
    assert Path(old.stdout.strip(), "include").is_dir()
