"""The current loop of a permanent-magnet synchronous motor at 10 kHz, in the rotor's frame.

The inverter applies each voltage one period late, and the magnets are 10% weaker than their data
sheet says, as when they are hot.
"""

from metampc import Problem, Uniform

problem = Problem(
    "motor",
    dt=1e-4,
    horizon=(1, 10),
    episode_steps=100,
    delay=1,
    description="The currents of a synchronous motor, within the inverter's voltage",
)

i_d = problem.state("i_d", initial=Uniform(-1, 1), description="A, along the magnets")
i_q = problem.state("i_q", initial=Uniform(-1, 1), description="A, which makes the torque")
u_d = problem.input("u_d", description="V")
u_q = problem.input("u_q", description="V")
speed = problem.signal("speed", value=Uniform(0, 1500), description="electrical rad/s")
i_d_ref = problem.signal("i_d_ref", value=Uniform(-5, 0), every=50, description="A")
i_q_ref = problem.signal("i_q_ref", value=Uniform(-15, 15), every=50, description="A")

flux = problem.parameter("flux", 0.015, plant=0.0135, estimated=True, description="Vs, the magnets")
resistance, l_d, l_q = 0.15, 0.4e-3, 0.6e-3  # ohm, H, H
supply = 48.0  # V

problem.ode(
    i_d=(u_d - resistance * i_d + speed * l_q * i_q) / l_d,
    i_q=(u_q - resistance * i_q - speed * (l_d * i_d + flux)) / l_q,
)

problem.constraint("voltage", u_d**2 + u_q**2 <= supply**2 / 3)
problem.cost(stage=(i_d - i_d_ref) ** 2 + (i_q - i_q_ref) ** 2 + 1e-4 * (u_d**2 + u_q**2))
