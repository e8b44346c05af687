"""A boat with quadratic drag, which comes to rest."""

import casadi as ca

from metampc import Problem, Uniform

problem = Problem("boat", dt=0.1, horizon=20, episode_steps=60)
x, y = problem.state("x", initial=Uniform(-2, 2)), problem.state("y", initial=Uniform(-2, 2))
vx, vy = problem.state("vx", initial=Uniform(-1, 1)), problem.state("vy", initial=Uniform(-1, 1))
fx, fy = problem.input("fx", bounds=(-2, 2)), problem.input("fy", bounds=(-2, 2))
speed = ca.sqrt(vx**2 + vy**2)
problem.ode(x=vx, y=vy, vx=fx - 0.5 * speed * vx, vy=fy - 0.5 * speed * vy)
problem.cost(stage=x**2 + y**2 + 0.1 * (vx**2 + vy**2) + 0.05 * (fx**2 + fy**2))
