"""Random linear problems, and their exact QP, which is built from the numbers and not the spec."""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np
from scipy.linalg import expm
from scipy.optimize import linprog

from metampc import Problem, Uniform


@dataclass
class Limit:
    """on_x x + on_u u + on_s s <= bound"""

    on_x: np.ndarray
    on_u: np.ndarray
    on_s: float
    bound: float
    soft: float | None = None
    terminal: bool = False


@dataclass
class Plant:
    """In plain units. The problem's are x_unit (x + x_offset), u_unit u and cost_unit.

    x' = a x + b u + e sin(s), and a stage costs |c (x - track s)|^2 + u' r u + rate (du)^2.
    """

    a: np.ndarray
    b: np.ndarray
    e: np.ndarray
    c: np.ndarray
    track: np.ndarray
    r: np.ndarray
    rate: np.ndarray
    final: float
    discount: float
    horizon: int
    low: np.ndarray
    high: np.ndarray
    slew: np.ndarray
    limits: list[Limit]
    x_unit: np.ndarray
    x_offset: np.ndarray
    u_unit: np.ndarray
    cost_unit: float

    def step(self, x, u, s):
        return self.a @ x + self.b @ u + self.e * ca.sin(s)

    def problem(self):
        problem = Problem("drawn", dt=0.1, horizon=self.horizon, discount=self.discount)
        states = [
            problem.state(f"x{i}", Uniform(unit * (offset - 1), unit * (offset + 1)))
            for i, (unit, offset) in enumerate(zip(self.x_unit, self.x_offset, strict=True))
        ]
        inputs = [
            problem.input(
                f"u{i}",
                bounds=(unit * self.low[i], unit * self.high[i]),
                rate_bounds=(-unit * self.slew[i], unit * self.slew[i]),
                rate_weight=self.cost_unit * self.rate[i] / unit**2,
                initial=0.0,
            )
            for i, unit in enumerate(self.u_unit)
        ]
        x = ca.vertcat(*states) / self.x_unit - self.x_offset
        u = ca.vertcat(*inputs) / self.u_unit
        s = problem.signal("s", Uniform(-1, 1), every=10) if self.track.any() else 0
        following = self.x_unit * (self.step(x, u, s) + self.x_offset)
        problem.discrete(**{f"x{i}": following[i] for i in range(len(states))})
        error = ca.sumsqr(self.c @ (x - self.track * s))
        stage = error + ca.dot(self.r, u**2)
        problem.cost(stage=self.cost_unit * stage, terminal=self.cost_unit * self.final * error)
        for i, limit in enumerate(self.limits):
            side = ca.dot(limit.on_x, x) + ca.dot(limit.on_u, u) + limit.on_s * s
            options = {"soft_weight": self.cost_unit * limit.soft} if limit.soft else {}
            problem.constraint(f"g{i}", side <= limit.bound, terminal=limit.terminal, **options)
        return problem


def _dynamics(rng, nx, nu):
    """A chain of integrators, or anything from well damped to unstable, perhaps out of reach."""
    if rng.random() < 0.3:
        rates, push = np.eye(nx, k=nu), np.eye(nx, nu, k=nu - nx)
    else:
        rates, push = rng.normal(size=(nx, nx)), rng.normal(size=(nx, nu))
        rates += (rng.uniform(-1, 1.2) - np.linalg.eigvals(rates).real.max()) * np.eye(nx)
    if nx > nu + 1 and rng.random() < 0.15:
        rates[0], push[0] = -np.eye(nx)[0], 0
    whole = expm(0.15 * np.block([[rates, push], [np.zeros((nu, nx + nu))]]))
    return whole[:nx, :nx], whole[:nx, nx:]


def _limits(rng, nx, nu, has_signal):
    limits, no_u = [], np.zeros(nu)
    for _ in range(rng.integers(0, 4)):
        kind = rng.choice(["box", "box", "state", "mixed", "terminal", "equal"])
        on_x = np.eye(nx)[rng.integers(nx)] if kind in ("box", "equal") else rng.normal(size=nx)
        soft = 10 ** rng.uniform(-1, 3) if rng.random() < 0.35 else None
        bound = 0.0 if kind == "equal" else rng.uniform(0.3, 1.5)
        on_u = rng.normal(size=nu) if kind == "mixed" else no_u
        on_s = 0.2 * has_signal * rng.integers(2)
        terminal = kind in ("terminal", "equal")
        limits.append(Limit(on_x, on_u, on_s, bound, soft, terminal))
        if kind in ("box", "equal"):
            limits.append(Limit(-on_x, no_u, -on_s, bound, soft, terminal))
        if rng.random() < 0.1:
            limits.append(limits[-1])
    return limits


