"""How a steady state moves with the givens: in closed form, or as equations for Newton's method."""

from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np
import scipy.linalg

from metampc.arrays import Floats
from metampc.problem.steady.posing import Posed
from metampc.problem.steady.search import AT_REST, cheapest, independent_rows
from metampc.spec.data import Spec, SteadyState
from metampc.spec.distributions import spread
from metampc.spec.equilibria import eliminate
from metampc.spec.graph import Graph
from metampc.spec.symbolic import mean_signals


@dataclass(frozen=True, eq=False)
class System:
    """Square equations, residual(w, s) = 0, of whose solution `z` is the steady state."""

    w: ca.SX
    s: ca.SX
    residual: ca.SX
    z: ca.SX

    @cached_property
    def _local(self) -> ca.Function:
        slopes = (ca.jacobian(self.residual, symbol) for symbol in (self.w, self.s))
        return ca.Function("f", [self.w, self.s], [self.residual, *slopes])

    def solve(self, w: Floats, signals: Floats) -> Floats | None:
        """By Newton's method from w; None where that fails."""
        for _ in range(12):
            residual, jacobian, _ = (part.full() for part in self._local(w, signals))
            try:
                step = np.linalg.solve(jacobian, residual).ravel()
            except np.linalg.LinAlgError:
                return None
            w = w - step
            if np.all(abs(step) <= 1e-10 * (1 + abs(w))):
                return w
        return None

    def first_order(self, w: Floats, signals: Floats) -> ca.SX:
        """The solution near this one, in s."""
        polished = self.solve(w, signals)
        w = w if polished is None else polished
        _, by_w, by_s = (_finite(part.full()) for part in self._local(w, signals))
        if by_s.size == 0:
            return ca.SX(ca.DM(w)) if len(w) else ca.SX(0, 1)
        return ca.SX(w - ca.DM(np.linalg.pinv(by_w) @ by_s) @ (self.s - signals))


def _finite(values: Floats) -> Floats:
    return np.asarray(np.nan_to_num(values, posinf=0, neginf=0))


def _conditions(posed: Posed, w: Floats, signals: Floats) -> tuple[System, Floats]:
    """Equations that pick out this equilibrium, on the bounds that it is on, and their solution."""
    held = [i for i in range(len(w)) if min(w[i] - posed.low[i], posed.high[i] - w[i]) < 1e-9]
    drifts = posed.drift.numel()
    equations = ca.vertcat(posed.drift, *(posed.w[i] - w[i] for i in held))
    jacobian = np.vstack([posed.at("d_drift", w, signals), np.eye(len(w))[held]])
    rows = independent_rows(jacobian[:drifts])
    for row in range(drifts, len(jacobian)):
        if len(independent_rows(jacobian[[*rows, row]])) > len(rows):
            rows.append(row)
    lengths = np.linalg.norm(jacobian[rows], axis=1)
    equations = ca.vertcat(
        ca.SX(0, 1), *(equations[r] / n for r, n in zip(rows, lengths, strict=True))
    )
    if len(rows) == len(w):
        return System(posed.w, posed.s, equations, posed.z), w
    # Several equilibria: the cost chooses. Directions that it ignores stay where they are.
    multipliers = ca.SX.sym("m", len(rows))
    gradient = _finite(posed.at("d_cost", w, signals)).ravel()
    first = np.linalg.lstsq((jacobian[rows] / lengths[:, None]).T, -gradient)[0]
    slope = ca.gradient(posed.cost + ca.dot(multipliers, equations), posed.w)
    unknowns, solution = ca.vertcat(posed.w, multipliers), np.concatenate([w, first])
    residual = ca.vertcat(slope, equations)
    matrix = ca.Function("f", [unknowns, posed.s], [ca.jacobian(residual, unknowns)])
    flat = scipy.linalg.null_space(_finite(matrix(solution, signals).full()), 1e-10)
    residual += ca.DM(flat @ flat.T) @ (unknowns - solution)
    return System(unknowns, posed.s, residual, posed.z), solution


def _reduced(spec: Spec, posed: Posed, w: Floats) -> tuple[Posed, Floats]:
    """Without the unknowns that the model gives in closed form."""
    wide = np.array([signal.scale for signal in spec.signals])
    reduced = eliminate(posed.drift, posed.w, posed.s, (w, mean_signals(spec)), wide)
    z, cost = ca.substitute([posed.z, posed.cost], [posed.w], [reduced.w])
    kept = reduced.kept
    left = ca.vertcat(ca.SX(0, 1), *(posed.w[i] for i in kept))
    smaller = replace(posed, w=left, z=z, drift=reduced.equations, cost=cost, rows=ca.SX(0, 1))
    return replace(smaller, low=posed.low[kept], high=posed.high[kept]), w[kept]


