"""Finding the steady state, and how it moves with the signals.

It is the equilibrium with the named values that has the lowest stage cost, within the bounds.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np
import scipy.linalg
from scipy.optimize import Bounds, least_squares, minimize

from metampc.arrays import Floats
from metampc.spec.data import Spec, SteadyState
from metampc.spec.distributions import draw, spread
from metampc.spec.graph import Graph
from metampc.spec.symbolic import mean_signals, operating_point, scales

_AT_REST = 1e-8
"""The largest drift per step, in scales, that counts as none."""
_STARTS = 4

Pins = Callable[[ca.SX], dict[int, ca.SX]]
"""Signals -> the named values, by their index in (x, u)."""


@dataclass(frozen=True)
class _Equilibrium:
    """The problem in the unknowns w, which are in scales and start from the operating point."""

    w: ca.SX
    s: ca.SX
    z: ca.SX
    drift: ca.SX
    cost: ca.SX
    low: Floats
    high: Floats

    def numeric(self, expression: ca.SX, signals: Floats) -> Callable[[Floats], Floats]:
        function = ca.Function("f", [self.w, self.s], [expression])
        return lambda w: np.asarray(function(w, signals).full())


def _pose(spec: Spec, pins: Pins, soft: bool) -> tuple[_Equilibrium, list[int]]:
    s = ca.SX.sym("s", spec.ns)
    named, scale = pins(s), scales(spec)
    origin = np.concatenate(operating_point(spec)[:2])
    free = [i for i in range(len(scale)) if i not in named]
    w = ca.SX.sym("w", len(free))
    entries = named | {i: origin[i] + scale[i] * w[j] for j, i in enumerate(free)}
    z = ca.vertcat(*(entries[i] for i in range(len(scale))))
    x, u, p = z[: spec.nx], z[spec.nx :], ca.DM(spec.nominal_parameters)
    value = spec.dynamics(x, u, s, p)
    drift = (spec.dt * value if spec.substeps else value - x) / scale[: spec.nx]
    bounds = np.array([state.bounds for state in spec.states] + [e.bounds for e in spec.inputs])
    if soft:
        ends = np.array([state.soft_bounds for state in spec.states])
        bounds[: spec.nx] = np.clip(ends, bounds[: spec.nx, :1], bounds[: spec.nx, 1:])
    low, high = ((bounds - origin[:, None]) / scale[:, None])[free].T
    cost = spec.stage_cost(x, u, s, p) / spec.cost_scale
    return _Equilibrium(w, s, z, drift, cost, low, high), free


def _independent_rows(matrix: Floats) -> list[int]:
    if matrix.size == 0 or not np.isfinite(matrix).all():
        return []
    lengths = np.linalg.norm(matrix, axis=1, keepdims=True)
    unit = np.where(lengths > 1e-10, matrix / np.maximum(lengths, 1e-10), 0)
    _, r, order = scipy.linalg.qr(unit.T, pivoting=True, mode="economic")
    return sorted(order[: int(np.sum(abs(np.diag(r)) > 1e-7))].tolist())


def _search(posed: _Equilibrium, signals: Floats, starts: list[Floats]) -> Floats | None:
    drift, cost = posed.numeric(posed.drift, signals), posed.numeric(posed.cost, signals)
    if posed.w.numel() == 0:
        return starts[0] if abs(drift(starts[0])).max() <= _AT_REST else None
    jacobian = posed.numeric(ca.jacobian(posed.drift, posed.w), signals)
    gradient = posed.numeric(ca.gradient(posed.cost, posed.w), signals)
    bounds = Bounds(posed.low, posed.high)

    def settle(w: Floats) -> Floats:
        tight = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15, "max_nfev": 80}
        found = least_squares(lambda w: drift(w).ravel(), w, jacobian, bounds, "dogbox", **tight)
        return np.asarray(found.x)

    def cheapen(w: Floats, rows: list[int]) -> Floats:
        at_rest = {
            "type": "eq",
            "fun": lambda w: drift(w)[rows, 0],
            "jac": lambda w: jacobian(w)[rows],
        }
        found = minimize(
            lambda w: cost(w).item(),
            w,
            jac=lambda w: gradient(w).ravel(),
            method="SLSQP",
            bounds=bounds,
            constraints=[at_rest] if rows else [],
            options={"ftol": 1e-14, "maxiter": 100},
        )
        return np.asarray(np.clip(found.x, posed.low, posed.high))

    found = []
    for start in starts:
        for first in (lambda w: cheapen(w, []), lambda w: w):
            try:
                w = settle(first(np.clip(start, posed.low, posed.high)))
                if abs(drift(w)).max() <= _AT_REST:
                    found += [w, settle(cheapen(w, _independent_rows(jacobian(w))))]
            except (ValueError, np.linalg.LinAlgError):
                continue  # the model is not finite there
    found = [w for w in found if abs(drift(w)).max() <= _AT_REST and abs(w).max() < 1e7]
    found = [w for w in found if np.isfinite(cost(w)).all() and np.isfinite(jacobian(w)).all()]
    lowest = min((cost(w).item() for w in found), default=0.0)
    return next((w for w in found if cost(w).item() <= lowest + 1e-11 * (1 + abs(lowest))), None)


def _conditions(posed: _Equilibrium, w: Floats, signals: Floats) -> tuple[ca.SX, ca.SX, Floats]:
    """Square equations that pick out this equilibrium: unknowns, residual and solution."""
    held = [i for i in range(len(w)) if min(w[i] - posed.low[i], posed.high[i] - w[i]) < 1e-9]
    equations = ca.vertcat(posed.drift, *(posed.w[i] - w[i] for i in held))
    jacobian = posed.numeric(ca.jacobian(equations, posed.w), signals)(w)
    rows = _independent_rows(jacobian[: posed.drift.numel()])
    for row in range(posed.drift.numel(), len(jacobian)):
        if len(_independent_rows(jacobian[[*rows, row]])) > len(rows):
            rows.append(row)
    lengths = np.linalg.norm(jacobian[rows], axis=1)
    equations = ca.vertcat(
        ca.SX(0, 1), *(equations[r] / n for r, n in zip(rows, lengths, strict=True))
    )
    if len(rows) == len(w):
        return posed.w, equations, w
    # Several equilibria: the cost chooses. Directions that it ignores stay where they are.
    multipliers = ca.SX.sym("m", len(rows))
    gradient = posed.numeric(ca.gradient(posed.cost, posed.w), signals)(w).ravel()
    first = np.linalg.lstsq((jacobian[rows] / lengths[:, None]).T, -gradient)[0]
    slope = ca.gradient(posed.cost + ca.dot(multipliers, equations), posed.w)
    unknowns, solution = ca.vertcat(posed.w, multipliers), np.concatenate([w, first])
    residual = ca.vertcat(slope, equations)
    matrix = ca.Function("f", [unknowns, posed.s], [ca.jacobian(residual, unknowns)])
    flat = scipy.linalg.null_space(np.nan_to_num(matrix(solution, signals).full()), 1e-10)
    return unknowns, residual + ca.DM(flat @ flat.T) @ (unknowns - solution), solution


def _newton(system: ca.Function, w: Floats, signals: Floats) -> Floats | None:
    for _ in range(12):
        residual, jacobian, _ = (part.full() for part in system(w, signals))
        try:
            step = np.linalg.solve(jacobian, residual).ravel()
        except np.linalg.LinAlgError:
            return None
        w = w - step
        if np.all(abs(step) <= 1e-10 * (1 + abs(w))):
            return w
    return None


def _tidy(values: Floats, size: Floats) -> Floats:
    """Without the rounding noise of the search, so that 0 and 1 are exact."""
    rounded = np.array([float(f"{value:.11g}") for value in values.ravel()]).reshape(values.shape)
    return np.where(abs(values) < 1e-9 * size, 0.0, rounded)


def _follow_signals(spec: Spec, posed: _Equilibrium, found: Floats) -> SteadyState | None:
    centre = mean_signals(spec)
    w, residual, solution = _conditions(posed, found, centre)
    s, scale = posed.s, scales(spec)
    system = ca.Function(
        "f", [w, s], [residual, ca.jacobian(residual, w), ca.jacobian(residual, s)]
    )
    outcome = ca.Function("f", [w, s], [posed.z, posed.drift])
    polished = _newton(system, solution, centre)
    solution = solution if polished is None else polished
    _, by_w, by_s = (np.nan_to_num(part.full()) for part in system(solution, centre))
    sensitivity = -np.linalg.pinv(by_w) @ by_s
    guess = ca.SX(solution + ca.DM(sensitivity) @ (s - centre)) if spec.ns else ca.SX(solution)

    rng, exact = np.random.default_rng(0), True
    drawn = np.array([spread(signal.value) for signal in spec.signals])
    wide = np.array([signal.scale for signal in spec.signals])
    probes = [(drawn, True)] * 8 + [(wide / 3, False)] * 2 if spec.ns else []
    for width, occurs in probes:
        signals = centre + width * rng.uniform(-1, 1, spec.ns)
        first = solution + sensitivity @ (signals - centre)
        refined = _newton(system, first, signals)
        z, drift = (part.full() for part in outcome(first if refined is None else refined, signals))
        if occurs and not abs(drift).max() <= 100 * _AT_REST:
            return None
        exact &= bool(np.all(abs(z - outcome(first, signals)[0].full()).ravel() <= 1e-7 * scale))

    z0 = _tidy(outcome(solution, centre)[0].full().ravel(), scale)
    z = posed.z
    if exact:
        z = outcome(guess, s)[0]
        if spec.ns == 0 or not ca.depends_on(ca.jacobian(z, s), s):
            gain = ca.Function("f", [s], [ca.jacobian(z, s)])(centre).full()
            gain = _tidy(gain, np.outer(scale, 1 / wide))
            z = ca.SX(_tidy(z0 - gain @ centre, scale)) + ca.sparsify(ca.DM(gain)) @ s
        w = guess = residual = ca.SX(0, 1)
    return SteadyState(
        x=tuple(z0[: spec.nx].tolist()),
        u=tuple(z0[spec.nx :].tolist()),
        guess=Graph.of([s], [guess]),
        residual=Graph.of([w, s], [residual]),
        point=Graph.of([w, s], [z[: spec.nx], z[spec.nx :]]),
    )


def find_steady_state(spec: Spec, pins: Pins) -> SteadyState | None:
    """None where there is no equilibrium within the bounds for the signals that occur.

    One within the soft bounds too comes first.
    """
    has_soft = any(np.isfinite(state.soft_bounds).any() for state in spec.states)
    return (_find(spec, pins, soft=True) if has_soft else None) or _find(spec, pins, soft=False)


def _find(spec: Spec, pins: Pins, soft: bool) -> SteadyState | None:
    posed, free = _pose(spec, pins, soft)
    rng, scale = np.random.default_rng(0), scales(spec)
    origin = np.concatenate(operating_point(spec)[:2])
    starts = [np.zeros(len(free))]
    for _ in range(_STARTS - 1):
        z = np.concatenate([[draw(state.initial, rng) for state in spec.states], origin[spec.nx :]])
        starts.append(((z - origin) / scale + rng.uniform(-0.3, 0.3, len(z)))[free])
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # SciPy's remarks on starts that lead nowhere
        found = _search(posed, mean_signals(spec), starts)
        return None if found is None else _follow_signals(spec, posed, found)
