"""The classical MPC by IPOPT on Radau collocation, in closed loop with SciPy's Radau.

It suits stiff and mixed models, and shares no integrator with the project.
"""

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp

QUIET = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-7}}
SHARES = (0.05, 0.45, 0.5)
"""Of a step, for its elements. The short first one lets the fast modes settle."""


def _rate(spec):
    x, u, s = (ca.SX.sym("v", size) for size in (spec.nx, spec.nu, spec.ns))
    value = spec.dynamics(x, u, s, spec.nominal_parameters)
    moving = ca.DM([not state.discrete for state in spec.states])
    return ca.Function("f", [x, u, s], [moving * value, (1 - moving) * (value - x)])


def accurate_step(spec, x, u, s):
    rate = _rate(spec)
    tolerance = 1e-8 * np.array([state.scale for state in spec.states])
    found = solve_ivp(
        lambda _, y: rate(y, u, s)[0].nonzeros(),
        (0, spec.dt),
        x,
        "LSODA",
        rtol=1e-8,
        atol=tolerance,
    )
    return found.y[:, -1] + rate(x, u, s)[1].full().ravel()


def _mpc(spec):
    """(start, signals, guess) -> the first input, and the next guess. All limits are hard."""
    rate, p, opti = _rate(spec), spec.nominal_parameters, ca.Opti()
    slopes = ca.collocation_coeff(ca.collocation_points(3, "radau"))[0]
    sx = ca.DM([state.scale for state in spec.states])
    start, s = opti.parameter(spec.nx), opti.parameter(spec.ns)
    inputs = opti.variable(spec.nu, spec.n_max)
    x, cost, low, high = start, 0, *np.transpose([entry.bounds for entry in spec.inputs])
    for u in ca.horzsplit(inputs):
        opti.subject_to(opti.bounded(low, u, high))
        cost += spec.stage_cost(x, u, s, p)
        before = x
        for share in SHARES:
            points = ca.repmat(start, 1, 3) + ca.diag(sx) @ opti.variable(spec.nx, 3)
            defect = ca.horzcat(x, points) @ slopes - share * spec.dt * rate(points, u, s)[0]
            opti.subject_to(ca.vec(ca.diag(1 / sx) @ defect) == 0)
            x = points[:, -1]
        x = x + rate(before, u, s)[1]
        for i, row in enumerate(spec.constraints):
            opti.subject_to(
                spec.constraint_values(before if row.uses_input else x, u, s, p)[i] <= 0
            )
    opti.minimize((cost + spec.terminal_cost(x, s, p)) / spec.cost_scale)
    opti.solver("ipopt", QUIET | {"expand": True, "error_on_fail": True})
    return opti.to_function("mpc", [start, s, opti.x], [inputs[:, 0], opti.x])


def closed_loop_cost(spec, start, steps, signals=()):
    mpc, x, guess, cost = _mpc(spec), np.array(start, dtype=float), 0, 0.0
    for _ in range(steps):
        u, guess = mpc(x, signals, guess)
        x = accurate_step(spec, x, u, signals)
        cost += float(spec.stage_cost(x, u, signals, spec.nominal_parameters))
    return cost