def _probe(spec: Spec, posed: Posed, system: System, guess: ca.SX) -> tuple[bool, bool]:
    """At other givens: whether the guess is the solution, and whether solutions are at rest."""
    centre, rng = mean_signals(spec), np.random.default_rng(0)
    drawn = np.array([spread(signal.value) for signal in spec.signals])
    wide = np.array([signal.scale for signal in spec.signals])
    outcome = ca.Function("f", [system.w, system.s], [system.z, posed.drift])
    guessed = ca.Function("f", [system.s], [guess])
    exact = rests = True
    for width in [drawn] * 8 + [wide / 3] * 3 + [4 * wide] * 4 if spec.ns else []:
        signals = centre + width * rng.uniform(-1, 1, spec.ns)
        first = guessed(signals).full().ravel()
        refined = system.solve(first, signals)
        z, drift = (part.full() for part in outcome(first if refined is None else refined, signals))
        at_rest = bool(np.all(abs(drift) <= 100 * AT_REST))
        moved = abs(z - outcome(first, signals)[0].full()).ravel()
        exact &= bool(np.all(moved <= 1e-7 * posed.scale)) and (at_rest or refined is not None)
        rests &= at_rest or refined is None
    return exact, rests


def _stays_cheapest(spec: Spec, posed: Posed, system: System, guess: ca.SX) -> bool:
    """Whether the equations follow the cost, which they cannot where it has a kink or is flat."""
    point = ca.Function("f", [system.w, system.s], [system.z])
    shift = np.array([signal.scale for signal in spec.signals]) * np.linspace(0.5, 1, spec.ns)
    for signals in (mean_signals(spec) + shift, mean_signals(spec) - shift):
        w = system.solve(ca.Function("f", [system.s], [guess])(signals).full().ravel(), signals)
        if w is None:
            continue
        followed = point(w, signals).full().ravel()
        if (found := cheapest(posed, signals, [followed])) is not None:
            costs = [posed.at("cost", posed.unknowns(z), signals) for z in (followed, found)]
            if costs[1] < costs[0] - 1e-3 * (1 + abs(costs[0])):
                return False
    return True


def _tidy(values: Floats, size: Floats) -> Floats:
    """Without the rounding noise of the search, so that 0 and 1 are exact."""
    rounded = np.array([float(f"{value:.11g}") for value in values.ravel()]).reshape(values.shape)
    return np.where(abs(values) < 1e-9 * size, 0.0, rounded)


def _closed_form(spec: Spec, posed: Posed, z: ca.SX) -> System:
    """Of z as an expression in the givens."""
    s, centre, empty = posed.s, mean_signals(spec), ca.SX(0, 1)
    if spec.ns == 0 or not ca.depends_on(ca.jacobian(z, s), s):
        value, gain = (p.full() for p in ca.Function("f", [s], [z, ca.jacobian(z, s)])(centre))
        gain = _tidy(gain, np.outer(posed.scale, [1 / signal.scale for signal in spec.signals]))
        offset = _tidy(_tidy(value.ravel(), posed.scale) - gain @ centre, posed.scale)
        z = ca.SX(offset) + ca.sparsify(ca.DM(gain)) @ s
    return System(empty, s, empty, z)


def _stored(spec: Spec, system: System, guess: ca.SX, z: Floats, rough: bool) -> SteadyState:
    w, s = system.w, system.s
    return SteadyState(
        x=tuple(z[: spec.nx].tolist()),
        u=tuple(z[spec.nx :].tolist()),
        guess=Graph.of([s], [guess]),
        residual=Graph.of([w, s], [system.residual]),
        point=Graph.of([w, s], [system.z[: spec.nx], system.z[spec.nx :]]),
        rough=rough,
    )


def following(spec: Spec, posed: Posed, wanted: Floats, held: Floats | None = None) -> SteadyState:
    """From the solution `wanted` of `posed`. `held` stands in for it where it is beyond a limit."""
    centre, w = mean_signals(spec), posed.unknowns(wanted)
    system, solution = _conditions(posed, w, centre)
    guess = system.first_order(solution, centre)
    linear = ca.substitute(system.z, system.w, guess)
    polished = ca.Function("f", [posed.s], [linear])(centre).full().ravel()
    exact, rests = _probe(spec, posed, system, guess)
    on_bound = np.minimum(w - posed.low, posed.high - w).min(initial=1) < 1e-9
    chosen = len(independent_rows(posed.at("d_drift", w, centre))) < len(w)
    rough = bool(spec.ns) and (
        bool(on_bound) or not rests or (chosen and not _stays_cheapest(spec, posed, system, guess))
    )
    if exact or rough:
        system, guess = _closed_form(spec, posed, linear), ca.SX(0, 1)
    else:
        system, solution = _conditions(*_reduced(spec, posed, w), centre)
        guess = system.first_order(solution, centre)
    return _stored(
        spec, system, guess, _tidy(polished if held is None else held, posed.scale), rough
    )


def standing(spec: Spec, posed: Posed, z: Floats) -> SteadyState:
    """For a problem that only a search can solve: its first guess is z, with the named values."""
    guess = ca.substitute(posed.z, posed.w, ca.SX(posed.unknowns(z))) if posed.free else posed.z
    system = _closed_form(spec, posed, guess)
    return _stored(spec, system, ca.SX(0, 1), _tidy(z, posed.scale), rough=True)
