"""The rows of g in the form that an SQP step needs: with a slope and a curvature that lead on."""

import casadi as ca
import numpy as np

from metampc.arrays import Floats
from metampc.codegen.model.expressions import Expressions
from metampc.spec.data import Spec
from metampc.spec.symbolic import operating_point, split_terms

_ROUNDED_TIP = 0.01
"""Of the root of the tolerance."""


def typical_value(spec: Spec, model: Expressions, expression: ca.SX) -> float:
    """At the operating point."""
    function = ca.Function("f", [model.x, model.u, model.s, model.p], [expression])
    return float(function(*operating_point(spec), model.parameter_values))


def _cone(spec: Spec, model: Expressions, row: ca.SX) -> tuple[ca.SX, ca.SX] | None:
    """(a, r) if the row is a - r**2, where a is a sum of squares. r is typically positive."""
    terms = [
        (weight, term)
        for weight, term in split_terms(row, ca.vertcat(model.x, model.u))
        if not (weight * term).is_zero()
    ]
    if len(terms) < 2 or any(term.op() != ca.OP_SQ for _, term in terms):
        return None
    terms.sort(key=lambda pair: typical_value(spec, model, pair[0]))
    (weight, square), *others = terms
    if not typical_value(spec, model, weight) < 0 < typical_value(spec, model, others[0][0]):
        return None
    radius = ca.sqrt(ca.fabs(weight)) * square.dep(0)
    squares = sum((ca.fabs(weight) * term for weight, term in others), ca.SX(0))
    return squares, -radius if typical_value(spec, model, radius) < 0 else radius


def has_cones(spec: Spec, model: Expressions) -> bool:
    return any(_cone(spec, model, row) for row in ca.vertsplit(model.constraints))


def posed_row(spec: Spec, model: Expressions, index: int) -> ca.SX:
    """The row itself, but for a cone that is written with squares.

    At r = 0, a - r**2 has no slope in r, so a plan would never leave the tip. It gets the slope of
    (sqrt(a) - |r|) * (sqrt(a) + |r|) with the second factor held still, which `floor` does.
    """
    row, limit = model.constraints[index], spec.constraints[index]
    cone = None if limit.terminal or limit.soft_weight else _cone(spec, model, row)
    if cone is None:
        return row
    (squares, radius), near = cone, np.sqrt(limit.tolerance)
    norm = squares / ca.sqrt(squares + (_ROUNDED_TIP * near) ** 2)
    radius = ca.if_else(radius < 0, -radius, radius)
    grain = 1e-9 * near
    return (norm - radius) * ca.fmax(ca.floor((norm + radius) / grain) * grain, near)


def bending(row: ca.SX, z: ca.SX, scale: Floats) -> ca.SX:
    """The Hessian of a row, but of one that may bend both ways only the part along the limit.

    Made convex as it is, it would get curvature where it has none, and the iterates would creep.
    """
    hessian, slope = (ca.sparsify(part) for part in ca.hessian(row, z))
    if hessian.is_constant():
        values = np.linalg.eigvalsh(ca.DM(hessian).full() * np.outer(scale, scale))
        if min(values[-1], -values[0]) <= 1e-9 * abs(values).max():
            return hessian
    normal = slope * scale**2
    along = ca.SX.eye(z.numel()) - normal @ slope.T / (ca.dot(normal, slope) + 1e-200)
    return along.T @ hessian @ along
