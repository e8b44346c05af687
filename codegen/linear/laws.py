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


@dataclass(frozen=True, eq=False)
class Law:
    """u = gain state + spread v, where v costs |v|^2 / 2 typical costs."""

    gain: Floats
    spread: Floats
    worth: float
    """The stage's discount at the longest horizon, over the typical cost."""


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


def rounding_gain(
    spec: Spec, tuning: Tuning, form: LinearForm, rows: list[Row], laws: list[Law]
) -> float:
    """How many times a solve can magnify a rounding error, at the longest horizon.

    It is large where inputs cost next to nothing, and where the plant runs away while they are
    held at their limits.
    """
    step, normals = _numbers(form, tuning, form.step, ca.vertcat(*(row.normal for row in rows)))
    size, nu = len(step), spec.nu
    scales = np.array([e.scale for e in (*spec.states, *spec.inputs)][:size])
    state = np.hstack([np.zeros((size, nu * len(laws))), np.diag(scales)])  # in v and the start
    responses = []
    for k, law in enumerate(reversed(laws)):
        u = law.gain @ state
        u[:, k * nu : (k + 1) * nu] += law.spread
        point = np.vstack([state, u])
        responses.append(normals @ point / [[row.scale] for row in rows])
        state = step @ point
    on_inputs = [i for i, row in enumerate(rows) if not row.on_next and normals[i, size:].any()]
    in_v, in_start = np.split(np.array(responses), [-size], axis=2)
    if not (np.isfinite(responses).all() and step[: spec.nx, size:].any()):
        return np.inf
    groups = [in_v[:, : 2 * nu : 2], *(in_v[:, i] for i in on_inputs if i >= 2 * nu)]
    matrices = (group.reshape(-1, group.shape[-1]) for group in groups)
    conditions = (np.linalg.cond(m / np.linalg.norm(m, axis=1, keepdims=True)) for m in matrices)
    return float(max(*conditions, 10 * abs(in_start[:, on_inputs]).max()))
