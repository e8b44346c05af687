"""terminal="lqr": the cost to go of the steady state's LQR, as an expression in the givens.

Near the steady state xs it is  V(x) = l'(x - xs) + (x - xs)' S (x - xs) / 2.  The slope l is that
of the stage cost along the closed loop, and is not 0 where holding the steady state has a price.
"""

import itertools
import math

import casadi as ca
import numpy as np

from metampc.arrays import Floats
from metampc.errors import InputError
from metampc.problem.steady.posing import stage_cost
from metampc.problem.steady.reach import Reach, corners
from metampc.problem.steady.schedule import linearisations
from metampc.spec.data import Spec
from metampc.spec.dependence import dependence
from metampc.spec.lqr import Regulator
from metampc.spec.symbolic import local_model, mirrored, operating_point, scales

_NEWTON_STEPS = 6
_SMALL = 6
"""With more unknowns, Newton's method keeps the Jacobian of the givens' means."""
_FLOORS = (1e-9, 1e-5)
"""Of the weights' eigenvalues, in typical costs per squared scale: the first that will do."""
_VARIES = 0.05
"""S follows a given that changes it by this share."""
_MOST_FOLLOWED = 4


def _cost_to_go(spec: Spec, jacobian: Floats, hessian: Floats) -> tuple[Floats, Floats] | None:
    """S, and the matrix that turns the stage cost's gradient in (x, u) into l."""
    nx, nu, scale = spec.nx, spec.nu, scales(spec)
    rate = np.diag([2 * entry.rate_weight for entry in spec.inputs])
    # The previous input v joins the state, in the order (x, v, u), to carry the rate weights.
    v, u = slice(nx, nx + nu), slice(nx + nu, None)
    places = np.r_[:nx, nx + nu : nx + 2 * nu]
    step, weights = np.zeros((nx + nu, nx + 2 * nu)), np.zeros((nx + 2 * nu, nx + 2 * nu))
    step[:nx, places], step[v, u] = jacobian, np.eye(nu)
    step *= math.sqrt(spec.discount)
    changes = np.pad(np.kron([[1, -1], [-1, 1]], rate), (nx, 0))
    for floor in _FLOORS:
        weights[np.ix_(places, places)] = mirrored(hessian, scale, floor * spec.cost_scale)
        regulator = Regulator(step, weights + changes, np.r_[scale, scale[nx:]], spec.cost_scale)
        if solution := regulator.solution():
            break
    else:
        return None
    value, gain = solution
    closed = math.sqrt(spec.discount) * (step[:, : nx + nu] - step[:, u] @ gain)
    slope = np.linalg.solve(np.eye(nx + nu) - closed.T, np.hstack([np.eye(nx + nu, nx), -gain.T]))
    # A terminal cost does not know v, so it takes the best.
    unit = np.outer(scale[nx:], scale[nx:])
    best = value[:nx, v] @ (np.linalg.pinv(value[v, v] * unit, 1e-10) * unit) * bool(rate.any())
    return value[:nx, :nx] - best @ value[v, :nx], slope[:nx]


def _steady_state(reach: Reach, probes: list[Floats]) -> ca.SX:
    """z in the givens: the guess, and as many Newton steps as the probes need."""
    system, s = reach.system, reach.system.s
    w = ca.SX(reach.steady.guess(s))
    known = [(signals, z) for signals in probes if (z := reach.allowed(signals)) is not None]
    local = ca.Function("f", [system.w, s], [system.residual, system.z])
    slopes = ca.Function("f", [system.w, s], [ca.jacobian(system.residual, system.w)])
    centre = operating_point(reach.spec)[2]
    usual = np.nan_to_num(slopes(reach.steady.guess(centre), centre).full(), posinf=0, neginf=0)
    for _ in range(_NEWTON_STEPS if w.numel() else 0):
        residual, z = local(w, s)
        found = ca.Function("f", [s], [z])
        if all(np.all(abs(found(at).full().ravel() - z) < 1e-4 * reach.scale) for at, z in known):
            break
        if w.numel() <= _SMALL:
            step = ca.solve(slopes(w, s), residual)
        else:
            step = ca.sparsify(ca.DM(np.linalg.pinv(usual)), 1e-12) @ residual
        # Where there is no steady state, a step may make things worse, or not be finite.
        whole, part = (w - share * step for share in (1, 0.25))
        better = [ca.sumsqr(local(trial, s)[0]) <= ca.sumsqr(residual) for trial in (whole, part)]
        w = ca.if_else(better[0], whole, ca.if_else(better[1], part, w))
    return ca.SX(local(w, s)[1])


