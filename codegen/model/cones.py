"""The curvature of cones that are written with squares, such as fx**2 + fy**2 <= (mu * fz)**2.

Such a row is not a convex function, though its set is convex. Dropping its negative curvature
would make the cone look curved along its straight edges, and a solver would creep along them.
"""

import casadi as ca

from metampc.codegen.model.expressions import Expressions
from metampc.spec.data import Spec
from metampc.spec.symbolic import operating_point, split_terms

_TINY = 1e-6
"""Of the row's scale."""


def _cone_hessian(spec: Spec, model: Expressions, row: ca.SX, scale: float) -> ca.SX | None:
    """For |r|^2 - c^2: 2 R'(I - r r' / max(|r|^2, c^2)) R, where R is the Jacobian of r.

    Along the cone's surface that is the exact Hessian, and it is never indefinite.
    """
    z = ca.vertcat(model.x, model.u)
    terms = [(weight, term) for weight, term in split_terms(row, z) if ca.depends_on(term, z)]
    if len(terms) < 2 or any(term.op() != ca.OP_SQ for _, term in terms):
        return None
    weights = ca.Function("weights", [model.s, model.p], [ca.vertcat(*(w for w, _ in terms))])
    signs = weights(operating_point(spec)[2], model.parameter_values).full().ravel()
    if (signs < 0).sum() != 1:
        return None
    roots = [ca.sqrt(ca.fabs(weight)) * term.dep(0) for weight, term in terms]
    c = roots.pop(int(signs.argmin()))
    r = ca.vertcat(*roots)
    slopes = ca.jacobian(r, z)
    outward = slopes.T @ r
    size = ca.fmax(ca.sumsqr(r), c**2) + _TINY * scale
    return 2 * (slopes.T @ slopes - (outward / size) @ outward.T)


def cone_bending(spec: Spec, model: Expressions, slope: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The cones' Hessian in z under these slopes, and the sum of slope * g over the other rows."""
    hessian, others = ca.SX(spec.nx + spec.nu, spec.nx + spec.nu), ca.SX(0)
    for i, row in enumerate(spec.constraints):
        cone = _cone_hessian(spec, model, model.constraints[i], row.scale)
        if cone is None:
            others += slope[i] * model.constraints[i]
        else:
            hessian += ca.fmax(slope[i], 0) * cone
    return hessian, others
