"""A look-up table in the dynamics."""

import casadi as ca

from metampc import Problem, Uniform

problem = Problem("table", dt=0.1, horizon=10, episode_steps=40)
x = problem.state("x", initial=Uniform(0.5, 3))
u = problem.input("u", bounds=(0, 5))
loss = ca.interpolant("loss", "bspline", [[0, 1, 2, 3, 4, 5]], [0, 0.4, 1.1, 2.0, 3.2, 4.8])
problem.ode(x=u - loss(x))
problem.cost(stage=(x - 2) ** 2 + 0.01 * u**2)
