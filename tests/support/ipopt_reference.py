"""The classical MPC by IPOPT, and its closed loop by SciPy. It shares no code with the solvers."""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp

QUIET = {
    "print_time": False,
    "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-8, "max_iter": 500},
}


class IpoptMpc:
    """Multiple shooting, with slacks for the soft constraints."""

    def __init__(self, spec, horizon):
        self.spec, self.horizon, self.guess = spec, horizon, None
        nx, nu, p = spec.nx, spec.nu, spec.nominal_parameters
        self.sx, self.su = (
            np.array([e.scale for e in part]) for part in (spec.states, spec.inputs)
        )
        xs, us = ca.SX.sym("x", nx, horizon), ca.SX.sym("u", nu, horizon)
        start, before = ca.SX.sym("x0", nx), ca.SX.sym("before", nu)
        signals = ca.SX.sym("s", spec.ns, horizon + 1)
        x = [start] + [xs[:, k] * self.sx for k in range(horizon)]
        u = [us[:, k] * self.su for k in range(horizon)]
        cost = spec.discount**horizon * spec.terminal_cost(x[-1], signals[:, -1], p)
        gaps, limits, slacks = [], [], []
        for k in range(horizon + 1):
            s, weight = signals[:, k], spec.discount**k
            if k < horizon:
                change = u[k] - (u[k - 1] if k else before)
                rate = sum(e.rate_weight * change[i] ** 2 for i, e in enumerate(spec.inputs))
                cost += weight * (spec.stage_cost(x[k], u[k], s, p) + rate)
                gaps.append((self._step(x[k], u[k], s) - x[k + 1]) / self.sx)
            g = spec.constraint_values(x[k], u[min(k, horizon - 1)], s, p)
            for i, row in enumerate(spec.constraints):
                if k == (horizon if row.uses_input else 0):
                    continue
                if row.soft_weight:
                    slacks.append(ca.SX.sym("slack"))
                    cost += weight * row.soft_weight * row.scale * slacks[-1]
                limits.append(g[i] / row.scale - (slacks[-1] if row.soft_weight else 0))
        problem = {
            "x": ca.vertcat(ca.vec(xs), ca.vec(us), *slacks),
            "p": ca.vertcat(start, before, ca.vec(signals)),
            "f": cost / spec.cost_scale,
            "g": ca.vertcat(*gaps, *limits),
        }
        self.solver = ca.nlpsol("reference", "ipopt", problem, QUIET)
        low, high = np.array([e.bounds for e in spec.inputs]).T / self.su
        free, self.slacks = np.full(nx * horizon, np.inf), len(slacks)
        self.bounds = {
            "lbx": np.concatenate([-free, np.tile(low, horizon), np.zeros(len(slacks))]),
            "ubx": np.concatenate([free, np.tile(high, horizon), np.full(len(slacks), np.inf)]),
            "lbg": np.concatenate([np.zeros(nx * horizon), np.full(len(limits), -np.inf)]),
            "ubg": 0,
        }

    def _step(self, x, u, s):
        spec = self.spec

        def rate(x):
            return spec.dynamics(x, u, s, spec.nominal_parameters)

        if not spec.substeps:
            return rate(x)
        h = spec.dt / spec.substeps
        for _ in range(spec.substeps):
            a = rate(x)
            b = rate(x + a * h / 2)
            c = rate(x + b * h / 2)
            x = x + (a + 2 * b + 2 * c + rate(x + c * h)) * h / 6
        return x

    def solve(self, x, previous, signals, warm=False):
        """The first input. `signals` is (rows, NS), and its last row holds."""
        n, nx, nu = self.horizon, self.spec.nx, self.spec.nu
        rows = np.asarray(signals)[np.minimum(np.arange(n + 1), len(signals) - 1)]
        if not warm or self.guess is None:
            parts = [np.tile(x / self.sx, n), np.tile(previous / self.su, n), np.zeros(self.slacks)]
            self.guess = np.concatenate(parts)
        known = np.concatenate([x, previous, rows.ravel()])
        self.guess = self.solver(x0=self.guess, p=known, **self.bounds)["x"].full().ravel()
        self.solved = self.solver.stats()["success"]
        return self.guess[n * nx : n * nx + nu] * self.su


def plant_step(spec, x, u, s, parameters):
    def rate(_, state):
        return spec.dynamics(state, u, s, parameters).full().ravel()

    if not spec.substeps:
        return rate(0, x)
    tolerance = 1e-9 * np.array([state.scale for state in spec.states])
    return solve_ivp(rate, (0, spec.dt), x, "DOP853", rtol=1e-9, atol=tolerance).y[:, -1]


@dataclass
class ClosedLoop:
    control: float
    x: np.ndarray
    u: np.ndarray
    g: np.ndarray


def closed_loop(spec, episodes, index=0, horizon=None):
    """One whole episode, whatever it violates."""
    mpc = IpoptMpc(spec, horizon or spec.n_max)
    p, signals = spec.nominal_parameters, episodes.signals[index]
    x, u = [episodes.initial[index]], [np.array([entry.initial for entry in spec.inputs])]
    control, g = 0.0, []
    for t in range(episodes.steps):
        measured = x[-1] + episodes.measurement_noise[index, t]
        u.append(mpc.solve(measured, u[-1], signals[t:], warm=True))
        following = plant_step(spec, x[-1], u[-1], signals[t], episodes.plant_parameters[index])
        x.append(following + episodes.process_noise[index, t])
        control += float(spec.stage_cost(x[-1], u[-1], signals[t], p))
        g.append(spec.constraint_values(x[-1], u[-1], signals[t], p).full().ravel())
    return ClosedLoop(control, np.array(x), np.array(u[1:]), np.array(g))
