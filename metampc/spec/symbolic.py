"""A problem's functions as CasADi expressions."""

import casadi as ca
import numpy as np

from metampc.arrays import Floats
from metampc.spec.data import Spec
from metampc.spec.distributions import mean


def symbols(spec: Spec) -> tuple[ca.SX, ca.SX, ca.SX]:
    """Fresh x, u and s."""
    return ca.SX.sym("x", spec.nx), ca.SX.sym("u", spec.nu), ca.SX.sym("s", spec.ns)


def transition(spec: Spec, x: ca.SX, u: ca.SX, s: ca.SX, p: ca.SX) -> ca.SX:
    """The state one step later: classical Runge-Kutta with the problem's substeps."""
    if spec.substeps == 0:
        return spec.dynamics(x, u, s, p)
    h = spec.dt / spec.substeps
    for _ in range(spec.substeps):
        k1 = spec.dynamics(x, u, s, p)
        k2 = spec.dynamics(x + h / 2 * k1, u, s, p)
        k3 = spec.dynamics(x + h / 2 * k2, u, s, p)
        k4 = spec.dynamics(x + h * k3, u, s, p)
        x = x + h / 6 * (k1 + k4) + h / 3 * (k2 + k3)
    return x


def local_model(spec: Spec) -> ca.Function:
    """(x, u, s) -> next state, [A B], and the stage cost's gradient and Hessian in (x, u).

    The parameters are nominal.
    """
    x, u, s = symbols(spec)
    z, p = ca.vertcat(x, u), ca.DM(spec.nominal_parameters)
    following = transition(spec, x, u, s, p)
    hessian, gradient = ca.hessian(spec.stage_cost(x, u, s, p), z)
    return ca.Function("f", [x, u, s], [following, ca.jacobian(following, z), gradient, hessian])


def mean_signals(spec: Spec) -> Floats:
    return np.array([mean(signal.value) for signal in spec.signals])


def operating_point(spec: Spec) -> tuple[Floats, Floats, Floats]:
    """x, u and s at the steady state, or where there is none at the mean start."""
    if spec.steady:
        return np.array(spec.steady.x), np.array(spec.steady.u), mean_signals(spec)
    x = np.array([mean(state.initial) for state in spec.states])
    return x, np.array([entry.initial for entry in spec.inputs]), mean_signals(spec)


def scales(spec: Spec) -> Floats:
    """Of (x, u)."""
    return np.array([entry.scale for entry in spec.states] + [entry.scale for entry in spec.inputs])


def steady_to_first_order(spec: Spec, s: ca.SX) -> ca.SX:
    """The steady x as an expression in the signals; zero where there is none."""
    if spec.steady is None:
        return ca.SX.zeros(spec.nx)
    return ca.SX(spec.steady.point(spec.steady.guess(s), s)[0])


def angle_centres(spec: Spec, x: ca.SX, s: ca.SX) -> ca.SX:
    """For each angle, the middle of the turn on which the problem is posed; 0 for other states.

    A cost such as (heading - reference)**2 is not periodic, so the turn matters.
    """
    u = ca.DM([entry.initial for entry in spec.inputs])
    cost = spec.stage_cost(x, u, s, ca.DM(spec.nominal_parameters))
    steady = steady_to_first_order(spec, s)
    centres = ca.SX.zeros(spec.nx)
    for i, state in enumerate(spec.states):
        if not state.angle:
            continue
        slope = ca.gradient(cost, x[i])
        curvature = ca.gradient(slope, x[i])
        if np.isfinite(state.bounds).all():
            centres[i] = sum(state.bounds) / 2
        elif curvature.is_constant() and float(curvature) > 0 and not _couples(slope, x, i):
            centres[i] = -ca.substitute(slope, x[i], ca.SX(0)) / curvature
        else:
            centres[i] = steady[i]
    return centres


def _couples(slope: ca.SX, x: ca.SX, index: int) -> bool:
    return any(ca.depends_on(slope, x[j]) for j in range(x.numel()) if j != index)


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
