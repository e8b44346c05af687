"""The size of each constraint, of which its default tolerance is a hundredth."""

import casadi as ca
import numpy as np

from metampc.arrays import Floats
from metampc.spec.data import Spec
from metampc.spec.edges import softened
from metampc.spec.symbolic import operating_point, scales, split_terms, symbols

TOLERANCE = 0.01
"""Of a hard limit, in its scales, where the problem gives none."""
_TIP = 0.005
"""How far a limit may be broken where its gradient vanishes, in the variables' scales."""


def _stated_limit(g: ca.SX, z: ca.SX) -> float:
    """The constant in g, such as 3 in `load <= 3`."""
    return abs(sum(float(w * t) for w, t in split_terms(g, z) if (w * t).is_constant()))


def _at_tip(local: ca.Function, z: Floats, scale: Floats, moves: float) -> float | None:
    """How fast g grows from a point where it is 0 and flat, such as the tip of a cone."""
    for _ in range(30):
        g, slope, bend = (part.full() for part in local(z))
        slope, bend = slope.ravel() * scale, bend * np.outer(scale, scale)
        if not np.isfinite(bend).all() or not np.isfinite(slope).all():
            return None
        if max(abs(g.item()), abs(slope).max()) < 1e-9 * moves:
            return float(abs(bend).max()) / 2 or None
        z = z - scale * np.linalg.lstsq(bend, slope)[0]
    return None


def row_scale(spec: Spec, index: int, state: int | None, moved: float) -> float:
    """How far g typically moves, but at most the limit itself, or else the room that it leaves.

    `state` is that of a bound, and `moved` is how far g moved in some rough responses.
    """
    x, u, s = symbols(spec)
    z, scale = ca.vertcat(x, u), scales(spec)
    *rest, signals = operating_point(spec)
    p = ca.DM(spec.nominal_parameters)
    written = softened(spec).constraint_values(x, u, s, p)[index]
    g = ca.substitute(written, s, ca.SX(signals)) if spec.ns else written
    bend, slope = ca.hessian(g, z)
    local = ca.Function("f", [z], [g, slope, bend])
    room, gradient, _ = (abs(part.full().ravel()) for part in local(np.concatenate(rest)))
    limit = _stated_limit(written, z)
    if state is not None:
        moves = spec.states[state].scale
    else:
        linear = np.nan_to_num(gradient * scale, posinf=0).max()
        moves = max(moved, linear / 10) or limit or 1.0
    if bend.nnz() and (curved := limit or _stated_limit(g, z)) > 1e-6 * moves:
        return float(min(moves, curved))  # such as the square of a small obstacle's radius
    if limit > 1e-4 * moves:
        least = 0.1 if spec.constraints[index].terminal else 0.01
        return float(np.clip(limit, least * moves, moves))
    if state is not None or spec.constraints[index].terminal:
        return moves
    if bend.nnz() and (growth := _at_tip(local, np.concatenate(rest), scale, moves)):
        return float(np.clip(growth * _TIP**2 / TOLERANCE, 1e-4 * moves, moves))
    return float(np.clip(room.item(), 0.1 * moves, moves)) if room > 1e-6 * moves else moves
