"""Positive semidefinite Hessians for costs that are written as plain expressions.

Terms of the form weight * residual**2 get the Gauss-Newton Hessian, and norms that of reweighted
least squares. What is left gets its exact Hessian, and the sum is made convex where it may not be.
Gradients are always exact, so none of this moves the optimum.
"""

from collections.abc import Callable

import casadi as ca
import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from metampc.arrays import Floats
from metampc.spec.integrators import tidied
from metampc.spec.symbolic import mirrored, split_terms

_TINY = 1e-9
_ROUNDING = 1e-5
"""Of a diagonal entry: more than a float loses of a pivot that is really 0."""
_LARGEST_FACTORISED = 12


def without_constants(cost: ca.SX, z: ca.SX) -> ca.SX:
    """Less the terms that z cannot change, which would only drown the rest in float32."""
    terms = split_terms(cost, z)
    kept = [weight * term for weight, term in terms if ca.depends_on(term, z)]
    return cost if len(kept) == len(terms) else sum(kept, ca.SX(0))


def _square(term: ca.SX) -> tuple[ca.SX, ca.SX] | None:
    """(factor, residual) if the term is factor * residual**2."""
    if term.op() == ca.OP_SQ:
        return ca.SX(1), term.dep(0)
    if term.op() == ca.OP_MUL:
        for square, factor in ((term.dep(0), term.dep(1)), (term.dep(1), term.dep(0))):
            if square.op() == ca.OP_SQ and factor.op() != ca.OP_SQ:
                return factor, square.dep(0)
    return None


def _gauss_newton(weight: ca.SX, term: ca.SX, z: ca.SX) -> ca.SX | None:
    """The Hessian of weight * term, if that is a square."""
    found = _square(term)
    if found is None or (weight.is_constant() and float(weight) < 0):
        return None
    slope = tidied(ca.jacobian(found[1], z))
    return 2 * ca.fabs(weight * found[0]) * (slope.T @ slope)


def _reweighted(weight: ca.SX, term: ca.SX, z: ca.SX) -> ca.SX | None:
    """The same for a norm, a ** power of a sum of squares a: that of its tangent in a.

    The tangent lies above the norm. Its exact Hessian is 0 along the radius, so steps overshoot.
    """
    is_power = term.op() in (ca.OP_POW, ca.OP_CONSTPOW) and term.dep(1).is_constant()
    power = float(term.dep(1)) if is_power else 0.5 * (term.op() == ca.OP_SQRT)
    if not 0 < power < 1 or (weight.is_constant() and float(weight) < 0):
        return None
    terms = [pair for pair in split_terms(term.dep(0), z) if ca.depends_on(pair[1], z)]
    parts = [part for pair in terms if (part := _gauss_newton(*pair, z)) is not None]
    if not parts or len(parts) < len(terms):
        return None
    return power * ca.fabs(weight) * term / term.dep(0) * sum(parts, ca.SX(z.numel(), z.numel()))


def cost_hessian(cost: ca.SX, z: ca.SX, scale: Floats, cost_scale: float) -> ca.SX:
    """`scale` is that of z."""
    squares, rest = ca.SX(z.numel(), z.numel()), ca.SX(0)
    for weight, term in split_terms(cost, z):
        hessian = _gauss_newton(weight, term, z)
        hessian = _reweighted(weight, term, z) if hessian is None else hessian
        if hessian is None:
            rest += weight * term
        else:
            squares += hessian
    exact = ca.sparsify(tidied(ca.hessian(rest, z)[0]))
    return convexified(squares + exact, scale / np.sqrt(cost_scale), doubtful=exact)


def convexified(matrix: ca.SX, scale: Floats, doubtful: ca.SX | None = None) -> ca.SX:
    """Makes each independent block positive semidefinite, unless `doubtful` has no part in it.

    A cost's negative curvature changes sign, which keeps steps short where it is concave. Without
    `doubtful` it is dropped: a constraint that bends away only leaves more room.
    """
    lift = (lambda pivot: ca.fmax(pivot, 0)) if doubtful is None else ca.fabs
    result = ca.SX(ca.sparsify(matrix))
    suspect = ca.DM.ones((result if doubtful is None else doubtful).sparsity()).full().any(axis=0)
    count, labels = connected_components(ca.DM.ones(result.sparsity()).full(), directed=False)
    for label in range(count):
        members = np.flatnonzero(labels == label).tolist()
        if not suspect[members].any():
            continue
        block, sizes = result[members, members], scale[members]
        if block.is_constant():
            result[members, members] = ca.sparsify(ca.DM(mirrored(ca.DM(block).full(), sizes)))
        elif len(members) == 1:
            result[members, members] = lift(block)
        else:
            added = _diagonal_to_add(block * np.outer(sizes, sizes), suspect[members], lift)
            result[members, members] = block + ca.diag(added / sizes**2)
    return result


def _diagonal_to_add(
    block: ca.SX, suspect: NDArray[np.bool_], lift: Callable[[ca.SX], ca.SX]
) -> ca.SX:
    """Next to zero for a positive semidefinite block. Its rows that are not `suspect` are so."""
    size, diagonal = block.shape[0], ca.diag(block)
    if size > _LARGEST_FACTORISED:  # Gershgorin's discs: blunter, but not cubic in the size
        return ca.fmax(ca.sum2(ca.fabs(block - ca.diag(diagonal))) - diagonal, 0)
    order = np.argsort(suspect, kind="stable").tolist()
    block, added = block[order, order], []
    for index in order[: size - suspect.sum()]:
        added.append(_ROUNDING * diagonal[index] + _TINY)
        column = block[1:, 0]
        block = block[1:, 1:] - (column / (block[0, 0] + added[-1])) @ column.T
    return ca.vertcat(*added, _modified_cholesky(block, lift))[np.argsort(order).tolist()]


def _modified_cholesky(block: ca.SX, lift: Callable[[ca.SX], ca.SX]) -> ca.SX:
    """What that of Gill, Murray and Wright adds to the diagonal."""
    size, diagonal = block.shape[0], ca.diag(block)
    beside = ca.mmax(ca.fabs(block - ca.diag(diagonal))) / np.sqrt(max(size**2 - 1, 1))
    bound = ca.fmax(ca.mmax(ca.fabs(diagonal)), beside) + _TINY
    added = []
    for _ in range(size - 1):
        column = block[1:, 0]
        pivot = ca.fmax(lift(block[0, 0]), ca.mmax(column**2) / bound) + _TINY
        added.append(pivot - block[0, 0])
        block = block[1:, 1:] - (column / pivot) @ column.T
    return ca.vertcat(*added, lift(block) - block)
