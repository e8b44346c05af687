"""A faulty problem file gets one message that names the thing and its line."""

import pytest

from metampc import InputError
from metampc.problem.file import load_problem

SOUND = """\
import casadi as ca
from metampc import Problem, Uniform
problem = Problem("cart", dt=0.1, horizon=(1, 10))
x = problem.state("x", initial=Uniform(1, 2), bounds=(-5, 5))
v = problem.state("v")
u = problem.input("u", bounds=(-1, 1))
problem.ode(x=v, v=u)
problem.cost(stage=x**2 + u**2)
problem.constraint("speed", v <= 2)
problem.steady_state(x=0)
"""

FAULTS = [
    ("x=v, v=u", "x=v", 5, "state 'v' has no dynamics"),
    ("v=u)", "v=u, w=u)", 7, "'w', which is not a declared state"),
    ("v=u)", "v=u * ca.SX.sym('k'))", 7, "symbol 'k' in the dynamics of 'v' is undeclared"),
    ("v=u)", "v=ca.SX.sym('u'))", 7, "symbol 'u' in the dynamics of 'v' is undeclared"),
    ("v=u)", "v=mass * u)", 7, "name 'mass' is not defined"),
    ("v=u)", "v=ca.vertcat(u, u))", 7, "dynamics of 'v' must be a scalar"),
    ("v=u)", "v=ca.MX.sym('u'))", 7, "not a MX"),
    ("v=u)", "v='u')", 7, "not a str"),
    ("v=u)", "v=u if x > 0 else -u)", 7, "if_else"),
    ("v=u)", "v=u / v)", 7, "NaN or infinity in the dynamics of 'v'"),
    ("v=u)", "v=u + ca.sqrt(-x))", 7, "NaN or infinity in the dynamics of 'v'"),
    ("v=u)", "v=__import__('math').sin(u))", 7, ""),
    ("v=u)", "v=u); problem.ode(v=x)", 7, "given twice"),
    ("x**2 + u**2", "[x**2, u**2]", 8, "stage cost must be a scalar"),
    ("x**2 + u**2", "ca.log(v)", 8, "NaN or infinity in the cost"),
    ("x**2 + u**2", "x**2, terminal=u**2", 8, "terminal cost cannot use the input 'u'"),
    ("x**2 + u**2", "3", 8, "uses no state and no input"),
    ("(-5, 5)", "(5, -5)", 4, "state 'x': bounds are crossed"),
    ("(-5, 5)", "5", 4, "must be a pair"),
    ("(-5, 5)", "(float('nan'), 5)", 4, "state 'x': bounds"),
    ("bounds=(-5, 5)", "soft_bounds=(-5, 5)", 4, "soft_weight"),
    ("(-1, 1))", "(-1, 1), safe=3)", 6, "input 'u': safe must be at most 1"),
    ("Uniform(1, 2)", "Uniform(2, 1)", 4, "crossed"),
    ("Uniform(1, 2)", "[1, 2]", 4, "state 'x': initial must be one finite number"),
    ("Uniform(1, 2)", "float('nan')", 4, "state 'x': initial"),
    ('state("v")', 'state("x")', 5, "'x' is used twice"),
    ('input("u"', 'input("v"', 6, "'v' is used twice"),
    ('state("v")', 'state("v dot")', 5, "'v dot' is not one that C can take"),
    ('state("v")', 'state("θ")', 5, "not one that C can take"),
    ('state("v")', 'state("double")', 5, "keyword"),
    ('state("v")', 'state("step")', 5, "scenario files"),
    ('"cart"', '"math"', 3, "clash with a C header"),
    ('"cart"', '"2carts"', 3, "not one that C can take"),
    ("dt=0.1", "dt=0", 3, "dt must be above 0"),
    ("(1, 10)", "(10, 1)", 3, "crossed"),
    ("(1, 10)", "(1, 10**6)", 3, "from 1 to 1000"),
    ("(1, 10)", "2.5", 3, "whole number"),
    ("v <= 2", "v - 2", 9, "must be one inequality"),
    ("v <= 2", "v == 2", 9, "must be one inequality"),
    ("v <= 2", "-2 <= v <= 2", 9, "two constraints"),
    ("v <= 2", "1 <= 2", 9, "true or false whatever"),
    ("steady_state(x=0)", "steady_state(y=0)", 10, "'y', which is no state or input"),
    ("steady_state(x=0)", "steady_state(x=v)", 10, "cannot use the state 'v'"),
    ("steady_state(x=0)", "steady_state(x=ca.log(0))", 10, "steady value of 'x' is NaN or inf"),
    ("v <= 2", "u <= 2, terminal=True", 9, "cannot use the input 'u'"),
    ("x**2 + u**2", "x**2, terminal='care'", 8, 'an expression or "lqr"'),
    ("(-1, 1))", "(-1, 1), rate_bounds=(0.1, 1))", 6, "would never let it rest"),
    ("dt=0.1", "dt=0.1, delay=0.2", 3, "delay must be a whole number"),
    ("problem.steady_state(x=0)", "problem.parameter('k', 1, drift=1)", 10, "add estimated=True"),
    ("problem.steady_state(x=0)", "problem.output('y', 3)", 10, "uses no state"),
    ("steady_state(x=0)", "steady_state(x=0", 10, "SyntaxError"),
    (
        "problem.steady_state(x=0)",
        "[problem.state(f's{i}') for i in range(10**9)]",
        10,
        "limit is 64",
    ),
    ("problem.steady_state(x=0)", "raise SystemExit", 10, "ended the program"),
    ("problem.cost(stage=x**2 + u**2)", "", None, "has no cost"),
    ("problem.steady_state(x=0)", "del problem", None, "defines no `problem`"),
    ("problem.steady_state(x=0)", "problem = 3", None, "it is a int"),
]


@pytest.mark.parametrize(("old", "new", "line", "words"), FAULTS, ids=[f[1] for f in FAULTS])
def test_a_fault_is_named_with_its_line(tmp_path, old, new, line, words):
    assert old in SOUND
    path = tmp_path / "problem.py"
    path.write_text(SOUND.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError) as caught:
        load_problem(path)
    message = str(caught.value)
    assert message.startswith(f"{path}:{line}: " if line else str(path))
    assert words in message
    assert "\n" not in message


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_a_file_saved_on_windows_is_the_same_problem(tmp_path, encoding):
    (tmp_path / "a.py").write_text(SOUND)
    (tmp_path / "b.py").write_text(SOUND, encoding=encoding, newline="\r\n")
    assert load_problem(tmp_path / "a.py") == load_problem(tmp_path / "b.py")


@pytest.mark.parametrize("line", ["# Länge in °\n", "name = 'Länge'\n"])
def test_a_file_in_a_code_page_must_say_so(tmp_path, line):
    (tmp_path / "a.py").write_bytes((SOUND + line).encode("cp1252"))
    with pytest.raises(InputError, match="save it as UTF-8"):
        load_problem(tmp_path / "a.py")
    (tmp_path / "a.py").write_bytes(f"# coding: cp1252\n{SOUND}{line}".encode("cp1252"))
    assert load_problem(tmp_path / "a.py").name == "cart"


def test_each_problem_imports_its_own_neighbours(tmp_path):
    for folder, limit in (("a", 1), ("b", 2)):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "motor.py").write_text(f"LIMIT = {limit}")
        text = "from motor import LIMIT\n" + SOUND.replace("(-1, 1)", "(-LIMIT, LIMIT)")
        (tmp_path / folder / "problem.py").write_text(text)
        assert load_problem(tmp_path / folder / "problem.py").inputs[0].bounds == (-limit, limit)
