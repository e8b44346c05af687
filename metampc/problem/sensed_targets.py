"""Centring the cost on the steady state, so that an estimate leaves no lasting offset.

A right estimate is not enough. A price on the input that holds a load makes it cheaper to stay
off the target, and so does a short horizon. With the cost's slope at the steady state taken away,
that state is the cheapest of all, and every horizon comes to rest there.
"""

from dataclasses import replace

import casadi as ca
import numpy as np
import scipy.linalg

from metampc.arrays import Floats
from metampc.spec.data import Parameter, Spec
from metampc.spec.distributions import draw
from metampc.spec.edges import softened
from metampc.spec.givens import live_parameters, unused_name, with_givens, with_parameters
from metampc.spec.graph import Graph
from metampc.spec.lqr import steady_linearisation
from metampc.spec.symbolic import local_model, operating_point, scales, split_terms, symbols

_TIE_BREAK = 1e-3
"""What is left of the inputs' price, where several equilibria meet the target."""
_NO_OFFSET = 1e-5
"""In scales."""
_PROBES, _NEWTON_STEPS = 6, 8


def _bowl(spec: Spec) -> Floats | None:
    """The stage cost's Hessian in scales, if it has a lowest point that the states matter to.

    An economic cost has none: its slope is what it is about.
    """
    seen, scale = with_givens(spec), scales(spec)
    _, _, slope, hessian = (part.full() for part in local_model(seen)(*operating_point(seen)))
    slope, hessian = slope.ravel() * scale, hessian * np.outer(scale, scale)
    if not np.isfinite(hessian).all() or not hessian[: spec.nx].any():
        return None
    size = abs(hessian).max()
    unmatched = slope - hessian @ np.linalg.pinv(hessian, 1e-12) @ slope
    convex = np.linalg.eigvalsh(hessian).min() >= -1e-9 * size
    return hessian if convex and abs(unmatched).max() <= 1e-9 * size else None


def without_effort(spec: Spec) -> Spec:
    """The problem whose cheapest equilibrium is the target: the inputs' own terms do not count."""
    if _bowl(spec) is None:
        return spec
    (x, u, s), p = symbols(spec), ca.SX.sym("p", len(spec.parameters))
    tracking, effort = ca.SX(0), ca.SX(0)
    for weight, term in split_terms(ca.SX(spec.stage_cost(x, u, s, p)), ca.vertcat(x, u)):
        if ca.depends_on(term, u) and not ca.depends_on(term, x):
            effort += weight * term
        else:
            tracking += weight * term
    aimed = replace(spec, stage_cost=Graph.of([x, u, s, p], [tracking]))
    hessian, scale = _bowl(aimed), scales(spec)
    if effort.is_zero() or hessian is None:
        return spec
    a, b = steady_linearisation(spec)
    drift = np.hstack([a - np.eye(spec.nx), b]) * scale / scale[: spec.nx, None]
    free = scipy.linalg.null_space(drift, 1e-10)
    if np.linalg.matrix_rank(free.T @ hessian @ free, 1e-9 * abs(hessian).max()) == free.shape[1]:
        return aimed
    return replace(spec, stage_cost=Graph.of([x, u, s, p], [tracking + _TIE_BREAK * effort]))


def cost_slopes(spec: Spec, x: ca.SX, u: ca.SX, s: ca.SX, p: ca.SX) -> ca.SX:
    """The stage cost's gradient in (x, u), then the terminal cost's in x."""
    costs = softened(spec)
    stage = ca.gradient(ca.SX(costs.stage_cost(x, u, s, p)), ca.vertcat(x, u))
    return ca.vertcat(stage, ca.gradient(ca.SX(costs.terminal_cost(x, s, p)), x))


def _steady_points(spec: Spec) -> list[tuple[Floats, Floats, Floats]]:
    """For drawn signals, and parameters somewhat off their nominal values."""
    steady, rng, live = spec.steady, np.random.default_rng(0), live_parameters(spec)
    assert steady is not None
    w, givens = (ca.SX.sym("v", size) for size in steady.residual.inputs)
    residual = ca.SX(steady.residual(w, givens))
    system = ca.Function("f", [w, givens], [residual, ca.jacobian(residual, w)])
    points = []
    for _ in range(_PROBES):
        values = [draw(signal.value, rng) for signal in spec.signals]
        s = np.array(values + [e.value + e.scale * rng.uniform(-0.3, 0.3) for e in live])
        found = steady.guess(s).full()
        for _ in range(_NEWTON_STEPS if found.size else 0):
            miss, jacobian = (np.nan_to_num(m.full(), posinf=0, neginf=0) for m in system(found, s))
            found = found - np.linalg.lstsq(jacobian, miss)[0]
        x, u = (part.full().ravel() for part in steady.point(found, s))
        points.append((x, u, s))
    return points


def _slope_sizes(spec: Spec) -> dict[int, float]:
    """For the entries of `cost_slopes` that would cause an offset, the slope a scale away."""
    seen, scale = with_givens(spec), np.append(scales(spec), scales(spec)[: spec.nx])
    x, u, s = symbols(seen)
    slopes = cost_slopes(seen, x, u, s, ca.DM(seen.nominal_parameters))
    own = ca.vertsplit(ca.vertcat(x, u, x))
    bends = [ca.jacobian(slope, z) for slope, z in zip(ca.vertsplit(slopes), own, strict=True)]
    function = ca.Function("f", [x, u, s], [ca.horzcat(slopes, ca.vertcat(*bends))])
    values = np.nan_to_num(
        [function(*at).full() for at in _steady_points(spec)], posinf=0, neginf=0
    )
    largest, curvature = abs(values).max(axis=0).T
    sizes = curvature * scale
    needed = (largest > _NO_OFFSET * sizes) & (sizes > 0)
    return {int(i): float(f"{max(sizes[i], largest[i]):.3g}") for i in np.flatnonzero(needed)}


def with_centring(spec: Spec) -> Spec:
    """With a term -slope * z for each state or input z that needs one; the estimator sets them.

    Their nominal value is 0, which leaves the score as it was written.
    """
    estimates = any(entry.estimated for entry in spec.parameters)
    if spec.steady is None or not estimates or _bowl(spec) is None:
        return spec
    names = [entry.name for entry in spec.states] + [entry.name for entry in spec.inputs]
    names += [f"last_{entry.name}" for entry in spec.states]
    sizes = _slope_sizes(spec)
    for index, size in sizes.items():
        name, text = unused_name(spec, f"slope_{names[index]}"), "of the cost, at the steady state"
        added = Parameter(name, text, 0.0, 0.0, False, None, scale=size, slope_of=index)
        spec = with_parameters(spec, (added,))
    (x, u, s), p = symbols(spec), ca.SX.sym("p", len(spec.parameters))
    z = ca.vertcat(x, u, x)
    costs = [ca.SX(spec.stage_cost(x, u, s, p)), ca.SX(spec.terminal_cost(x, s, p))]
    for place, index in enumerate(sizes, len(spec.parameters) - len(sizes)):
        costs[index >= spec.nx + spec.nu] -= p[place] * z[index]
    return replace(
        spec,
        stage_cost=Graph.of([x, u, s, p], costs[:1]),
        terminal_cost=Graph.of([x, s, p], costs[1:]),
    )