def _root(spec: Spec, value: Floats) -> Floats:
    """The upper triangular R with R'R = S, in scales and typical costs."""
    scale = scales(spec)[: spec.nx]
    scaled = value * np.outer(scale, scale) / spec.cost_scale
    floor = 1e-12 * (abs(scaled).max() or 1.0)
    return np.asarray(np.linalg.cholesky(mirrored(scaled, np.ones(spec.nx), 10 * floor)).T)


def _roots(reach: Reach, probes: list[Floats]) -> list[tuple[Floats, Floats]]:
    found = (
        (signals, _cost_to_go(reach.spec, jacobian, hessian))
        for signals, jacobian, hessian in linearisations(reach, iter(probes))
    )
    return [(signals, _root(reach.spec, result[0])) for signals, result in found if result]


def _following_root(reach: Reach, nominal: Floats, ranges: tuple[Floats, Floats]) -> ca.SX:
    """R in the givens: a quadratic in those that move it, which is held beyond their ranges."""
    (low, high), centre = ranges, operating_point(reach.spec)[2]
    effects = np.zeros(len(centre))
    for index in np.flatnonzero(high > low):
        ends = [np.where(np.arange(len(centre)) == index, end, centre) for end in ranges]
        gaps = [np.linalg.norm(root - nominal) for _, root in _roots(reach, ends)]
        effects[index] = 2 * max(gaps, default=0) / np.linalg.norm(nominal)
    followed = [int(i) for i in np.argsort(-effects)[:_MOST_FOLLOWED] if effects[i] > _VARIES]
    if not followed:
        return ca.SX(ca.sparsify(ca.DM(nominal), 1e-12))
    s, rng = reach.system.s, np.random.default_rng(0)
    t = [(ca.fmin(ca.fmax(s[i], low[i]), high[i]) - centre[i]) / (high - low)[i] for i in followed]
    terms = [*t, *(a * b for a, b in itertools.combinations_with_replacement(t, 2))]
    basis = ca.Function("f", [s], [ca.vertcat(*terms)])
    varied = np.isin(np.arange(len(centre)), followed)
    probes = [np.where(varied, rng.uniform(low, high), centre) for _ in range(8 * len(terms))]
    samples = _roots(reach, probes)
    matrix = np.array([basis(at).full().ravel() for at, _ in samples]).reshape(-1, len(terms))
    changes = np.array([(root - nominal).ravel() for _, root in samples]).reshape(-1, nominal.size)
    factors = np.linalg.solve(matrix.T @ matrix + 1e-6 * np.eye(len(terms)), matrix.T @ changes)
    root = ca.SX(ca.DM(nominal))
    for term, factor in zip(terms, factors, strict=True):
        root += term * ca.sparsify(ca.DM(factor.reshape(nominal.shape)), 1e-9)
    return root


def _is_periodic(reach: Reach, cost: ca.SX, index: int) -> bool:
    """Whether the stage cost is the same one turn of this state further."""
    function = ca.Function("f", [reach.resting.z, reach.resting.s], [cost])
    *rest, signals = operating_point(reach.spec)
    z = np.concatenate(rest) + 0.1 * reach.scale
    turned = z + math.tau * (np.arange(len(z)) == index)
    return math.isclose(float(function(z, signals)), float(function(turned, signals)), rel_tol=1e-6)


def lqr_terminal(reach: Reach, ranges: tuple[Floats, Floats]) -> ca.Function:
    """(x, givens) -> V. `ranges` are the givens' lowest and highest values."""
    spec, z, s, (low, high) = reach.spec, reach.resting.z, reach.resting.s, ranges
    _, jacobian, _, hessian = (m.full() for m in local_model(spec)(*operating_point(spec)))
    found = _cost_to_go(spec, jacobian, np.nan_to_num(hessian, posinf=0, neginf=0))
    if found is None:
        raise InputError('terminal="lqr" needs an LQR, and none stabilises the steady state')
    steady = _steady_state(reach, [*corners((low + high) / 2, (high - low) / 2)])
    cost = stage_cost(spec, z, s)
    gradient = ca.substitute(ca.gradient(cost, z), z, ca.densify(steady))
    error = z[: spec.nx] - steady[: spec.nx]
    for i, state in enumerate(spec.states):
        if state.angle and _is_periodic(reach, cost, i):
            error[i] -= math.tau * ca.floor(error[i] / math.tau + 0.5)
    root = _following_root(reach, _root(spec, found[0]), ranges)
    value = ca.sumsqr(root @ (error / reach.scale[: spec.nx])) / 2
    if dependence(gradient, s).any() or not gradient.is_zero():
        value += ca.dot(ca.DM(found[1]) @ gradient, error)
    return ca.Function("f", [z[: spec.nx], s], [spec.cost_scale * value])
