"""The search for the nearest steady state, reduced to the few unknowns that it really has."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from metampc.arrays import Floats
from metampc.spec.data import Constraint, Spec
from metampc.spec.equilibria import SECONDARY, Equilibria, eliminate
from metampc.spec.graph import Graph
from metampc.spec.symbolic import operating_point, scales

_PRICES = {"rest": 1e5, "input": 1e4, "limit": 1e3, "terminal": 1e2}
"""Per scale of violation. Where not all can hold, the cheaper gives way."""
_CENTRING = 1e-6
"""The price of the squared distance from the usual steady state, which settles all ties."""
_OPEN = -np.inf
"""The lower end of a constraint's row."""
_EDGE = 1e-4
"""The least value of an unknown that is the root of the distance from the domain's edge."""


@dataclass(frozen=True, eq=False)
class Nearest:
    """Minimise `objective` in v, with lower <= (v, rows) <= upper.

    v = 0 is the usual steady state: that at the givens' means.
    """

    v: ca.SX
    s: ca.SX
    objective: ca.SX
    rows: ca.SX
    equations: int
    """The first rows are equations."""
    prices: tuple[float, ...]
    """Of each row: what a unit of violation costs."""
    names: tuple[str, ...]
    """Of each row."""
    firm: tuple[bool, ...]
    """Of each row: the steady state is another than the wanted one if this row holds it back."""
    low: ca.SX
    high: ca.SX
    """The symbols of the inputs' bounds."""
    lower: ca.SX
    upper: ca.SX
    z: ca.SX
    miss: ca.SX
    """The furthest that a named variable is from its value, in scales; -1 if none is named."""
    x: ca.SX
    u: ca.SX
    start: ca.SX
    """v for the symbols x and u."""


@dataclass(frozen=True, eq=False)
class _Row:
    name: str
    value: ca.SX
    lower: ca.SX | float
    upper: ca.SX | float
    price: float
    firm: bool


class _Coordinates:
    """Each entry of z in scales from the usual steady state.

    Beside an edge of the model's domain it is the root of the distance, in which a flow through a
    valve is linear, and has a finite slope.
    """

    def __init__(self, spec: Spec, resting: Equilibria) -> None:
        self.origin, self.scale = np.concatenate(operating_point(spec)[:2]), scales(spec)
        self.edges = {edge.index: edge for edge in resting.domain}

    def _root(self, index: int, value: ca.SX | float, least: float) -> ca.SX:
        edge = self.edges[index]
        # A float cannot come nearer to an edge that is not at 0.
        least = max(least, np.sqrt(4e-7 * abs(edge.value) / self.scale[index]))
        return ca.sqrt(ca.fmax(edge.side * (value - edge.value) / self.scale[index], least**2))

    def _usual_root(self, index: int) -> float:
        return float(self._root(index, self.origin[index], 0.1))

    def value(self, index: int, v: ca.SX) -> ca.SX:
        if edge := self.edges.get(index):
            return edge.value + edge.side * self.scale[index] * (self._usual_root(index) + v) ** 2
        return self.origin[index] + self.scale[index] * v

    def unknown(self, index: int, value: ca.SX | float, least: float = _EDGE) -> ca.SX:
        if index in self.edges:
            return ca.SX(self._root(index, value, least) - self._usual_root(index))
        return ca.SX((value - self.origin[index]) / self.scale[index])

    def range(self, index: int, low: ca.SX | float, high: ca.SX | float) -> tuple[ca.SX, ca.SX]:
        mirrored = index in self.edges and self.edges[index].side < 0
        first, last = (high, low) if mirrored else (low, high)
        return self.unknown(index, first), self.unknown(index, last)


def _constraint_row(spec: Spec, row: Constraint, g: ca.SX, named: bool) -> _Row:
    price = _PRICES["terminal" if row.terminal else "limit"]
    if row.soft_weight:
        price = min(
            row.soft_weight * row.scale / spec.cost_scale * (SECONDARY if named else 1), price
        )
    return _Row(row.name, g, _OPEN, 0.0, price, firm=not row.soft_weight and not row.terminal)


