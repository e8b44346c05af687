"""Which givens put the steady state out of reach, and what the controller then needs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import casadi as ca
import numpy as np
import scipy.linalg

from metampc.arrays import Floats
from metampc.problem.steady.following import System
from metampc.problem.steady.posing import Pins, Posed, aim, pose
from metampc.problem.steady.search import cheapest
from metampc.spec.data import Spec, SteadyState
from metampc.spec.dependence import dependence
from metampc.spec.distributions import spread
from metampc.spec.equilibria import MISSED, Equilibria, equilibria
from metampc.spec.graph import Graph
from metampc.spec.symbolic import mean_signals, scales

_SEARCHES = 8
"""The most values of the signals for which the nearest steady state is looked for."""
_ON_LIMIT = 1e-4


def corners(centre: Floats, width: Floats) -> Iterator[Floats]:
    """The ends of each given's range alone, and then some of all together."""
    rng, ranged = np.random.default_rng(0), np.flatnonzero(width)
    for index in ranged:
        for side in (1, -1):
            yield centre + side * width * (np.arange(len(width)) == index)
    for _ in range(12 if len(ranged) > 1 else 0):
        yield centre + width * rng.choice([-1, 1], len(width))


@dataclass(frozen=True, eq=False)
class Reach:
    """The steady state at any givens, as the controller finds it."""

    spec: Spec
    steady: SteadyState
    resting: Equilibria
    system: System
    nearest: Posed
    named: ca.Function
    """(z, s) -> how far z is from each named value, in scales."""
    names: list[int]

    def wanted(self, signals: Floats) -> Floats | None:
        """Whatever the limits are; None where there is none."""
        w = self.system.solve(self.steady.guess(signals).full().ravel(), signals)
        if w is None or self.steady.rough:
            return None
        return np.concatenate([part.full().ravel() for part in self.steady.point(w, signals)])

    def allowed(self, signals: Floats) -> Floats | None:
        """The wanted one, if it is within the hard limits."""
        z = self.wanted(signals)
        return z if z is not None and self._limits(z, signals)[0] <= _ON_LIMIT else None

    def _limits(self, z: Floats, signals: Floats) -> tuple[float, str]:
        """How far z is beyond the limit that it is nearest to, and that limit."""
        posed, entries = self.nearest, self.spec.states + self.spec.inputs
        w, kinds = posed.unknowns(z), ["state"] * self.spec.nx + ["input"] * self.spec.nu
        excess = np.concatenate([posed.low - w, w - posed.high, posed.at("rows", w, signals)])
        limits = [
            f"{kind} {entry.name} cannot go {side} {end:g}"
            for side, ends in (("below", self.resting.low), ("above", self.resting.high))
            for kind, entry, end in zip(kinds, entries, ends, strict=True)
        ]
        hard = (row for row in self.resting.constraints if row.soft_weight is None)
        limits += [f"the limit {row.name} must hold" for row in hard]
        return float(excess.max()), limits[int(np.nan_to_num(excess).argmax())]

    def obstacle(self, signals: Floats) -> str | None:
        """What keeps the controller from the steady state of these givens, if anything does."""
        z = cheapest(self.nearest, signals, [np.array(self.steady.x + self.steady.u)])
        if z is None:
            return "no equilibrium is within the limits"
        excess, limit = self._limits(z, signals)
        if self.names:
            misses = abs(self.named(z, signals).full().ravel())
            if misses.max() <= MISSED:
                return None
            name = (self.spec.states + self.spec.inputs)[self.names[int(misses.argmax())]].name
            return limit if excess > -_ON_LIMIT else f"{name} cannot rest at its named value"
        wanted = self.wanted(signals)
        if wanted is None or excess < -_ON_LIMIT or np.all(abs(wanted - z) <= MISSED * self.scale):
            return None
        terminal = any(row.terminal for row in self.resting.constraints)
        return None if terminal and limit.startswith("the limit") else limit

    @property
    def scale(self) -> Floats:
        return scales(self.spec)


def _needs_search(reach: Reach) -> bool:
    """Not where each equilibrium has the same inputs, and clipping a state gives the nearest."""
    spec, steady, resting = reach.spec, reach.steady, reach.resting
    centre, z = mean_signals(spec), np.array(steady.x + steady.u)
    if steady.rough or reach.system.w.numel() or reach.allowed(centre) is None:
        return True
    if np.any(abs(reach.allowed(centre) - z) > _ON_LIMIT * reach.scale):  # a soft bound holds it
        return True
    slopes = np.nan_to_num(reach.nearest.at("d_drift", reach.nearest.unknowns(z), centre))
    slopes /= np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-12)
    if np.any(abs(scipy.linalg.null_space(slopes, 1e-9)[spec.nx :]) > 1e-7):
        return True
    moves = dependence(reach.system.z, reach.system.s).any(axis=1)
    bounded = np.isfinite(resting.low) | np.isfinite(resting.high)
    felt = abs(slopes).max(axis=0) > 1e-9
    rows = reach.nearest.rows
    return bool(
        (moves & bounded & felt)[: spec.nx].any()
        or dependence(rows, reach.nearest.w)[:, moves].any()
        or dependence(rows, resting.s).any()
    )


def reach_note(reach: Reach) -> str | None:
    """Says for which of the declared signals the steady state is out of reach, and why."""
    spec = reach.spec
    centre, width = mean_signals(spec), np.array([spread(e.value) for e in spec.signals])
    suspects = (s for s in (centre, *corners(centre, width)) if reach.allowed(s) is None)
    for signals in islice(suspects, _SEARCHES):
        if not (obstacle := reach.obstacle(signals)):
            continue
        for index in np.flatnonzero(signals != centre):  # leave out the signals that do not matter
            fewer = np.where(np.arange(spec.ns) == index, centre, signals)
            if reach.allowed(fewer) is None and reach.obstacle(fewer) == obstacle:
                signals = fewer
        shown = signals != centre if np.any(signals != centre) else np.ones(spec.ns, dtype=bool)
        values = [f"{spec.signals[i].name}={signals[i]:g}" for i in np.flatnonzero(shown)]
        when = f" for some signals, such as {' with '.join(values)}" if values else ""
        return (
            f"The steady state is out of reach{when}: {obstacle}. The controller then holds the "
            "nearest one, and sets `unreachable`."
        )
    return None


def reach_of(spec: Spec, steady: SteadyState, pins: Pins) -> Reach:
    """`steady` is that of `spec`, whose signals are all its givens."""
    resting = equilibria(spec)
    objective, misses = aim(spec, resting, pins)
    w, s = ca.SX.sym("w", len(steady.guess.outputs[0])), resting.s
    system = System(w, s, ca.SX(steady.residual(w, s)), ca.SX(ca.vertcat(*steady.point(w, s))))
    steady = replace(steady, aim=Graph.of([resting.z, s], [objective, misses]))
    named = ca.Function("f", [resting.z, s], [misses])
    return Reach(
        spec, steady, resting, system, pose(spec, resting, {}, objective), named, [*pins(s)]
    )


def as_needed(reach: Reach) -> SteadyState:
    """The steady state, with the search for the nearest one only if it needs that."""
    return reach.steady if _needs_search(reach) else replace(reach.steady, aim=None)
