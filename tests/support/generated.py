"""Seeded small problems that mix what makes solvers go wrong.

A *structure* is one problem file, and so one compilation. Its *instances* differ in the start, the
previous input, the horizon and the signals, which set the reference, the limits, and (unless the
structure is "linear") a weight and a gain of the model.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from metampc import Problem, Uniform
from metampc.spec.distributions import mean, spread

KINDS = ("linear", "convex", "nonlinear")
"""A quadratic program; a convex problem with linear dynamics; anything."""


@dataclass(frozen=True)
class Structure:
    seed: int
    kind: str
    traits: tuple[str, ...]
    problem: Problem
    horizons: tuple[int, ...]


@dataclass(frozen=True)
class Instance:
    x: np.ndarray
    previous: np.ndarray
    signals: np.ndarray
    """Rows enough for a closed loop and its preview."""
    horizon: int
    turns: int
    """Whole turns to add to the angles that the controller is told."""


class _Writer:
    """Writes the problem in numbers of order 1; the problem file sees them in other units."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng([seed, 12])
        self.kind, self.traits = KINDS[seed % 3], []
        self.nx, self.nu = int(rng.integers(2, 6)), int(rng.integers(1, 4))
        self.horizon = int(rng.integers(6, 31))
        self.wide = self.has("scales", 0.6)
        discount = 0.95 if self.has("discount", 0.15) else 1
        self.problem = Problem(
            "generated", 0.2, self.horizon, 30, discount=discount, max_dropout=30
        )
        extras = {
            "linear": ["none"],
            "convex": ["circle", "cone", "ball", "norm limit", "huber", "quartic", "exp", "power"],
            "nonlinear": ["drag", "valve", "tank", "sine", "tanh", "bilinear", "obstacle"],
        }
        chosen = rng.choice(extras[self.kind], 2).tolist()[: rng.integers(1, 3)]
        if self.kind == "nonlinear" and rng.random() < 0.3:
            chosen.append(str(rng.choice(extras["convex"])))
        self.traits += sorted(set(chosen) - {"none"})
        if self.has("circle") or self.has("cone"):
            self.nu = max(self.nu, 2)
        self.chain = self.has("chain", 0.4)
        self.angle = self.chain and not self.has("tank") and self.has("angle", 0.25)

    def has(self, trait, chance=0.0):
        if chance and self.rng.random() < chance:
            self.traits.append(trait)
        return trait in self.traits

    def unit(self):
        return 10.0 ** self.rng.integers(-5, 6) if self.wide else 1.0

    def signals(self):
        signal, varies = self.problem.signal, self.kind != "linear"
        self.x_units = [1.0 if i == 0 and self.angle else self.unit() for i in range(self.nx)]
        low, unit = (0.1 if self.has("tank") else -0.7), self.x_units[0]
        self.want = signal("want", Uniform(low * unit, 0.7 * unit), every=12) / unit
        self.room = signal("room", Uniform(0.6, 1.4))
        self.price = signal("price", Uniform(0.1, 2)) if varies else 1
        self.gain = signal("gain", Uniform(0.6, 1.4)) if varies else 1

    def states(self):
        rng, self.x = self.rng, []
        for i, unit in enumerate(self.x_units):
            options, limit = {}, rng.uniform(0.5, 1.2) * unit
            initial = Uniform(-unit, unit)
            if i == 0 and self.has("tank"):
                initial = Uniform(0, unit)
            elif i == 0:
                options = {"angle": self.angle}
            elif rng.random() < 0.3:
                initial, options = Uniform(-limit / 2, limit / 2), {"bounds": (-limit, limit)}
                self.traits.append("state bounds")
            elif rng.random() < 0.2:
                weight = self.money * rng.choice([1, 100]) / unit
                options = {"soft_bounds": (-limit / 2, limit / 2), "soft_weight": weight}
                self.traits.append("soft bounds")
            self.x.append(self.problem.state(f"x{i}", initial, **options) / unit)

    def inputs(self):
        rng, self.u = self.rng, []
        rates, smooth = self.has("rate bounds", 0.3), self.has("rate weight", 0.3)
        for i in range(self.nu):
            unit = self.unit()
            low, high = rng.choice([0.3, 1, 3, np.inf], p=[0.3, 0.35, 0.2, 0.15]) * np.array(
                [-1, 1]
            )
            if i == 0 and (self.has("valve") or self.has("cone") or self.has("tank")):
                low, high = 0, 3
            rate = rng.choice([0.05, 0.2, 0.6]) * unit if rates and i < 2 else np.inf
            declared = self.problem.input(
                f"u{i}",
                bounds=(low * unit, high * unit),
                rate_bounds=(-rate, rate),
                rate_weight=smooth * 0.3 * self.money / unit**2,
            )
            self.u.append(declared / unit)

    def linear_rates(self):
        rng, nx = self.rng, self.nx
        b = rng.normal(size=(nx, self.nu)) * (rng.random((nx, self.nu)) < 0.8)
        if self.chain:
            order = min(nx, int(rng.integers(2, 4)))
            a = np.diag(np.where(np.arange(nx) < order, 0, -0.5))
            a[np.arange(order - 1), np.arange(1, order)] = 1
            b[: order - 1], b[order - 1, -1] = 0, 1.5
        else:
            a = rng.normal(size=(nx, nx)) * (rng.random((nx, nx)) < 0.7)
            growth = rng.uniform(0.1, 0.8) if self.has("unstable", 0.5) else -rng.uniform(0, 0.5)
            a += (growth - np.linalg.eigvals(a).real.max()) * np.eye(nx)
            b[0, 0] += np.copysign(0.5, b[0, 0])
        if nx > 2 and self.has("uncontrollable", 0.2):
            a[-1], b[-1] = 0, 0
            a[-1, -1] = rng.choice([-0.5, 0, 0.05])
        return a.round(2), b.round(2)

    def dynamics(self):
        x, u, (a, b) = self.x, list(self.u), self.linear_rates()
        if self.has("valve"):
            u[0] = ca.sqrt(u[0]) - 0.7
        elif self.has("cone"):
            u[0] = u[0] - 1
        if self.has("tanh"):
            u[-1] = ca.tanh(u[-1])
        rates = ca.vertsplit(
            ca.sparsify(ca.DM(a)) @ ca.vertcat(*x) + self.gain * (b @ ca.vertcat(*u))
        )
        if self.has("drag"):
            speed = ca.sqrt(x[-1] ** 2 + x[-2] ** 2)
            rates[-1], rates[-2] = (rates[i] - 0.5 * speed * x[i] for i in (-1, -2))
        if self.has("sine"):
            rates[1] += 1.5 * ca.sin(x[0])
        if self.has("bilinear"):
            rates[-1] += 0.3 * x[1] * u[-1]
        if self.has("tank"):
            rates[0] = 0.5 * self.gain * self.u[0] - 0.4 * ca.sqrt(x[0])
        units = enumerate(self.x_units)
        if self.has("tank") or (not self.has("slew rows", 0.2) and self.has("continuous", 0.35)):
            self.problem.ode(**{f"x{i}": rates[i] * unit for i, unit in units})
        else:
            self.problem.discrete(**{f"x{i}": (x[i] + 0.2 * rates[i]) * unit for i, unit in units})

    def cost(self):
        rng, u = self.rng, self.u
        errors = [self.x[0] - self.want, *self.x[1:]]
        weights = [10.0, *rng.choice([0, 0.1, 1], self.nx - 1, p=[0.2, 0.3, 0.5])]
        tracking = sum(w * e**2 for w, e in zip(weights, errors, strict=True))
        effort = self.price * rng.choice([0.001, 0.02, 0.5]) * sum(v**2 for v in u)
        stage = tracking + effort
        if self.has("huber"):
            stage += 5 * (ca.sqrt(0.01 + errors[0] ** 2 + errors[1] ** 2) - 0.1)
        if self.has("quartic"):
            stage += 3 * errors[1] ** 4 + 0.1 * u[0] ** 4
        if self.has("exp"):
            stage += ca.exp(2 * errors[1]) - 2 * errors[1] - 1
        if self.has("power"):
            stage += ca.fabs(u[-1]) ** 1.5 + ca.fabs(errors[1]) ** 2.5
        terminal = self.money * 5 * tracking if self.has("terminal cost", 0.3) else 0
        self.problem.cost(self.money * stage, terminal)

    def limit(self, name, smaller, larger, **options):
        unit = self.unit()
        if options.pop("soft", False):
            options["soft_weight"] = self.money * self.rng.choice([1, 30]) / unit
        self.problem.constraint(name, smaller * unit <= larger * unit, **options)

    def constraints(self):
        rng, x, u, room = self.rng, self.x, self.u, self.room
        first = x[0] - self.want if self.angle else x[0]
        for row in range(rng.integers(1, 4) * self.has("mixed rows", 0.4)):
            normal = rng.normal(size=self.nx + self.nu).round(2)
            normal[self.nx :] *= rng.random() < 0.6
            side = ca.dot(normal / np.linalg.norm(normal), ca.vertcat(first, *x[1:], *u))
            self.limit(f"row{row}", side, 0.7 * room, soft=rng.random() < 0.3)
        if self.has("slew rows"):
            unit, most = self.unit(), rng.choice([0.05, 0.2]) * room
            last = self.problem.state("last", 0.0) / unit
            self.problem.discrete(last=u[-1] * unit)
            self.limit("up", u[-1] - last, most)
            self.limit("down", last - u[-1], most)
        if self.has("circle"):
            self.limit("circle", u[-1] ** 2 + u[-2] ** 2, (0.8 * room) ** 2)
        if self.has("cone"):
            self.limit("cone", sum(v**2 for v in u[1:]), (0.4 * room * u[0]) ** 2)
        if self.has("ball"):
            self.limit("ball", x[1] ** 2 + 0.3 * first**2, 1.2 * room)
        if self.has("norm limit"):
            self.limit("norm", ca.sqrt(u[-1] ** 2 + 0.2 * x[-1] ** 2), 0.6 * room)
        if self.has("obstacle"):
            self.limit("obstacle", 0.04 * room, (first - 0.4) ** 2 + (x[1] + 0.4) ** 2)
        if self.has("terminal equality", 0.15):
            self.problem.constraint("home", x[0] == self.want, terminal=True)
        elif self.has("terminal limit", 0.15):
            self.limit("near", x[0] - self.want, 0.05 * room, terminal=True)
            self.limit("slow", -x[1], 0.1, terminal=True)


