"""A problem's functions as CasADi expressions."""

import casadi as ca
import numpy as np

from metampc.arrays import Floats
from metampc.spec.data import Spec
from metampc.spec.edges import softened
from metampc.spec.integrators import drift, transition
from metampc.spec.points import mean_signals, operating_point, scales, symbols

__all__ = [
    "drift",
    "local_model",
    "mean_signals",
    "mirrored",
    "operating_point",
    "scales",
    "split_terms",
    "steady_to_first_order",
    "symbols",
    "transition",
]


def local_model(spec: Spec) -> ca.Function:
    """(x, u, s) -> next state, [A B], and the stage cost's gradient and Hessian in (x, u).

    The parameters are nominal.
    """
    x, u, s = symbols(spec)
    z, p = ca.vertcat(x, u), ca.DM(spec.nominal_parameters)
    following = transition(spec, x, u, s, p)
    hessian, gradient = ca.hessian(softened(spec).stage_cost(x, u, s, p), z)
    return ca.Function("f", [x, u, s], [following, ca.jacobian(following, z), gradient, hessian])


def steady_to_first_order(spec: Spec, s: ca.SX) -> ca.SX:
    """The steady x as an expression in the signals; zero where there is none."""
    if spec.steady is None:
        return ca.SX.zeros(spec.nx)
    return ca.SX(spec.steady.point(spec.steady.guess(s), s)[0])


def split_terms(expression: ca.SX, z: ca.SX) -> list[tuple[ca.SX, ca.SX]]:
    """Pairs (weight, term) whose products add up to it; no weight depends on z."""
    terms: list[tuple[ca.SX, ca.SX]] = []
    pending = [(ca.SX(1), ca.SX(expression))]
    while pending:
        weight, node = pending.pop()
        operation = node.op()
        parts = [node.dep(i) for i in range(node.n_dep())]
        if len(terms) + len(pending) > 2000:  # shared sums can unfold without end
            terms.append((weight, node))
        elif operation in (ca.OP_ADD, ca.OP_SUB):
            sign = 1 if operation == ca.OP_ADD else -1
            pending += [(sign * weight, parts[1]), (weight, parts[0])]
        elif operation in (ca.OP_NEG, ca.OP_TWICE):
            pending.append(((-1 if operation == ca.OP_NEG else 2) * weight, parts[0]))
        elif operation == ca.OP_MUL and not ca.depends_on(parts[0], z):
            pending.append((weight * parts[0], parts[1]))
        elif operation in (ca.OP_MUL, ca.OP_DIV) and not ca.depends_on(parts[1], z):
            pending.append((ca.SX.binary(operation, weight, parts[1]), parts[0]))
        else:
            terms.append((weight, node))
    return terms


def mirrored(matrix: Floats, scale: Floats, floor: float = 0.0) -> Floats:
    """A symmetric matrix with its eigenvalues, in scaled variables, made at least `floor`.

    Negative ones change sign. A matrix that needs no change is returned as it is.
    """
    outer = np.outer(scale, scale)
    values, vectors = np.linalg.eigh(matrix * outer)
    if values.min() >= floor - 1e-12 * abs(values).max():
        return matrix
    changed = (vectors * np.maximum(abs(values), floor)) @ vectors.T
    return np.asarray((changed + changed.T) / 2 / outer)
