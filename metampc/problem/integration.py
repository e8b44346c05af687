"""Choosing the model's integrator: the cheapest that is stable, and within 0.2% of a scale."""

import itertools
import math
import warnings
from dataclasses import replace
from functools import cache

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp

from metampc.arrays import Floats
from metampc.errors import InputError
from metampc.spec.data import Spec
from metampc.spec.edges import held
from metampc.spec.integrators import constant_slope, rates, transition
from metampc.spec.limits import MAX_OPERATIONS
from metampc.spec.points import operating_point, scales, symbols

Point = tuple[Floats, Floats, Floats]

_ACCURACY = 2e-3
"""Of one step, in scales."""
_ROUGH = 0.1
"""A step that is this far off after a jump of the inputs has met a mode that the points hid."""
_EXPLICIT = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
_MANY = 8
"""With more explicit substeps than this, an implicit step may be the cheaper."""
_IMPLICIT = (1, 2, 3, 4, 6, 8, 12, 16)
_NEWTON_STEPS = (1, 2, 4, 7, 11, 16)
_LARGEST_IMPLICIT = 30_000
"""Operations in one step."""
_STABLE, _BARELY_STABLE = 1.5, 2.7
"""The fastest mode's rate times a substep of Runge-Kutta."""
_NOTE = "The model's step is only accurate to"


def _beliefs(spec: Spec) -> tuple[ca.SX, ca.SX]:
    """Symbols for the parameters, and the parameters with only the tunable ones left open."""
    p = ca.SX.sym("p", len(spec.parameters))
    entries = (p[i] if entry.tunable else entry.value for i, entry in enumerate(spec.parameters))
    return p, ca.vertcat(ca.SX(0, 1), *entries)


def _stepper(spec: Spec) -> ca.Function:
    (x, u, s), (p, beliefs) = symbols(spec), _beliefs(spec)
    return ca.Function("f", [x, u, s, p], [transition(spec, x, u, s, beliefs)])


def _at(function: ca.Function, spec: Spec, points: list[Point]) -> Floats:
    """One row for each point."""
    columns = (np.array(part).T for part in zip(*points, strict=True))
    return np.asarray(function(*columns, spec.nominal_parameters).full().T)


def _fastest_mode(spec: Spec, points: list[Point]) -> float:
    x, u, s = symbols(spec)
    rate = rates(spec, x, u, s, ca.DM(spec.nominal_parameters))
    slope = ca.Function("f", [x, u, s], [ca.jacobian(rate, x)])
    matrices = [m for point in points if np.isfinite(m := slope(*point).full()).all()]
    return float(max((abs(np.linalg.eigvals(m)).max() for m in matrices), default=0))


def _doubling_errors(spec: Spec, points: list[Point]) -> Floats:
    """What twice the substeps change, in scales."""
    finer = replace(spec, substeps=2 * spec.substeps)
    change = _at(_stepper(spec), spec, points) - _at(_stepper(finer), spec, points)
    return np.asarray(abs(change) / scales(spec)[: spec.nx])


def _explicit(spec: Spec, points: list[Point]) -> Spec | None:
    for count in _EXPLICIT:
        candidate = replace(spec, substeps=count)
        if 4 * count * len(spec.dynamics.nodes) > MAX_OPERATIONS:
            break
        # A root's steepest slope goes with the substep, so the modes are each candidate's own.
        stable = _fastest_mode(candidate, points) * spec.dt / count <= _STABLE
        if stable and not (_doubling_errors(candidate, points) > _ACCURACY).any():
            return candidate
    return None


def _accurate_steps(spec: Spec, points: list[Point]) -> Floats:
    """By SciPy. A row is NaN where that fails, and so is a discrete state's column."""
    x, u, s = symbols(spec)
    moving = np.array([not state.discrete for state in spec.states])
    rate = held(spec).dynamics(x, u, s, ca.DM(spec.nominal_parameters)) * ca.DM(moving)
    function = ca.Function("f", [x, u, s], [ca.densify(rate)])
    options = {"method": "LSODA", "rtol": 1e-6, "atol": 1e-6 * scales(spec)[: spec.nx]}

    def step(start: Floats, input_: Floats, signals: Floats) -> Floats:
        calls = itertools.count()

        def slope(_: float, state: Floats) -> Floats:
            value = np.array(function(state, input_, signals).nonzeros())
            if next(calls) > 5000 or not np.isfinite(value).all():
                raise FloatingPointError
            return value

        try:
            found = solve_ivp(slope, (0, spec.dt), start, **options)
        except FloatingPointError:
            return np.full(spec.nx, np.nan)
        return np.where(moving & found.success, found.y[:, -1], np.nan)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return np.array([step(*point) for point in points])


