"""Typical sizes of states, inputs, constraints and cost, in whatever units the problem uses.

They come from rough closed-loop responses, which do not depend on the units. The solvers measure
tolerances, regularisation and penalties in them, and the guard its deviation.
"""

import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from metampc.arrays import Floats
from metampc.episodes.drawn import draw_episodes
from metampc.spec.data import Range, Spec
from metampc.spec.distributions import Value, mean, spread
from metampc.spec.edges import softened
from metampc.spec.symbolic import (
    local_model,
    mirrored,
    operating_point,
    scales,
    symbols,
    transition,
)

_SAMPLES = 8
_MAX_STEPS = 50


@dataclass(frozen=True, eq=False)
class Sizes:
    """An entry is 0 where the responses say nothing of it."""

    states: Floats
    inputs: Floats
    constraints: Floats
    cost: float
    visited: tuple[tuple[Floats, Floats, Floats], ...]
    """Some (x, u, s) along the responses."""


def half_width(*ranges: Range) -> float:
    return min((high - low) / 2 for low, high in ranges)


def first_size(value: Value, *ranges: Range) -> float:
    """A size from the declaration alone."""
    if size := max(spread(value), abs(mean(value))):
        return min(size, half_width(*ranges))
    ends = [abs(end) for ends in ranges for end in ends if end and math.isfinite(end)]
    return min(ends, default=1.0)


def _policy(
    spec: Spec, model: list[Floats], x: Floats, steps: int
) -> tuple[Floats, Floats, Floats]:
    """Feedforwards and gains for the linear-quadratic model at x, and the inputs' curvature."""
    following, jacobian, gradient, hessian = (np.nan_to_num(m, posinf=0, neginf=0) for m in model)
    nx, scale = spec.nx, scales(spec)
    hessian = mirrored(hessian, scale)
    hessian[nx:, nx:] += np.diag([2 * entry.rate_weight for entry in spec.inputs])
    drift, value, slope = following.ravel() - x, hessian[:nx, :nx], gradient[:nx, 0]
    steps_u, gains = np.zeros((steps, spec.nu)), np.zeros((steps, spec.nu, nx))
    curvature = np.zeros(spec.nu)
    for k in reversed(range(steps)):
        h = hessian + jacobian.T @ value @ jacobian
        g = gradient.ravel() + jacobian.T @ (slope + value @ drift)
        if not np.isfinite(h).all():
            break
        curvature = np.maximum(np.diag(h)[nx:], 0)
        unit = 1 / np.sqrt(np.where(curvature > 0, curvature, 1))
        inverse = np.linalg.pinv(h[nx:, nx:] * np.outer(unit, unit), 1e-8) * np.outer(unit, unit)
        steps_u[k], gains[k] = -inverse @ g[nx:], -inverse @ h[nx:, :nx]
        value, slope = h[:nx, :nx] + h[:nx, nx:] @ gains[k], g[:nx] + h[:nx, nx:] @ steps_u[k]
        value = (value + value.T) / 2
    return steps_u, gains, curvature


def _responder(spec: Spec, steps: int) -> ca.Function:
    """(x0, feedforwards, gains, x0 again, s) -> states, inputs, costs and constraints."""
    x, u, s = symbols(spec)
    gain, origin = ca.SX.sym("gain", spec.nu, spec.nx), ca.SX.sym("origin", spec.nx)
    low, high = np.array([entry.bounds for entry in spec.inputs]).T
    p, mended = ca.DM(spec.nominal_parameters), softened(spec)
    applied = ca.fmin(ca.fmax(u + gain @ (x - origin), low), high)
    results = [transition(spec, x, applied, s, p), applied, mended.stage_cost(x, applied, s, p)]
    results.append(mended.constraint_values(x, applied, s, p))
    return ca.Function("f", [x, u, gain, origin, s], results).mapaccum(steps)


