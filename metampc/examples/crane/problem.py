"""Carry a load over an obstacle with an overhead crane, without letting it swing fast.

After Käpernick and Graichen, 2013.
"""

from casadi import cos, sin

from metampc import Problem, Uniform

problem = Problem(
    "crane",
    dt=0.1,
    horizon=(1, 30),
    episode_steps=100,
    violation_penalty=50,
    description="An overhead crane lifts its load over an obstacle",
)

s = problem.state("s", initial=Uniform(-2.1, -1.98), description="m, the trolley")
s_rate = problem.state("s_rate", description="m/s")
rope = problem.state("rope", initial=Uniform(1.9, 2.0), description="m, its length")
rope_rate = problem.state("rope_rate", description="m/s")
phi = problem.state("phi", description="rad, the rope from the vertical")
phi_rate = problem.state("phi_rate", Uniform(-0.02, 0.02), bounds=(-0.3, 0.3), description="rad/s")
drive = problem.input("drive", bounds=(-2, 2), description="m/s², the trolley")
hoist = problem.input("hoist", bounds=(-2, 2), description="m/s², the rope")

problem.ode(
    s=s_rate,
    s_rate=drive,
    rope=rope_rate,
    rope_rate=hoist,
    phi=phi_rate,
    phi_rate=-(9.81 * sin(phi) + drive * cos(phi) + 2 * rope_rate * phi_rate) / rope,
)

# The weights are what training may change in the MPC; the score keeps these values.
errors = {"s": s - 2, "s_rate": s_rate, "rope": rope - 2, "rope_rate": rope_rate}
errors |= {"phi": phi, "phi_rate": phi_rate}
weights = dict(zip(errors, (1, 2, 2, 1, 1, 4), strict=True))
stage = sum(problem.parameter(f"q_{n}", weights[n], tunable=True) * errors[n] ** 2 for n in errors)
problem.cost(
    stage=stage + problem.parameter("r", 0.05, tunable=True) * (drive**2 + hoist**2),
    terminal=problem.parameter("terminal", 0, tunable=(0, 30)) * stage,
)

problem.constraint("obstacle", rope * cos(phi) - 0.2 * (s + rope * sin(phi)) ** 2 <= 1.25)
problem.steady_state(s=2, rope=2)
