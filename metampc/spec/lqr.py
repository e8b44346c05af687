"""The LQR's first weights, and its solution at the steady state."""

import math
import warnings
from dataclasses import dataclass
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


@dataclass(frozen=True, eq=False)
class Regulator:
    """The LQR problem of x' = [A B] z with the cost z' H z, where z = (x, u).

    It is solved in scales, so that the units make no difference.
    """

    jacobian: Floats
    hessian: Floats
    scale: Floats
    """Of z."""
    cost_scale: float

    @classmethod
    def of(cls, spec: Spec, jacobian: Floats, q: Floats, r: Floats) -> "Regulator":
        zeros = np.zeros((len(q), len(r)))
        return cls(jacobian, np.block([[q, zeros], [zeros.T, r]]), scales(spec), spec.cost_scale)

    def _scaled(self) -> tuple[Floats, Floats, Floats]:
        """A, B and H."""
        nx, scale = len(self.jacobian), self.scale
        a, b = np.hsplit(self.jacobian * scale / scale[:nx, None], [nx])
        h = self.hessian * np.outer(scale, scale) / self.cost_scale
        return a, b, (h + h.T) / 2

    def solution(self) -> tuple[Floats, Floats] | None:
        """S of the DARE and the gain K of u = -K x; None where no LQR stabilises the model."""
        (a, b, h), nx = self._scaled(), len(self.jacobian)
        q, r, cross = h[:nx, :nx], h[nx:, nx:], h[:nx, nx:]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of a matrix that is nearly singular
                s = scipy.linalg.solve_discrete_are(a, b, q, r, s=cross if cross.any() else None)
            k = np.linalg.solve(r + b.T @ s @ b, b.T @ s @ a + cross.T)
            if not abs(np.linalg.eigvals(a - b @ k)).max() < 1 - 1e-9:
                return None
        except (np.linalg.LinAlgError, ValueError):
            return None
        sx, su = np.split(self.scale, [nx])
        return s * self.cost_scale / np.outer(sx, sx), k * su[:, None] / sx

    def cost_of(self, gain: Floats) -> float:
        """Of this gain, summed over starts that are one scale off in one state."""
        (a, b, h), nx = self._scaled(), len(self.jacobian)
        k = gain * self.scale[:nx] / self.scale[nx:, None]
        closed, z = a - b @ k, np.vstack([np.eye(nx), -k])
        if abs(np.linalg.eigvals(closed)).max() >= 1 - 1e-9:
            return math.inf
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return float(np.trace(scipy.linalg.solve_discrete_lyapunov(closed.T, z.T @ h @ z)))

    def stuck_state(self) -> int:
        """The state that is most of the unstable mode on which the inputs have the least hold."""
        a, b, _ = self._scaled()
        modes = [mode for mode in np.linalg.eigvals(a) if abs(mode) > 1 - 1e-6] or [1]
        tests = [np.linalg.svd(np.hstack([a - mode * np.eye(len(a)), b])) for mode in modes]
        return int(abs(min(tests, key=lambda test: test[1][-1])[0][:, -1]).argmax())


def steady_regulator(spec: Spec, q: Floats, r: Floats) -> Regulator:
    """At the steady state of the givens' means."""
    return Regulator.of(spec, _at_operating_point(spec)[0], q, r)


def steady_lqr(spec: Spec, q: Floats, r: Floats) -> tuple[Floats, Floats]:
    """S of the DARE and the gain K = (R + B'SB)^-1 B'SA; Q and zero without a steady state."""
    if spec.steady is None:
        return q, np.zeros((spec.nu, spec.nx))
    if not (solution := steady_regulator(spec, q, r).solution()):
        raise InputError("no LQR with these weights stabilises the model at its steady state")
    return solution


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
