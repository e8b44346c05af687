"""The LQR's first weights, and its solution at the steady state."""

from functools import lru_cache

import numpy as np
import scipy.linalg

from metampc.arrays import Floats
from metampc.errors import InputError
from metampc.spec.data import Spec
from metampc.spec.givens import with_givens
from metampc.spec.symbolic import local_model, mirrored, operating_point, scales

_FLOOR = 1e-5
"""The smallest eigenvalue of Q and R, in typical costs per squared scale. Both need a Cholesky
factor, and a state that the cost ignores must still be brought to rest."""


@lru_cache(maxsize=8)
def _at_operating_point(spec: Spec) -> tuple[Floats, Floats]:
    spec = with_givens(spec)
    _, jacobian, _, hessian = local_model(spec)(*operating_point(spec))
    return jacobian.full(), np.nan_to_num(hessian.full(), nan=0, posinf=0, neginf=0)


def steady_linearisation(spec: Spec) -> tuple[Floats, Floats]:
    """A and B at the steady state, with nominal parameters and the signals at their means."""
    jacobian, _ = _at_operating_point(spec)
    return jacobian[:, : spec.nx].copy(), jacobian[:, spec.nx :].copy()


def initial_weights(spec: Spec) -> tuple[Floats, Floats]:
    """Q and R: the stage cost's Hessians at the steady state, made positive definite.

    The rate weights count as weights on the inputs.
    """
    _, hessian = _at_operating_point(spec)
    nx, scale, floor = spec.nx, scales(spec), _FLOOR * spec.cost_scale
    rate = np.diag([2 * entry.rate_weight for entry in spec.inputs])
    q = mirrored(hessian[:nx, :nx].copy(), scale[:nx], floor)
    return q, mirrored(hessian[nx:, nx:] + rate, scale[nx:], floor)


def steady_lqr(spec: Spec, q: Floats, r: Floats) -> tuple[Floats, Floats]:
    """S of the DARE and the gain K = (R + B'SB)^-1 B'SA; Q and zero without a steady state."""
    if spec.steady is None:
        return q, np.zeros((spec.nu, spec.nx))
    a, b = steady_linearisation(spec)
    sx, su = np.split(scales(spec), [spec.nx])
    a, b = a * sx / sx[:, None], b * su / sx[:, None]
    q, r = q * np.outer(sx, sx) / spec.cost_scale, r * np.outer(su, su) / spec.cost_scale
    try:
        s = scipy.linalg.solve_discrete_are(a, b, (q + q.T) / 2, (r + r.T) / 2)
        k = np.linalg.solve(r + b.T @ s @ b, b.T @ s @ a)
        stable = abs(np.linalg.eigvals(a - b @ k)).max() < 1 - 1e-9
    except (np.linalg.LinAlgError, ValueError):
        stable = False
    if not stable:
        raise InputError("no LQR with these weights stabilises the model at its steady state")
    return s * spec.cost_scale / np.outer(sx, sx), k * su[:, None] / sx


def gentle_gains(spec: Spec) -> list[Floats]:
    """Steady-state gains with ever dearer inputs, for a solver's first guess."""
    q, r = initial_weights(spec)
    gains = [steady_lqr(spec, q, r)[1]]
    for price in (10, 300):
        dearer = r + np.diag(price * spec.cost_scale / scales(spec)[spec.nx :] ** 2)
        try:
            gains.append(steady_lqr(spec, q, dearer)[1])
        except InputError:  # too gentle to move a mode off the unit circle
            gains.append(gains[-1])
    return gains[1:]
