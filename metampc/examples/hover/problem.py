"""A Crazyflie at hover, linearised and sampled at 20 Hz.

The numbers are those of TinyMPC's hover example (github.com/TinyMPC/TinyMPC, MIT licence). Its
horizon of 10 knots is 9 steps. Its set-up adds its ADMM penalty RHO to the weights, so Q, R and P
below are those of the QP that it really solves.

Nothing here says that the problem is linear: metampc sees that from the expressions.
"""

import casadi as ca
import numpy as np
from scipy.linalg import solve_discrete_are

from metampc import Problem, Uniform

STATE_BOUNDS = None  # TinyMPC's example has (-5, 5)
NOISE = 0.0  # per step, as a share of each state's spread

A = np.array(
    [
        [1.0, 0.0, 0.0, 0.0, 0.024525, 0.0, 0.05, 0.0, 0.0, 0.0, 0.0002044, 0.0],
        [0.0, 1.0, 0.0, -0.024525, 0.0, 0.0, 0.0, 0.05, 0.0, -0.0002044, 0.0, 0.0],
        [0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.05, 0.0, 0.0, 0.0],
        [0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.025, 0.0, 0.0],
        [0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.025, 0.0],
        [0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.025],
        [0.0, 0.0, 0.0, 0.0, 0.981, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0122625, 0.0],
        [0.0, 0.0, 0.0, -0.981, 0.0, 0.0, 0.0, 1.0, 0.0, -0.0122625, 0.0, 0.0],
        [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0],
        [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0],
        [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0],
        [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0],
    ]
)
B = np.array(
    [
        [-0.0007069, 0.0007773, 0.0007091, -0.0007795],
        [0.0007034, 0.0007747, -0.0007042, -0.0007739],
        [0.0052554, 0.0052554, 0.0052554, 0.0052554],
        [-0.1720966, -0.1895213, 0.1722891, 0.1893288],
        [-0.1729419, 0.190174, 0.1734809, -0.1907131],
        [0.0123423, -0.0045148, -0.0174024, 0.0095748],
        [-0.056552, 0.0621869, 0.0567283, -0.0623632],
        [0.0562756, 0.0619735, -0.0563386, -0.0619105],
        [0.2102143, 0.2102143, 0.2102143, 0.2102143],
        [-13.7677303, -15.1617018, 13.7831318, 15.1463003],
        [-13.8353509, 15.2139209, 13.8784751, -15.2570451],
        [0.9873856, -0.361182, -1.392188, 0.7659845],
    ]
)
RHO = 5.0
Q = np.diag([100, 100, 100, 4, 4, 400, 4, 4, 4, 2.0408163, 2.0408163, 4]) + RHO * np.eye(12)
R = (4 + RHO) * np.eye(4)
P = solve_discrete_are(A, B, Q + RHO * np.eye(12), R + RHO * np.eye(4)) - RHO * np.eye(12)

# Errors from the hover point: their names, the spread of their starts, and their unit.
GROUPS = (
    (("x", "y", "z"), 2.0, "m"),
    (("phi", "theta", "psi"), 0.2, "Rodrigues parameter"),
    (("vx", "vy", "vz"), 1.0, "m/s"),
    (("wx", "wy", "wz"), 0.5, "rad/s"),
)

problem = Problem(
    "hover",
    dt=0.05,
    horizon=9,
    episode_steps=100,
    description="A small quadrotor returns to its hover point",
)
states = {
    name: problem.state(
        name,
        Uniform(-spread, spread),
        bounds=STATE_BOUNDS,
        process_noise=NOISE * spread,
        description=unit,
    )
    for names, spread, unit in GROUPS
    for name in names
}
motors = [
    problem.input(f"motor{i}", bounds=(-0.5, 0.5), description="thrust, less that at hover")
    for i in range(4)
]
x, u = ca.vertcat(*states.values()), ca.vertcat(*motors)

following = ca.sparsify(ca.DM(A)) @ x + ca.DM(B) @ u
problem.discrete(**dict(zip(states, ca.vertsplit(following), strict=True)))
problem.cost(
    stage=ca.dot(np.diag(Q), x**2) + ca.dot(np.diag(R), u**2),
    terminal=ca.bilin(ca.DM(P), x, x),
)
