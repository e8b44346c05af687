"""Fly a quadrotor of uncertain mass from waypoint to waypoint, within a limit on its tilt."""

from casadi import cos, sin

from metampc import Problem, Uniform

problem = Problem(
    "quadrotor",
    dt=0.05,
    horizon=(1, 25),
    episode_steps=150,
    violation_penalty=50,
    description="A quadrotor follows waypoints",
)

position = [problem.state(n, Uniform(-0.5, 0.5), description="m; z is up") for n in "xyz"]
velocity = [problem.state(f"v{n}", Uniform(-0.3, 0.3), description="m/s") for n in "xyz"]
roll = problem.state("roll", Uniform(-0.1, 0.1), description="rad")
pitch = problem.state("pitch", Uniform(-0.1, 0.1), description="rad")
yaw = problem.state("yaw", Uniform(-0.5, 0.5), angle=True, description="rad")
p, q, r = (problem.state(n, description="rad/s, in the body") for n in "pqr")
front, left, back, right = rotors = [
    problem.input(n, bounds=(0, 5), description="N") for n in ("front", "left", "back", "right")
]
waypoint = [problem.signal(f"{n}_ref", Uniform(-2, 2), every=50, description="m") for n in "xyz"]

mass = problem.parameter(
    "mass", 1.0, plant=Uniform(0.85, 1.15), tunable=(0.8, 1.2), description="kg"
)
g, arm, torque_per_thrust = 9.81, 0.2, 0.02
inertia, yaw_inertia = 0.015, 0.027  # kg m²

lift = sum(rotors) / mass
turning = q * sin(roll) + r * cos(roll)
problem.ode(
    x=velocity[0],
    y=velocity[1],
    z=velocity[2],
    vx=lift * (cos(yaw) * sin(pitch) * cos(roll) + sin(yaw) * sin(roll)),
    vy=lift * (sin(yaw) * sin(pitch) * cos(roll) - cos(yaw) * sin(roll)),
    vz=lift * cos(pitch) * cos(roll) - g,
    roll=p + turning * sin(pitch) / cos(pitch),
    pitch=q * cos(roll) - r * sin(roll),
    yaw=turning / cos(pitch),
    p=(arm * (left - right) + (inertia - yaw_inertia) * q * r) / inertia,
    q=(arm * (back - front) + (yaw_inertia - inertia) * p * r) / inertia,
    r=torque_per_thrust * (front - left + back - right) / yaw_inertia,
)


def weight(name: str, value: float) -> object:
    """Training may change it in the MPC; the score keeps this value."""
    return problem.parameter(f"{name}_weight", value, tunable=True)


state_cost = (
    weight("position", 2) * sum((a - b) ** 2 for a, b in zip(position, waypoint, strict=True))
    + weight("velocity", 0.3) * sum(a**2 for a in velocity)
    + weight("attitude", 1) * (roll**2 + pitch**2 + yaw**2)
    + weight("rate", 0.05) * (p**2 + q**2 + r**2)
)
problem.cost(
    stage=state_cost + weight("thrust", 0.1) * sum((rotor - mass * g / 4) ** 2 for rotor in rotors),
    terminal=weight("terminal", 3) * state_cost,
)

problem.constraint("tilt", cos(roll) * cos(pitch) >= cos(0.45))
problem.steady_state(x=waypoint[0], y=waypoint[1], z=waypoint[2], yaw=0)
