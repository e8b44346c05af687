"""The classical MPC by IPOPT, and its closed loop by SciPy. It shares no code with the solvers."""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp

QUIET = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-8, "max_iter": 500},
}


_EDGE = 1e-12


def smoothed(function, arguments):
    """The function's value, with roots and fractional powers given finite slopes at 0."""
    flat = ca.Function("f", arguments, [ca.densify(ca.SX(function(*arguments)))])
    operations = [flat.instruction_id(k) for k in range(flat.n_instructions())]
    if ca.OP_CALL in operations or not {ca.OP_SQRT, ca.OP_CONSTPOW, ca.OP_POW} & set(operations):
        return flat
    cells, result = {}, ca.SX.zeros(flat.size1_out(0))
    for k, operation in enumerate(operations):
        reads, writes = flat.instruction_input(k), flat.instruction_output(k)
        if operation == ca.OP_OUTPUT:
            result[writes[1]] = cells[reads[0]]
        elif operation == ca.OP_INPUT:
            cells[writes[0]] = arguments[reads[0]][reads[1]]
        elif operation == ca.OP_CONST:
            cells[writes[0]] = ca.SX(flat.instruction_constant(k))
        else:
            first, *rest = (cells[read] for read in reads)
            fractional = operation in (ca.OP_CONSTPOW, ca.OP_POW) and (
                rest[0].is_constant() and float(rest[0]) % 1
            )
            if operation == ca.OP_SQRT or fractional:
                first = ca.fmax(first, 0) + _EDGE
            apply = ca.SX.binary if rest else ca.SX.unary
            cells[writes[0]] = apply(operation, first, *rest)
    return ca.Function("f", arguments, [result])


def row_applies(row, stage, horizon):
    return stage == horizon if row.terminal else stage != (horizon if row.uses_input else 0)


