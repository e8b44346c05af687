"""The cheapest equilibrium of a posed problem, by SciPy."""

import warnings
from collections.abc import Callable

import numpy as np
import scipy.linalg
from scipy.optimize import Bounds, least_squares, minimize

from metampc.arrays import Floats
from metampc.problem.steady.posing import Posed

AT_REST = 1e-8
"""The largest drift per step, in scales, that counts as none."""
ON_LIMIT = 1e-6
"""In scales."""
_FAR = 1e7


def independent_rows(matrix: Floats) -> list[int]:
    if matrix.size == 0 or not np.isfinite(matrix).all():
        return []
    lengths = np.linalg.norm(matrix, axis=1, keepdims=True)
    unit = np.where(lengths > 1e-10, matrix / np.maximum(lengths, 1e-10), 0)
    _, r, order = scipy.linalg.qr(unit.T, pivoting=True, mode="economic")
    return sorted(order[: int(np.sum(abs(np.diag(r)) > 1e-7))].tolist())


def _finite(posed: Posed, name: str, signals: Floats) -> Callable[[Floats], Floats]:
    """A Jacobian for SciPy. LAPACK would print a complaint about one that is not finite."""

    def jacobian(w: Floats) -> Floats:
        if not abs(value := posed.at(name, w, signals)).max(initial=0) < 1e150:
            raise ValueError(f"{name} is not finite")
        return value

    return jacobian


def settle(posed: Posed, signals: Floats, w: Floats) -> Floats:
    """From w, where the drift is least within the bounds. Raises ValueError outside the domain."""
    if len(w) == 0:
        return w
    bounds = Bounds(posed.low, np.maximum(posed.high, posed.low + 1e-12))
    tight = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15, "max_nfev": 80}
    jacobian, w = _finite(posed, "d_drift", signals), np.clip(w, posed.low, posed.high)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # SciPy's remarks on starts that lead nowhere
        found = least_squares(
            lambda w: posed.at("drift", w, signals), w, jacobian, bounds, "dogbox", **tight
        )
    return np.asarray(found.x)


def _cheapen(posed: Posed, signals: Floats, w: Floats, at_rest: bool) -> Floats:
    drift, rows, cost = (_finite(posed, f"d_{name}", signals) for name in ("drift", "rows", "cost"))
    conditions = []
    if at_rest and (kept := independent_rows(drift(w))):
        lengths = np.linalg.norm(drift(w)[kept], axis=1)
        conditions.append(
            {
                "type": "eq",
                "fun": lambda w: posed.at("drift", w, signals)[kept] / lengths,
                "jac": lambda w: drift(w)[kept] / lengths[:, None],
            }
        )
    if at_rest and posed.rows.numel():
        conditions.append(
            {
                "type": "ineq",
                "fun": lambda w: ON_LIMIT / 100 - posed.at("rows", w, signals),
                "jac": lambda w: -rows(w),
            }
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = minimize(
            lambda w: posed.at("cost", w, signals).item(),
            w,
            jac=lambda w: cost(w).ravel(),
            method="SLSQP",
            bounds=Bounds(posed.low, posed.high),
            constraints=conditions,
            options={"ftol": 1e-14, "maxiter": 100},
        )
    return np.asarray(np.clip(found.x, posed.low, posed.high))


def _rests(posed: Posed, signals: Floats, w: Floats) -> bool:
    return bool(abs(posed.at("drift", w, signals)).max(initial=0) <= AT_REST)


def _candidates(posed: Posed, signals: Floats, start: Floats, thorough: bool) -> list[Floats]:
    if len(start) == 0:
        return [start]
    found, start = [], np.clip(start, posed.low, posed.high)
    for cheap_first in (True, False) if thorough else (False,):
        try:
            first = _cheapen(posed, signals, start, at_rest=False) if cheap_first else start
            if _rests(posed, signals, w := settle(posed, signals, first)):
                found.append(w)
                found.append(settle(posed, signals, _cheapen(posed, signals, w, at_rest=True)))
                costs = [posed.at("cost", each, signals).item() for each in found[-2:]]
                if abs(found[-1]).max() > _FAR and costs[1] < costs[0] - _FAR / 1e3:
                    return []  # the cost has no lowest value
        except (ValueError, np.linalg.LinAlgError):
            continue  # the model is not finite there
    return found


def cheapest(posed: Posed, signals: Floats, starts: list[Floats]) -> Floats | None:
    """z of the best that local searches from these values of z find; None if they find none.

    From a single start, it is the one nearby.
    """
    costs = []
    for start in starts:
        for w in _candidates(posed, signals, posed.unknowns(start), thorough=len(starts) > 1):
            cost = posed.at("cost", w, signals).item()
            sound = np.isfinite(cost) and np.isfinite(posed.at("d_drift", w, signals)).all()
            within = np.all(posed.at("rows", w, signals) <= ON_LIMIT) and np.all(abs(w) < _FAR)
            if sound and within and _rests(posed, signals, w):
                costs.append((cost, w))
    lowest = min((cost for cost, _ in costs), default=0.0)
    best = next((w for cost, w in costs if cost <= lowest + 1e-11 * (1 + abs(lowest))), None)
    return None if best is None else posed.at("z", best, signals)
