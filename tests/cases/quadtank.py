"""The quadruple tank in SI units (parameters: Johansson, IEEE TCST 8(3), 2000).

The plant's outlets are 10% wider.
"""

from casadi import sqrt

from metampc import Problem, Uniform

problem = Problem("quadtank", dt=3.0, horizon=(1, 30), episode_steps=300)
A = [28e-4, 32e-4, 28e-4, 32e-4]
a = [0.071e-4, 0.057e-4, 0.071e-4, 0.057e-4]
k1, k2, g1, g2, g = 3.33e-6, 3.35e-6, 0.7, 0.6, 9.81

h1 = problem.state("h1", initial=Uniform(0.0, 0.15), bounds=(0, 0.20))
h2 = problem.state("h2", initial=Uniform(0.0, 0.15), bounds=(0, 0.20))
h3 = problem.state("h3", initial=Uniform(0.0, 0.03), bounds=(0, 0.20))
h4 = problem.state("h4", initial=Uniform(0.0, 0.03), bounds=(0, 0.20))
v1 = problem.input("v1", bounds=(0, 10), rate_weight=0.01)
v2 = problem.input("v2", bounds=(0, 10), rate_weight=0.01)
r1 = problem.signal("r1", value=Uniform(0.05, 0.15), every=150)
r2 = problem.signal("r2", value=Uniform(0.05, 0.15), every=150)
c = problem.parameter("outflow", 1.0, plant=1.1)

q = [c * ai * sqrt(2 * g * h) for ai, h in zip(a, (h1, h2, h3, h4), strict=False)]
problem.ode(
    h1=(-q[0] + q[2] + g1 * k1 * v1) / A[0],
    h2=(-q[1] + q[3] + g2 * k2 * v2) / A[1],
    h3=(-q[2] + (1 - g2) * k2 * v2) / A[2],
    h4=(-q[3] + (1 - g1) * k1 * v1) / A[3],
)
problem.cost(stage=1e4 * ((h1 - r1) ** 2 + (h2 - r2) ** 2))
problem.steady_state(h1=r1, h2=r2)
