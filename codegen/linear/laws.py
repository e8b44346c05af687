"""The finite-horizon LQR for every number of steps to go, and whether float can work with it."""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from metampc.arrays import Floats
from metampc.bundle.tuning import Tuning
from metampc.codegen.linear.form import LinearForm
from metampc.codegen.linear.rows import Row
from metampc.spec.data import Spec
from metampc.spec.symbolic import operating_point, scales

_OVERSHOOT_COUNTS = 10
"""A plant can be several scales out, in several states at once."""


@dataclass(frozen=True, eq=False)
class Law:
    """u = gain state + spread v, where v costs |v|^2 / 2 typical costs."""

    gain: Floats
    spread: Floats
    worth: float
    """The stage's discount at the longest horizon, over the typical cost."""

    @property
    def packed_spread(self) -> Floats:
        """Its upper triangle, column by column."""
        return self.spread.T[np.tril_indices(len(self.spread))]


def _numbers(form: LinearForm, tuning: Tuning, *matrices: ca.SX) -> list[Floats]:
    function = ca.Function("f", [form.model.p, form.rate_weight], list(matrices))
    values = function.call([form.model.parameter_values, tuning.rate_weights])
    return [value.full() for value in values]


def lqr_laws(spec: Spec, tuning: Tuning, form: LinearForm) -> list[Law] | None:
    """From one step to go upwards. None unless the cost is strictly convex in the inputs."""
    step, cost, value = _numbers(form, tuning, form.step, form.stage_hessian, form.terminal_hessian)
    size, laws = len(value), []
    for to_go in range(1, spec.n_max + 1):
        with np.errstate(all="ignore"):
            whole = cost + spec.discount * step.T @ value @ step
        worth = spec.discount ** (spec.n_max - to_go) / spec.cost_scale
        if not (np.isfinite(whole).all() and worth > 0):
            return None
        try:
            lower = np.linalg.cholesky(whole[size:, size:])
        except np.linalg.LinAlgError:
            return None
        gain = -cho_solve((lower, True), whole[size:, :size])
        value = whole[:size, :size] + whole[:size, size:] @ gain
        value = (value + value.T) / 2
        spread = solve_triangular(lower.T, np.eye(spec.nu)) / np.sqrt(worth)
        laws.append(Law(gain, spread, worth))
    return laws


def _free_optimum(
    spec: Spec, tuning: Tuning, form: LinearForm, step: Floats, laws: list[Law]
) -> Floats:
    """v where the cost's slope is that at the operating point, with each signal a scale away."""
    model, (x, u, s) = form.model, operating_point(spec)
    size, point = len(step), np.r_[x, u[: len(step) - spec.nx], u]
    slopes = ca.vertcat(*(ca.gradient(cost, form.point) for cost in (form.stage, model.terminal)))
    given = np.r_[point, s + [signal.scale for signal in spec.signals]]
    slopes = ca.substitute(slopes, ca.vertcat(form.point, model.s), ca.SX(given))
    slope, adjoint = _numbers(form, tuning, slopes)[0].reshape(2, -1)
    adjoint, parts = adjoint[:size], []
    for law in laws:
        whole = slope + spec.discount * step.T @ adjoint
        adjoint = whole[:size] + law.gain.T @ whole[size:]
        parts.append(-law.worth * law.spread.T @ whole[size:])
    return np.concatenate(parts[::-1])


def _condition(rows: Floats) -> float:
    """Of the rows' directions, or of their lengths if that is worse."""
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return float(max(np.linalg.cond(rows / lengths), lengths.max() / lengths.min()))


def rounding_gain(
    spec: Spec, tuning: Tuning, form: LinearForm, rows: list[Row], laws: list[Law]
) -> float:
    """How many times a solve can magnify a rounding error, at the longest horizon.

    It is large where the plant runs away while its inputs are held at their limits, and where
    inputs cost so little that the optimum without limits lies far beyond them.
    """
    step, normals = _numbers(form, tuning, form.step, ca.vertcat(*(row.normal for row in rows)))
    size, nu = len(step), spec.nu
    # The states, and then the rows' values, per unit of v and per scale of the first state.
    state = np.hstack([np.zeros((size, nu * len(laws))), np.diag(scales(spec)[:size])])
    responses = []
    for k, law in enumerate(reversed(laws)):
        u = law.gain @ state
        u[:, k * nu : (k + 1) * nu] += law.spread
        point = np.vstack([state, u])
        responses.append(normals @ point / [[row.scale] for row in rows])
        state = step @ point
    if not (np.isfinite(responses).all() and step[: spec.nx, size:].any()):
        return np.inf
    in_v, in_start = np.split(np.array(responses), [-size], axis=2)
    on_inputs = np.flatnonzero(normals[:, size:].any(axis=1))
    bounds = in_v[:, : 2 * nu : 2].reshape(-1, in_v.shape[2])
    conditions = (_condition(in_v[:, i]) for i in on_inputs if i >= 2 * nu)
    free = in_v @ _free_optimum(spec, tuning, form, step, laws)
    overshoot = max(abs(in_start[:, on_inputs]).max(), abs(free[:, on_inputs]).max())
    return float(max(_condition(bounds), *conditions, _OVERSHOOT_COUNTS * overshoot))
