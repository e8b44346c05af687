"""Flow that goes with the square root of an input whose lower bound is 0."""

import casadi as ca

from metampc import Problem, Uniform

problem = Problem("valve", dt=0.2, horizon=10, episode_steps=40)
flow = problem.state("flow", initial=Uniform(0, 2))
head = problem.input("head", bounds=(0, 4))
want = problem.signal("want", value=Uniform(0.3, 1.5), every=20)
problem.ode(flow=ca.sqrt(head) - flow)
problem.cost(stage=10 * (flow - want) ** 2 + 0.01 * head**2)