def structure(seed):
    """Its kind is KINDS[seed % 3]."""
    writer = _Writer(seed)
    writer.money = writer.unit()
    for part in ("signals", "states", "inputs", "dynamics", "cost", "constraints"):
        getattr(writer, part)()
    horizons = (max(writer.horizon // 2, 4), writer.horizon)
    return Structure(
        seed, writer.kind, tuple(dict.fromkeys(writer.traits)), writer.problem, horizons
    )


def instance(made, spec, index, rows):
    """In turn the start is drawn, exactly 0, on the edges of its range, and twice as far out."""
    rng = np.random.default_rng([made.seed, index])
    centre = np.array([mean(state.initial) for state in spec.states])
    reach = np.array([spread(state.initial) for state in spec.states])
    where = rng.uniform(-1, 1, spec.nx)
    x = [centre + reach * where, 0 * where, centre + reach * np.sign(where)]
    x.append(2 * x[0])
    drawn = np.array([[rng.uniform(s.value.low, s.value.high) for s in spec.signals] for _ in "ab"])
    signals = np.tile(drawn[0], (rows, 1))
    signals[rng.integers(2, rows) :, 0] = drawn[1, 0]
    low, high = np.array([entry.bounds for entry in spec.inputs]).T
    previous = np.array([entry.initial for entry in spec.inputs])
    if rng.random() < 0.3:
        sizes = np.array([entry.scale for entry in spec.inputs])
        previous = np.clip(previous + sizes * rng.uniform(-0.5, 0.5, spec.nu), low, high)
    horizon = made.horizons[int(rng.random() < 0.7)]
    return Instance(
        x[(0, 1, 0, 2, 0, 3)[index % 6]], previous, signals, horizon, int(rng.integers(-1, 2))
    )
