"""The search for a steady state, as a small optimisation problem."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from metampc.arrays import Floats
from metampc.spec.data import Spec
from metampc.spec.edges import softened
from metampc.spec.equilibria import SECONDARY, Equilibria
from metampc.spec.symbolic import operating_point, scales

Pins = Callable[[ca.SX], dict[int, ca.SX]]
"""Givens -> the named values, by their index in (x, u)."""


@dataclass(frozen=True, eq=False)
class Posed:
    """Minimise `cost` with drift = 0, rows <= 0 and low <= w <= high.

    The unknowns w are the entries `free` of z, in scales from `origin`.
    """

    w: ca.SX
    s: ca.SX
    z: ca.SX
    free: list[int]
    origin: Floats
    scale: Floats
    drift: ca.SX
    cost: ca.SX
    rows: ca.SX
    low: Floats
    high: Floats

    @cached_property
    def values(self) -> dict[str, ca.Function]:
        """Functions of (w, s): z, drift, cost and rows. `d_` before a name gives its Jacobian."""
        named = {"z": self.z, "drift": self.drift, "cost": self.cost, "rows": self.rows}
        named |= {f"d_{name}": ca.jacobian(value, self.w) for name, value in named.items()}
        return {name: ca.Function("f", [self.w, self.s], [value]) for name, value in named.items()}

    def at(self, name: str, w: Floats, signals: Floats) -> Floats:
        """One of `values`: a vector, or a matrix for a Jacobian."""
        value: Floats = self.values[name](w, signals).full()
        return value if name.startswith("d_") else value.ravel()

    def unknowns(self, z: Floats) -> Floats:
        return np.asarray(((z - self.origin) / self.scale)[self.free])

    def within(self, low: Floats, high: Floats) -> "Posed":
        """With these bounds of z."""
        return replace(self, low=self.unknowns(low), high=self.unknowns(high))


def stage_cost(spec: Spec, z: ca.SX, s: ca.SX) -> ca.SX:
    """In typical costs. Where it says nothing of the states, the terminal cost speaks for them."""
    x, p, costs = z[: spec.nx], ca.DM(spec.nominal_parameters), softened(spec)
    cost = costs.stage_cost(x, z[spec.nx :], s, p)
    if not ca.depends_on(cost, x):
        cost += costs.terminal_cost(x, s, p)
    return cost / spec.cost_scale


def aim(spec: Spec, resting: Equilibria, pins: Pins) -> tuple[ca.SX, ca.SX]:
    """What the nearest equilibrium minimises, and how far it is from each named value, in scales.

    The named values count as much as the cost makes them.
    """
    z, s, scale = resting.z, resting.s, scales(spec)
    named, cost = pins(s), stage_cost(spec, z, s)
    if not named:
        return cost, ca.SX(0, 1)
    *rest, signals = operating_point(spec)
    bend = ca.Function("f", [z, s], [ca.diag(ca.hessian(cost, z)[0])])
    curvature = bend(np.concatenate(rest), signals).full().ravel() * scale**2
    weights = np.nan_to_num(abs(curvature[list(named)]), posinf=0) + 1e-12
    weights = np.maximum(weights / weights.max(), 0.1)
    misses = ca.vertcat(*((z[i] - value) / scale[i] for i, value in named.items()))
    return ca.dot(ca.DM(weights / 2), misses**2) + SECONDARY * cost, misses


def pose(spec: Spec, resting: Equilibria, named: dict[int, ca.SX], cost: ca.SX) -> Posed:
    """With the hard limits. `named` and `cost` are in the symbols of `resting`."""
    origin, scale = np.concatenate(operating_point(spec)[:2]), scales(spec)
    free = [i for i in range(len(scale)) if i not in named]
    w = ca.SX.sym("w", len(free))
    entries = named | {i: origin[i] + scale[i] * w[j] for j, i in enumerate(free)}
    z = ca.densify(ca.vertcat(*(entries[i] for i in range(len(scale)))))
    rows = [resting.rows[i] for i, row in enumerate(resting.constraints) if row.soft_weight is None]
    for i, value in named.items():
        ends = ((resting.low[i], -1), (resting.high[i], 1))
        rows += [side * (value - end) / scale[i] for end, side in ends if np.isfinite(end)]
    parts = [resting.drift, cost, ca.vertcat(ca.SX(0, 1), *rows)]
    drift, cost, limits = ca.substitute(parts, [resting.z], [z])
    posed = Posed(w, resting.s, z, free, origin, scale, drift, cost, limits, origin, origin)
    return posed.within(resting.low, resting.high)


def unlimited(posed: Posed, resting: Equilibria) -> Posed:
    """With no limit but the model's domain."""
    low, high = np.full((2, len(posed.scale)), [[-np.inf], [np.inf]])
    for edge in resting.domain:
        (low if edge.side > 0 else high)[edge.index] = edge.value
    return replace(posed, rows=ca.SX(0, 1)).within(low, high)
