"""Four masses between springs, pushed at both ends, so that the second one follows a reference."""

from metampc import Problem, Uniform

MASSES, STIFFNESS, DAMPING = 4, 2.0, 0.1

problem = Problem("chain", dt=0.1, horizon=15, episode_steps=100)
pos = [problem.state(f"pos{i}", initial=Uniform(-0.5, 0.5)) for i in range(MASSES)]
vel = [problem.state(f"vel{i}", initial=Uniform(-0.5, 0.5)) for i in range(MASSES)]
left, right = (problem.input(name, bounds=(-1, 1)) for name in ("left", "right"))
want = problem.signal("want", value=Uniform(-0.4, 0.4), every=40)

walled, pushes = [0, *pos, 0], [left, 0, 0, right]
rates = {f"pos{i}": vel[i] for i in range(MASSES)}
for i in range(MASSES):
    stretch = walled[i] - 2 * pos[i] + walled[i + 2]
    rates[f"vel{i}"] = STIFFNESS * stretch - DAMPING * vel[i] + pushes[i]
problem.ode(**rates)
problem.cost(stage=10 * (pos[1] - want) ** 2 + sum(v**2 for v in vel) + 0.1 * (left**2 + right**2))
