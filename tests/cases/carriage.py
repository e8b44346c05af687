"""A linear plant with a little of everything: tuned numbers, a moving limit, a soft one, rates."""

from metampc import Problem, Uniform

problem = Problem("carriage", dt=0.1, horizon=(2, 16), episode_steps=50, discount=0.98)
pos = problem.state("pos", Uniform(-1, 1))
vel = problem.state("vel", Uniform(-0.3, 0.3), soft_bounds=(-0.8, 0.8), soft_weight=30)
push = problem.input("push", bounds=(-2, 2), rate_bounds=(-1, 1), rate_weight=0.05)
want = problem.signal("want", Uniform(-1.5, 1.5), every=25)
mass = problem.parameter("mass", 1.2, plant=1.2, tunable=True)
care = problem.parameter("care", 4.0, tunable=(1, 20))
wall = problem.parameter("wall", 1.3, tunable=(1.1, 1.3))
problem.ode(pos=vel, vel=(push - 0.3 * vel) / mass)
problem.constraint("wall", pos + 0.1 * mass * vel <= wall + 0.01 * want**2)
problem.cost(stage=care * (pos - want) ** 2 + 0.1 * vel**2 + 0.02 * push**2)