def harsh_plant(seed):
    """Like `random_plant`, with cheaper inputs, a longer horizon and a plant that runs away."""
    plant, rng = random_plant(seed), np.random.default_rng([seed, 2])
    horizon = int(rng.integers(50, 81)) // len(plant.r)
    growth = 10 ** (rng.uniform(0, 2) / horizon)
    cheaper = 10 ** rng.uniform(-3, 0)
    return replace(plant, a=growth * plant.a, r=cheaper * plant.r, horizon=horizon)


def random_plant(seed):
    rng = np.random.default_rng(seed)

    def sometimes(chance, value, otherwise=0.0):
        return value if rng.random() < chance else np.full_like(value, otherwise)

    nu = int(rng.integers(1, 4))
    nx = int(rng.integers(nu + 1, 7))
    track = sometimes(0.6, rng.normal(size=nx))
    return Plant(
        *_dynamics(rng, nx, nu),
        e=track.any() * sometimes(0.5, 0.05 * rng.normal(size=nx)),
        c=np.diag(10 ** rng.uniform(-1, 0.7, nx)) + sometimes(0.5, rng.normal(size=(nx, nx))),
        track=track,
        r=10 ** rng.uniform(-3, 1, nu),
        rate=sometimes(0.4, 10 ** rng.uniform(-2, 1, nu)),
        final=float(rng.choice([0, 1, 20])),
        discount=float(rng.choice([1, 1, 0.97, 0.85])),
        horizon=int(rng.integers(3, min(40, 72 // nu) + 1)),
        low=-rng.uniform(0.3, 2, nu),
        high=rng.uniform(0.3, 2, nu),
        slew=sometimes(0.35, rng.uniform(0.1, 0.6, nu), np.inf),
        limits=_limits(rng, nx, nu, track.any()),
        x_unit=10 ** sometimes(0.5, rng.uniform(-4, 4, nx)),
        x_offset=sometimes(0.25, rng.uniform(-100, 100, nx)),
        u_unit=10 ** sometimes(0.5, rng.uniform(-4, 4, nu)),
        cost_unit=float(10 ** sometimes(0.5, rng.uniform(-4, 4))),
    )


class ExactQp:
    """The condensed QP of one solve, in double precision. Its unknowns are the inputs.

    Every quantity is a row of coefficients on the inputs, and a constant.
    """

    def __init__(self, plant, x, previous, signals, horizon=None):
        horizon, nu = horizon or plant.horizon, len(previous)
        unit = np.eye(horizon * nu + 1)
        one, state, before = unit[-1], np.outer(x, unit[-1]), np.outer(previous, unit[-1])
        residuals, rates, self.rows = [], [], []
        for k in range(horizon + 1):
            s, worth, last = signals[min(k, len(signals) - 1)], plant.discount**k, k == horizon
            u = np.zeros_like(before) if last else unit[k * nu : (k + 1) * nu]
            error = plant.c @ (state - np.outer(plant.track * s, one))
            residuals.append(np.sqrt(worth * (plant.final if last else 1)) * error)
            for i, limit in enumerate(plant.limits):
                applies = not last if limit.on_u.any() else k > 0
                if last if limit.terminal else applies:
                    g = limit.on_x @ state + limit.on_u @ u + (limit.on_s * s - limit.bound) * one
                    self.rows.append((g, limit.soft and limit.soft * worth, i))
            if not last:
                residuals.append(np.sqrt(worth * plant.r)[:, None] * u)
                residuals.append(np.sqrt(worth * plant.rate)[:, None] * (u - before))
                for change, most in zip(u - before, plant.slew, strict=True):
                    rates += [sign * change - most * one for sign in (1, -1) if np.isfinite(most)]
                state = plant.a @ state + plant.b @ u + np.outer(plant.e * np.sin(s), one)
                before = u
        self.residuals, self.rates = np.vstack(residuals), np.reshape(rates, (-1, len(unit)))
        self.low, self.high = np.tile(plant.low, horizon), np.tile(plant.high, horizon)

    def _with_slacks(self, rows, slack, first):
        """Rows and bounds over the inputs and a slack for each row that `slack` marks."""
        g = np.vstack([*rows, self.rates])
        columns = -np.eye(len(g))[:, np.flatnonzero(slack)]
        low = np.r_[self.low, np.zeros(columns.shape[1])]
        high = np.r_[self.high, np.full(columns.shape[1], np.inf)]
        if first is not None:
            low[: len(first)] = high[: len(first)] = first
        return np.hstack([g[:, :-1], columns]), -g[:, -1], low, high

    def solve(self):
        """The inputs of all stages by DAQP; None if the hard limits cannot be kept."""
        rows, prices = [g for g, _, _ in self.rows], [price for _, price, _ in self.rows]
        a, b, low, high = self._with_slacks(rows, [bool(price) for price in prices], None)
        prices, inputs = np.array([price for price in prices if price]), len(self.low)
        cost = 2 * self.residuals.T @ self.residuals
        hessian = np.diag(np.r_[np.zeros(inputs), 1e-5 * prices])
        hessian[:inputs, :inputs] = cost[:-1, :-1]
        shapes = {"h": ca.Sparsity.dense(*hessian.shape), "a": ca.Sparsity.dense(*a.shape)}
        options = {"error_on_fail": False, "daqp": {"primal_tol": 1e-9, "iter_limit": 10_000}}
        solver = ca.conic("exact", "daqp", shapes, options)
        gradient = np.r_[cost[:-1, -1], prices]
        found = solver(h=hessian, g=gradient, a=a, uba=b, lbx=low, ubx=high)
        unknowns = found["x"].full().ravel()
        kept = solver.stats()["success"] and (a @ unknowns <= b + 1e-6).all()  # it skips zero rows
        return unknowns[:inputs] if kept else None

    def least_violation(self, scales, first=None):
        """The sum of the hard limits' excesses, in `scales`. `first` fixes the first input."""
        rows = [g / scales[i] for g, price, i in self.rows if not price]
        a, b, low, high = self._with_slacks(rows, [True] * len(rows), first)
        prices = np.r_[np.zeros(len(self.low)), np.ones(len(rows))]
        b[len(rows) :] += 1e-4
        return linprog(prices, a, b, bounds=np.c_[low, high]).fun


@dataclass
class Comparison:
    status: int
    iterations: int
    error: float
    """Of the first input, in plain units; 0 where the QP is infeasible."""
    least: float
    """The least violation of the hard limits, in their scales."""
    caused: float
    """The same after the controller's first input."""


def compare_in_closed_loop(plant, controller, seed, episodes=4, steps=15):
    """Each solve beside the exact QP. The plant is pushed now and then, and the horizon changed."""
    rng, (nx, nu) = np.random.default_rng([seed, 1]), plant.b.shape
    scales = [row.scale for row in controller.spec.constraints]
    for episode in range(episodes):
        controller.reset()
        x, previous = rng.uniform(-1, 1, nx) * (0.3, 1, 0.6, 2.5)[episode % 4], np.zeros(nu)
        signals = np.repeat(rng.uniform(-1, 1, 6), 10).astype(np.float32) * plant.track.any()
        for t in range(steps):
            horizon = plant.horizon if t % 7 < 5 else int(rng.integers(1, plant.horizon + 1))
            controller.fix_schedule(1, horizon)
            measured = (plant.x_unit * (x + plant.x_offset)).astype(np.float32)
            step = controller.step(measured, signals[t:, None])
            x, u = measured / plant.x_unit - plant.x_offset, step.u / plant.u_unit
            qp = ExactQp(plant, x, previous, signals[t:].astype(float), horizon)
            exact, found = qp.solve(), (step.status, step.iterations)
            if exact is None:
                least, caused = qp.least_violation(scales), qp.least_violation(scales, u)
                yield Comparison(*found, 0, least, caused)
            else:
                yield Comparison(*found, abs(u - exact[:nu]).max(), 0, 0)
            x, previous = plant.step(x, u, signals[t]) + (t % 4 == 3) * rng.normal(0, 0.1, nx), u
            if abs(x).max() > 30:
                break
