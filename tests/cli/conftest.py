import json
from dataclasses import dataclass

import pytest

from metampc import commands
from metampc.cli import main

# It prints in every way that a problem file can, and its plant is exactly x+ = 0.9 x + u.
PROBLEM = """\
import ctypes, os
from metampc import Problem, Uniform

print("from Python")
os.write(1, b"from the descriptor\\n")
ctypes.CDLL(None).puts(b"from C")
problem = Problem("lag", dt=0.1, horizon=(1, 8), baseline_horizon=5, episode_steps=12)
x = problem.state("x", initial=Uniform(-2, 2), bounds=(-5, 5))
u = problem.input("u", bounds=(-0.5, 0.5))
ref = problem.signal("ref", value=Uniform(-1, 1), every=6)
problem.discrete(x=0.9 * x + u)
problem.cost(stage=(x - ref) ** 2 + 0.1 * u**2)
"""


@dataclass(frozen=True)
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def run(capfd):
    def run(*words):
        with pytest.raises(SystemExit) as stop:
            main([str(word) for word in words])
        return Outcome(stop.value.code, *capfd.readouterr())

    return run


@pytest.fixture(scope="session")
def lag_problem(tmp_path_factory):
    path = tmp_path_factory.mktemp("lag") / "problem.py"
    path.write_text(PROBLEM)
    return path


@pytest.fixture(scope="session")
def lag_export(lag_problem):
    folder = lag_problem.with_name("[red]it's here")
    return commands.codegen(lag_problem, folder, solver="riccati", every=3, horizon=4).path