def _slopes(rows: list[_Row], v: ca.SX, s: ca.SX, signals: Floats) -> Floats:
    """How far each row moves per unit of v: where it reaches its limit, or else nearby.

    A circle is flat in its middle, and only its slope at the rim matters.
    """
    function = ca.Function("f", [v, s], [ca.vertcat(*(row.value for row in rows))])
    distances = np.r_[0, np.geomspace(0.01, 10, 16)]
    limits = np.array([row.lower is _OPEN for row in rows])
    nearby, at_limit = np.zeros((2, len(rows)))
    for axis in np.vstack([np.eye(v.numel()), -np.eye(v.numel())]):
        values = function(np.outer(axis, distances), signals).full()
        slopes = np.nan_to_num(abs(np.diff(values)) / np.diff(distances), posinf=0)
        crossing = (values[:, :-1] > 0) != (values[:, 1:] > 0)
        first = slopes[np.arange(len(rows)), crossing.argmax(axis=1)]
        nearby = np.maximum(nearby, slopes[:, 5])
        at_limit = np.maximum(at_limit, first * (limits & crossing.any(axis=1)))
    found = np.where(at_limit > 0, at_limit, nearby)
    return np.where(found < 1e-9, 1, np.maximum(found, 1e-4))


def nearest_problem(spec: Spec, resting: Equilibria, aim: Graph) -> Nearest:
    """`spec` is the controller's form, whose signals are all the givens."""
    coordinates, s, signals = _Coordinates(spec, resting), resting.s, operating_point(spec)[2]
    entries, everything = spec.states + spec.inputs, ca.SX.sym("v", resting.z.numel())
    z = ca.vertcat(*(coordinates.value(i, everything[i]) for i in range(len(entries))))
    drift = ca.substitute(resting.drift, resting.z, z)
    wide = np.array([signal.scale for signal in spec.signals])
    reduced = eliminate(drift, everything, s, (np.zeros(len(entries)), signals), wide)
    v, z = everything[reduced.kept], ca.substitute(z, everything, reduced.w)
    objective, misses = (ca.SX(part) for part in aim(z, s))

    low, high = ca.SX.sym("low", spec.nu), ca.SX.sym("high", spec.nu)
    ranges = [(resting.low[i], resting.high[i]) for i in range(spec.nx)]
    ranges += [
        (ca.fmax(low[i], resting.low[spec.nx + i]), ca.fmin(high[i], resting.high[spec.nx + i]))
        for i in range(spec.nu)
    ]
    ranges = [coordinates.range(i, *ends) for i, ends in enumerate(ranges)]
    rows = [
        _Row("at rest", e, 0.0, 0.0, _PRICES["rest"], False)
        for e in ca.densify(reduced.equations).nonzeros()
    ]
    for i, entry in enumerate(entries):
        bounded = i >= spec.nx or np.isfinite([resting.low[i], resting.high[i]]).any()
        if i not in reduced.kept and bounded:
            price = _PRICES["input" if i >= spec.nx else "limit"]
            rows.append(_Row(entry.name, reduced.w[i], *ranges[i], price, firm=True))
    values = ca.densify(ca.substitute(resting.rows, resting.z, z)).nonzeros()
    rows += [
        _constraint_row(spec, row, g, misses.numel() > 0)
        for row, g in zip(resting.constraints, values, strict=True)
    ]

    # Each row is made to move by about 1 per unit of v, so that one penalty suits them all.
    slopes = _slopes(rows, v, s, signals) if rows else np.zeros(0)
    ends = [ranges[i] for i in reduced.kept]
    ends += [
        (row.lower / slope, row.upper / slope) for row, slope in zip(rows, slopes, strict=True)
    ]
    usual = float(ca.Function("f", [v, s], [objective])(np.zeros(v.numel()), signals))
    x, u = resting.z[: spec.nx], resting.z[spec.nx :]
    return Nearest(
        v=v,
        s=s,
        objective=objective - np.nan_to_num(usual, posinf=0) + _CENTRING * ca.sumsqr(v) / 2,
        rows=ca.vertcat(
            ca.SX(0, 1), *(r.value / slope for r, slope in zip(rows, slopes, strict=True))
        ),
        equations=reduced.equations.numel(),
        prices=tuple(
            row.price * (slope if row.price < _PRICES["terminal"] else 1)
            for row, slope in zip(rows, slopes, strict=True)
        ),
        names=tuple(row.name for row in rows),
        firm=tuple(row.firm for row in rows),
        low=low,
        high=high,
        lower=ca.SX(ca.vertcat(*(end[0] for end in ends))),
        upper=ca.SX(ca.vertcat(*(end[1] for end in ends))),
        z=z,
        miss=ca.mmax(ca.fabs(ca.densify(misses))) if misses.numel() else ca.SX(-1),
        x=x,
        u=u,
        start=ca.vertcat(*(coordinates.unknown(i, resting.z[i], 0.1) for i in reduced.kept)),
    )
