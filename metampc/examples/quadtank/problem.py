"""Johansson's quadruple tank (IEEE TCST 8(3), 2000), with a level sensor in each lower tank.

The upper tanks are not measured, and the plant's outlets are 10% wider than the model's.
"""

from casadi import sqrt

from metampc import Problem, Uniform

problem = Problem(
    "quadtank",
    dt=3.0,
    horizon=(1, 30),
    episode_steps=300,
    offset_free=True,
    description="Four tanks, two pumps and two noisy level sensors",
)

h1 = problem.state("h1", initial=Uniform(0, 0.15), bounds=(0, 0.2), description="m, lower left")
h2 = problem.state("h2", initial=Uniform(0, 0.15), bounds=(0, 0.2), description="m, lower right")
h3 = problem.state("h3", initial=Uniform(0, 0.03), bounds=(0, 0.2), description="m, above h1")
h4 = problem.state("h4", initial=Uniform(0, 0.03), bounds=(0, 0.2), description="m, above h2")
v1 = problem.input("v1", bounds=(0, 10), rate_weight=0.01, description="V, pump to h1 and h4")
v2 = problem.input("v2", bounds=(0, 10), rate_weight=0.01, description="V, pump to h2 and h3")

# Each pump feeds both sides, so levels that are further apart than this cannot be held.
r1 = problem.signal("r1", value=Uniform(0.08, 0.14), every=150, description="m, for h1")
r2 = problem.signal("r2", value=Uniform(0.08, 0.14), every=150, description="m, for h2")

problem.output("level1", h1, noise=0.5e-3, description="m")
problem.output("level2", h2, noise=0.5e-3, description="m")

outlets = problem.parameter("outlets", 1.0, plant=1.1, description="a factor on their areas")
areas = (28e-4, 32e-4, 28e-4, 32e-4)  # m^2
holes = (0.071e-4, 0.057e-4, 0.071e-4, 0.057e-4)  # m^2
pump1, pump2 = 3.33e-6 * v1, 3.35e-6 * v2  # m^3/s
share1, share2 = 0.7, 0.6  # of each pump's flow, to its lower tank

out = [outlets * hole * sqrt(2 * 9.81 * h) for hole, h in zip(holes, (h1, h2, h3, h4), strict=True)]
problem.ode(
    h1=(share1 * pump1 + out[2] - out[0]) / areas[0],
    h2=(share2 * pump2 + out[3] - out[1]) / areas[1],
    h3=((1 - share2) * pump2 - out[2]) / areas[2],
    h4=((1 - share1) * pump1 - out[3]) / areas[3],
)

problem.cost(stage=1e4 * ((h1 - r1) ** 2 + (h2 - r2) ** 2))
problem.steady_state(h1=r1, h2=r2)
