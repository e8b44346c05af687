"""A problem that a study gets through in moments, and ways to look at the folder and processes."""

import os
import time

import psutil
import pytest

# Its texts are markup in HTML and in matplotlib, its model is wrong, and its baseline is short.
PROBLEM = r"""
from metampc import Problem, Uniform

problem = Problem(
    "trolley", dt=0.1, horizon=(2, 9), baseline_horizon=6, episode_steps=20, compute_price=0.02,
    description="<script>alert(1)</script> & {{ 6 * 7 }}",
)
pos = problem.state("pos", Uniform(-1, 1), bounds=(-3, 3), description="$\\bad{$ <b>\x07")
v = problem.state("v", Uniform(-0.5, 0.5), description="1.23456 米/秒")
force = problem.input("force", bounds=(-4, 4))
goal = problem.signal("goal", Uniform(-1, 1), every=10)
mass = problem.parameter("mass", 1.6, plant=1.0, tunable=True)
problem.discrete(pos=pos + 0.1 * v, v=v + 0.1 * force / mass)
problem.constraint("power", force * v <= 9, soft_weight=1)
problem.cost((pos - goal) ** 2 + 0.05 * v**2 + 0.01 * force**2)
"""


@pytest.fixture(scope="module", autouse=True)
def quick_compiles():
    """For the modules that import it: compiling is most of what so small a problem costs."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("METAMPC_CFLAGS", "-O0")
        yield


def write_problem(folder):
    path = folder / "problem.py"
    path.write_text(PROBLEM, "utf-8")
    return path


def contents(folder):
    paths = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".lock")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return found


def workers_of(pid=None):
    """The study's local processes, among the children of a process that the test started."""
    found = []
    for child in psutil.Process(pid or os.getpid()).children():
        try:
            if "metampc.training.study.processes" in child.cmdline():
                found.append(child)
        except psutil.NoSuchProcess:
            pass
    return found


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
