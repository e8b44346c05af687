"""Problem files that train in a second or two."""

from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from metampc.problem.file import load_problem

# Two inputs, a signal, a linearisation that varies along the plan, and a model that is too heavy.
SLED = """
from casadi import sin
from metampc import Problem, Uniform

problem = Problem("sled", dt=0.1, horizon=(2, 12), episode_steps=40, compute_price=0.02)
pos = problem.state("pos", Uniform(-1, 1), bounds=(-3, 3))
v = problem.state("v", Uniform(-0.5, 0.5))
tilt = problem.state("tilt", Uniform(-0.5, 0.5))
force = problem.input("force", bounds=(-4, 4), rate_weight=0.05)
turn = problem.input("turn", bounds=(-1, 1))
goal = problem.signal("goal", Uniform(-1, 1), every=20)
mass = problem.parameter("mass", 1.6, plant=1.0, tunable=True)
weight = problem.parameter("weight", 1.0, tunable=(0.2, 5))
problem.parameter("fixed", 0.5)
problem.ode(pos=v, v=force / mass + sin(tilt), tilt=turn - 0.2 * v * tilt)
problem.cost(weight * (pos - goal) ** 2 + 0.05 * (v**2 + tilt**2) + 0.1 * (force**2 + turn**2))
"""

# Every step costs 5 and a violation nothing, so falling off at once is the cheapest episode.
LEDGE = """
from metampc import Problem, Uniform

problem = Problem("ledge", dt=0.1, horizon=(1, 8), episode_steps=30, violation_penalty=0)
x = problem.state("x", Uniform(0.5, 0.8), bounds=(-1, 1))
u = problem.input("u", bounds=(-4, 4))
gain = problem.parameter("gain", 1.0, plant=1.0, tunable=(-1.5, 1.5))
problem.ode(x=x + gain * u)
problem.cost(5 + x**2 + 0.01 * u**2)
"""

# It never comes to rest, and has one horizon and nothing to tune.
DRIFTER = """
from metampc import Problem, Uniform

problem = Problem("drifter", dt=0.1, horizon=(5, 5), episode_steps=20)
clock = problem.state("clock")
x = problem.state("x", Uniform(-1, 1))
u = problem.input("u")
problem.discrete(clock=clock + 0.1, x=x + 0.1 * u)
problem.cost((x - clock) ** 2 + 0.01 * u**2)
"""


@cache
def spec_of(text):
    with TemporaryDirectory() as folder:
        path = Path(folder, "problem.py")
        path.write_text(text)
        return load_problem(path)