def _with_jumps(spec: Spec, points: list[Point]) -> list[Point]:
    """With points that may wake a fast mode: inputs a scale away, parameters on their bounds."""
    low, high = np.transpose([entry.bounds for entry in spec.inputs])
    scale, rng = scales(spec)[spec.nx :], np.random.default_rng(0)
    jumps = []
    for x, u, s in points[:2] + points[3::4]:
        change = scale * rng.choice([-1, 1], spec.nu)
        jumps += [(x, np.clip(u + sign * change, low, high), s) for sign in (1, -1)]
    limits = {entry.name: entry.limits or () for entry in spec.parameters}
    x, u, s = points[-1]
    for i, signal in enumerate(spec.signals):
        ends = filter(math.isfinite, limits.get(signal.name, ()))
        jumps += [(x, u, np.where(np.arange(spec.ns) == i, end, s)) for end in ends]
    return points + jumps


def _returns(spec: Spec, points: list[Point], ends: Floats) -> list[Point]:
    """From where the last points' steps end, with the inputs swung to the other side of rest."""
    low, high = np.transpose([entry.bounds for entry in spec.inputs])
    resting = operating_point(spec)[1]
    return [
        (np.where(np.isfinite(end), end, x), np.clip(resting - share * (u - resting), low, high), s)
        for (x, u, s), end, share in zip(
            points[::-1], ends[::-1], (1, 1, 0.5, 0.5) * 3, strict=False
        )
    ]


def _implicit(spec: Spec, points: list[Point]) -> tuple[Spec, float]:
    """With its largest error in scales. Where none is accurate, the one that comes nearest."""
    x, u, s = symbols(spec)
    if constant_slope(rates(spec, x, u, s, _beliefs(spec)[1]), x) is not None:
        return replace(spec, stiff=True, substeps=4), 0.0  # the step is exact, whatever the count
    wanted, scale = _accurate_steps(spec, points), scales(spec)[: spec.nx]
    returns = _returns(spec, points, wanted)
    points, wanted = points + returns, np.vstack([wanted, _accurate_steps(spec, returns)])

    @cache
    def error_of(count: int, newton_steps: int) -> float:
        step = _stepper(replace(spec, stiff=True, substeps=count, newton_steps=newton_steps))
        errors = np.nan_to_num(abs(_at(step, spec, points) - wanted) / scale, nan=np.inf)
        return float(errors[np.isfinite(wanted)].max(initial=0))

    size = _stepper(replace(spec, stiff=True, substeps=1)).n_instructions()
    counts = [count for count in _IMPLICIT if count <= 2 or count * size <= _LARGEST_IMPLICIT]
    # Where Newton's method is given every chance, the substeps alone decide.
    thorough = (error_of(count, _NEWTON_STEPS[-1]) for count in counts)
    reachable = any(error <= _ACCURACY for error in thorough)
    aim = _ACCURACY if reachable else 1.5 * min(error_of(n, _NEWTON_STEPS[-1]) for n in counts)
    pairs = sorted(itertools.product(counts, _NEWTON_STEPS), key=lambda pair: 3 * pair[0] + pair[1])
    count, steps = next(
        (n, m) for n, m in pairs if error_of(n, _NEWTON_STEPS[-1]) <= aim and error_of(n, m) <= aim
    )
    return replace(spec, stiff=True, substeps=count, newton_steps=steps), error_of(count, steps)


def _chosen(spec: Spec, points: list[Point]) -> tuple[Spec, float]:
    usual, jumps = _explicit(spec, points), _with_jumps(spec, points)
    if usual and usual.substeps <= _MANY and (_doubling_errors(usual, jumps) < _ROUGH).all():
        return usual, 0.0
    explicit = usual if usual and usual.substeps > _MANY else _explicit(spec, jumps)
    if explicit and not (_doubling_errors(explicit, jumps) < _ROUGH).all():
        explicit = None
    if explicit and explicit.substeps <= _MANY:
        return explicit, 0.0
    implicit, error = _implicit(spec, jumps)
    if error > _ACCURACY and (fallback := explicit or (usual if error > _ROUGH else None)):
        return fallback, 0.0
    if explicit and _stepper(explicit).n_instructions() < 2 * _stepper(implicit).n_instructions():
        return explicit, 0.0
    return implicit, error


def with_integrator(spec: Spec, points: list[Point], substeps: int | None) -> Spec:
    """`substeps` are the user's, and hold unless Runge-Kutta is unstable with them at a point."""
    notes = tuple(note for note in spec.notes if not note.startswith(_NOTE))
    spec = replace(spec, stiff=False, newton_steps=1, substeps=substeps or 1, notes=notes)
    stable = substeps and _fastest_mode(spec, points) * spec.dt / substeps <= _BARELY_STABLE
    count = 4 * spec.substeps * len(spec.dynamics.nodes)
    if count > MAX_OPERATIONS and (stable or not substeps):
        raise InputError(
            f"one step of the model would take {count} operations; the limit is {MAX_OPERATIONS}"
        )
    if stable:
        return spec
    spec, error = _chosen(spec, points)
    if error > 5 * _ACCURACY:
        note = f"{_NOTE} {error:.0%} of a state's scale: shorten dt, or smooth its fastest part."
        return replace(spec, notes=(*notes, note))
    return spec