class IpoptMpc:
    """Multiple shooting, with slacks for the soft constraints.

    After a solve, `solved` says whether it converged, and `cost` and `inputs` are its plan's.
    """

    def __init__(self, spec, horizon, **ipopt_options):
        self.spec, self.horizon, self.guess = spec, horizon, None
        nx, nu, p = spec.nx, spec.nu, spec.nominal_parameters
        self.sx, self.su = (
            np.array([e.scale for e in part]) for part in (spec.states, spec.inputs)
        )
        z = [ca.SX.sym("x", nx), ca.SX.sym("u", nu), ca.SX.sym("s", spec.ns)]
        self.step = smoothed(self._step, z)
        stage_cost = smoothed(lambda *z: spec.stage_cost(*z, p), z)
        terminal_cost = smoothed(lambda x, _, s: spec.terminal_cost(x, s, p), z)
        rows = smoothed(lambda *z: spec.constraint_values(*z, p), z)

        xs, us = ca.SX.sym("x", nx, horizon), ca.SX.sym("u", nu, horizon)
        start, before = ca.SX.sym("x0", nx), ca.SX.sym("before", nu)
        signals = ca.SX.sym("s", spec.ns, horizon + 1)
        x = [start] + [xs[:, k] * self.sx for k in range(horizon)]
        u = [us[:, k] * self.su for k in range(horizon)]
        cost = spec.discount**horizon * terminal_cost(x[-1], u[-1], signals[:, -1])
        gaps, limits, slacks, prices, excesses = [], [], [], [], []
        for k in range(horizon + 1):
            s, weight = signals[:, k], spec.discount**k
            if k < horizon:
                change = u[k] - (u[k - 1] if k else before)
                rate = sum(e.rate_weight * change[i] ** 2 for i, e in enumerate(spec.inputs))
                cost += weight * (stage_cost(x[k], u[k], s) + rate)
                gaps.append((self.step(x[k], u[k], s) - x[k + 1]) / self.sx)
                for i, entry in enumerate(spec.inputs):
                    for sign, end in zip((-1, 1), entry.rate_bounds, strict=True):
                        if np.isfinite(end):
                            limits.append((sign * (change[i] - end) / entry.scale, -np.inf))
            g = ca.vertsplit(rows(x[k], u[min(k, horizon - 1)], s))
            for i, row in enumerate(spec.constraints):
                twins = [j for j, other in enumerate(spec.constraints) if other.name == row.name]
                if not row_applies(row, k, horizon):
                    continue
                if row.soft_weight:
                    slacks.append(ca.SX.sym("slack"))
                    prices.append(weight * row.soft_weight * row.scale)
                    excesses.append(ca.fmax(g[i] / row.scale, 0))
                    limits.append((g[i] / row.scale - slacks[-1], -np.inf))
                elif i == twins[0]:  # an equality is two rows of one name
                    limits.append((g[i] / row.scale, 0 if len(twins) == 2 else -np.inf))
        plan, known = ca.vertcat(ca.vec(xs), ca.vec(us)), ca.vertcat(start, before, ca.vec(signals))
        total = cost + sum(price * slack for price, slack in zip(prices, slacks, strict=True))
        problem = {
            "x": ca.vertcat(plan, *slacks),
            "p": known,
            "f": total / spec.cost_scale,
            "g": ca.vertcat(*gaps, *(limit for limit, _ in limits)),
        }
        options = QUIET | {"ipopt": QUIET["ipopt"] | ipopt_options}
        self.solver = ca.nlpsol("reference", "ipopt", problem, options)
        self._slacks = ca.Function("slacks", [plan, known], [ca.vertcat(ca.SX(0, 1), *excesses)])
        self._total = ca.Function("total", [problem["x"], known], [total])
        low, high = np.array([e.bounds for e in spec.inputs]).T / self.su
        free = np.full(nx * horizon, np.inf)
        self.bounds = {
            "lbx": np.concatenate([-free, np.tile(low, horizon), np.zeros(len(slacks))]),
            "ubx": np.concatenate([free, np.tile(high, horizon), np.full(len(slacks), np.inf)]),
            "lbg": np.concatenate([np.zeros(nx * horizon), [lowest for _, lowest in limits]]),
            "ubg": 0,
        }

    def _step(self, x, u, s):
        spec = self.spec
        jumps = np.array([state.discrete for state in spec.states], dtype=float)

        def rate(x):
            return spec.dynamics(x, u, s, spec.nominal_parameters) * (1 - jumps)

        jumped = spec.dynamics(x, u, s, spec.nominal_parameters)
        if not spec.substeps:
            return jumped
        h = spec.dt / spec.substeps
        for _ in range(spec.substeps):
            a = rate(x)
            b = rate(x + a * h / 2)
            c = rate(x + b * h / 2)
            x = x + (a + 2 * b + 2 * c + rate(x + c * h)) * h / 6
        return x * (1 - jumps) + jumped * jumps

    def _known(self, x, previous, signals):
        rows = np.asarray(signals)[np.minimum(np.arange(self.horizon + 1), len(signals) - 1)]
        return np.concatenate([x, previous, rows.ravel()])

    def start_from(self, states, inputs, previous, signals):
        """Makes this plan, of N + 1 states, the next warm start. Returns its cost."""
        known = self._known(states[0], previous, signals)
        plan = np.concatenate([np.ravel(states[1:] / self.sx), np.ravel(inputs / self.su)])
        self.guess = np.concatenate([plan, self._slacks(plan, known).full().ravel()])
        return float(self._total(self.guess, known))

    def solve(self, x, previous, signals, warm=False):
        """The first input. `signals` is (rows, NS), and its last row holds."""
        n, nx, nu = self.horizon, self.spec.nx, self.spec.nu
        if not warm or self.guess is None:
            self.start_from(np.tile(x, (n + 1, 1)), np.tile(previous, (n, 1)), previous, signals)
        result = self.solver(x0=self.guess, p=self._known(x, previous, signals), **self.bounds)
        self.guess = result["x"].full().ravel()
        self.solved = self.solver.stats()["success"]
        self.cost = float(result["f"]) * self.spec.cost_scale
        self.inputs = self.guess[n * nx : n * (nx + nu)].reshape(n, nu) * self.su
        return self.inputs[0]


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