def _steps_in_hand(spec: Spec, x: Floats, x0: Floats) -> int:
    """Of a response, before an unstable mode that the inputs cannot hold runs away."""
    away = abs(x - x0[:, None]) / scales(spec)[: spec.nx, None]
    steps = away.shape[1]
    exponential = away[:, -1] > 30 * away[:, : steps // 2].max(axis=1)
    gone = (away[exponential] > 10).any(axis=0)
    return max(int(gone.argmax()), 1) if gone.any() else steps


def measure_sizes(spec: Spec) -> Sizes:
    """From drawn starts, takes one line-searched step of iterative LQR, and looks at the result."""
    steps, p = min(max(spec.n_max, 10), _MAX_STEPS), spec.nominal_parameters
    model, respond = local_model(spec), _responder(spec, steps)
    episodes = draw_episodes(spec, _SAMPLES, purpose="training")
    _, resting, _ = operating_point(spec)
    states, inputs, rows, costs, curvatures, visited = [], [], [], [], [], []
    for x0, s in zip(episodes.initial, episodes.signals[:, 0], strict=True):
        local = [part.full() for part in model(x0, resting, s)]
        feedforward, gains, curvature = _policy(spec, local, x0, steps)
        tried = [
            [
                part.full()
                for part in respond(
                    x0, (resting + a * feedforward).T, b * np.hstack(list(gains)), x0, s
                )
            ]
            for a, b in ((1, 1), (0.5, 1), (0.25, 1), (0.1, 1), (0.01, 1), (0, 0))
        ]
        tried = [run for run in tried if all(np.isfinite(part).all() for part in run)]
        if not tried:
            continue
        best = min(tried, key=lambda run: run[2].sum())
        x, u, cost, g = (part[:, : _steps_in_hand(spec, best[0], x0)] for part in best)
        excursion, lowest = abs(x - x0[:, None]).max(axis=1), cost.min()
        if spec.steady:
            target, holding = spec.steady.point(spec.steady.guess(s), s)
            excursion = np.fmax(excursion, abs(target.full().ravel() - x0))
            lowest = np.fmin(lowest, float(spec.stage_cost(target, holding, s, p)))
        states.append(excursion)
        inputs.append(abs(u - resting[:, None]).max(axis=1))
        rows.append(np.ptp(g, axis=1))
        costs.append(cost.mean() - lowest)
        curvatures.append(curvature)
        visited.append((x0, u[:, 0], s))
        if u.shape[1] > steps // 3 + 1:
            visited.append((x[:, steps // 3], u[:, steps // 3 + 1], s))
    if not states:
        return Sizes(np.zeros(spec.nx), np.zeros(spec.nu), np.zeros(len(spec.constraints)), 0, ())

    cost, curvature = float(np.quantile(costs, 0.75)), np.median(curvatures, axis=0)
    # An input that these responses hardly use still has a size: that which costs a typical cost.
    priced = np.sqrt(2 * cost / np.where(curvature > 0, curvature, np.inf))
    widths = np.array([half_width(entry.bounds) for entry in spec.inputs])
    input_sizes = np.minimum(np.maximum(np.quantile(inputs, 0.75, axis=0), priced), widths)
    input_sizes = np.where((input_sizes == 0) & np.isfinite(widths), widths, input_sizes)
    reach = _reach(spec, model, input_sizes)
    declared = [
        max(spread(e.initial), 3 * e.process_noise, abs(mean(e.push)) + spread(e.push))
        for e in spec.states
    ]
    state_sizes = np.maximum(np.quantile(states, 0.75, axis=0), np.maximum(reach, declared))
    return Sizes(state_sizes, input_sizes, np.quantile(rows, 0.75, axis=0), cost, tuple(visited))


def _reach(spec: Spec, model: ca.Function, input_sizes: Floats) -> Floats:
    """How far a third of each input's size moves each state within three steps."""
    jacobian = np.nan_to_num(model(*operating_point(spec))[1].full(), posinf=0, neginf=0)
    a, b = jacobian[:, : spec.nx], jacobian[:, spec.nx :] * input_sizes / 3
    a = a / max(abs(np.linalg.eigvals(a)).max() / 2, 1)  # feedback would hold a violent mode
    return np.asarray(abs(np.hstack([b, b + a @ b, b + a @ (b + a @ b)])).max(axis=1))
