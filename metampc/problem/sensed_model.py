"""The model and its sensors, linearised at points where the plant may be."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import casadi as ca
import numpy as np

from metampc.arrays import Flags, Floats
from metampc.spec.data import Parameter, Range, Spec
from metampc.spec.distributions import draw
from metampc.spec.edges import softened
from metampc.spec.givens import unused_name, with_parameters
from metampc.spec.graph import Graph
from metampc.spec.integrators import transition
from metampc.spec.symbolic import operating_point, scales, symbols

_POINTS = 24
ABSURD = 1e3
"""In multiples of a value's magnitude."""

Point = tuple[Floats, Floats, Floats]
"""x, u and s."""


def draw_point(spec: Spec, rng: np.random.Generator, at_start: bool) -> Point:
    """An episode's start, or a state near the operating point; with any input and signals."""
    bounds = np.array([entry.bounds for entry in spec.states] + [e.bounds for e in spec.inputs])
    centre, reach = np.concatenate(operating_point(spec)[:2]), scales(spec)
    reach[: spec.nx] /= 3
    z = rng.uniform(*np.clip([centre - reach, centre + reach], *bounds.T))
    start = np.array([draw(state.initial, rng) for state in spec.states])
    signals = np.array([draw(signal.value, rng) for signal in spec.signals])
    return start if at_start else z[: spec.nx], z[spec.nx :], signals


def is_continuous(spec: Spec) -> Flags:
    """For each state, whether the dynamics give its derivative."""
    return np.array([spec.substeps > 0 and not state.discrete for state in spec.states])


def with_disturbances(spec: Spec, sizes: dict[int, float]) -> Spec:
    """With an estimated constant, of this scale, added to the dynamics of each of these states."""
    for index, size in sizes.items():
        state = spec.states[index]
        name = unused_name(spec, f"disturbance_{state.name}")
        where = "derivative" if is_continuous(spec)[index] else "next value"
        text = f"added to the {where} of {state.name}"
        added = Parameter(name, text, 0.0, 0.0, False, None, estimated=True, scale=size)
        spec = with_parameters(spec, (added,))
    (x, u, s), p = symbols(spec), ca.SX.sym("p", len(spec.parameters))
    dynamics = ca.SX(spec.dynamics(x, u, s, p))
    for place, index in enumerate(sizes, len(spec.parameters) - len(sizes)):
        dynamics[index] += p[place]
    return replace(spec, dynamics=Graph.of([x, u, s, p], [dynamics]))


def linearisation(spec: Spec) -> ca.Function:
    """(x, u, s) -> the next state, its Jacobians in x, u and p, and the readings' in x and p.

    The readings of a problem without outputs are its states. The parameters are nominal.
    """
    (x, u, s), p = symbols(spec), ca.SX.sym("p", len(spec.parameters))
    following = ca.SX(transition(spec, x, u, s, p))
    sensors = softened(spec).output_values
    y = ca.SX(sensors(x, u, s, p)) if sensors else x
    slopes = [ca.jacobian(following, v) for v in (x, u, p)] + [ca.jacobian(y, v) for v in (x, p)]
    function = ca.Function("f", [x, u, s, p], [following, *slopes])
    return ca.Function("f", [x, u, s], function(x, u, s, ca.DM(spec.nominal_parameters)))


@dataclass(frozen=True, eq=False)
class Samples:
    """Jacobians, stacked over points. The first is the operating point, if all is finite there.

    The states are in scales, and all else is in its own units.
    """

    points: tuple[Point, ...]
    by_state: Floats
    by_input: Floats
    by_parameter: Floats
    by_disturbance: Floats
    """Of the next state, in what is added to each row of the dynamics."""
    readings_by_state: Floats
    readings_by_parameter: Floats
    row_sizes: Floats
    """How far each row of the dynamics typically moves; for a next value, less the present."""
    kinematic: Flags
    """The state is the plain integral of another, which no model gets wrong."""
    copies: Flags
    """The state only remembers another state, an input or a signal."""


def _rows(spec: Spec, points: list[Point]) -> tuple[Floats, Flags, Flags]:
    x, u, s = symbols(spec)
    rows = ca.SX(softened(spec).dynamics(x, u, s, ca.DM(spec.nominal_parameters)))
    continuous = is_continuous(spec)
    changes = rows - ca.DM((~continuous).astype(float)) * x
    slopes = ca.Function("f", [x, u, s], [ca.jacobian(changes, ca.vertcat(x, u))])
    values = np.nan_to_num([slopes(*point).full() for point in points], posinf=0, neginf=0)
    sizes = np.median(np.linalg.norm(values * scales(spec), axis=2), axis=0)
    per_step = values[..., : spec.nx] * np.where(continuous, 1, 1 / spec.dt)[:, None]
    others = np.isclose(per_step, 1, rtol=1e-9).all(axis=0) & ~np.eye(spec.nx, dtype=bool)
    alone = (per_step != 0).any(axis=0).sum(axis=1) == 1
    driven = continuous & values[..., spec.nx :].any(axis=(0, 2))
    plain = np.array([row.is_symbolic() for row in ca.vertsplit(rows)])
    # A state that nothing moves may still be pushed: by a hundredth of its scale in a step.
    idle = scales(spec)[: spec.nx] / np.where(continuous, 100 * spec.dt, 100)
    copies = plain & ~continuous & (sizes > 0)
    return np.where(sizes > 0, sizes, idle), others.any(axis=1) & alone & ~driven, copies


@lru_cache(maxsize=4)
def sampled(spec: Spec) -> Samples:
    """The same for the same problem, on any machine."""
    rng, count = np.random.default_rng(0), len(spec.parameters)
    local = linearisation(with_disturbances(spec, dict.fromkeys(range(spec.nx), 1.0)))
    drawn = [operating_point(spec), *(draw_point(spec, rng, n % 2 == 0) for n in range(_POINTS))]
    found = [[part.full() for part in local(*point)] for point in drawn]
    finite = [n for n, parts in enumerate(found) if all(np.isfinite(p).all() for p in parts)]
    kept, scale = finite or [0], scales(spec)[: spec.nx]
    _, a, b, g, c, d = (
        np.nan_to_num(np.array([found[n][part] for n in kept]), posinf=0, neginf=0)
        for part in range(6)
    )
    a, b, g = (matrix / scale[:, None] for matrix in (a, b, g))
    points = [drawn[n] for n in kept]
    return Samples(
        tuple(points),
        a * scale,
        b,
        g[..., :count],
        g[..., count:],
        c * scale,
        d[..., :count],
        *_rows(spec, points),
    )


def _is_defined_at(spec: Spec, entry: Parameter, value: float) -> bool:
    """Whether the problem's functions are finite with this value wherever they were."""
    changed = [value if other is entry else other.value for other in spec.parameters]
    graphs = (spec.dynamics, spec.stage_cost, spec.constraint_values, spec.output_values)
    rng = np.random.default_rng(0)
    points = [draw_point(spec, rng, at_start) for at_start in (False, True)]
    return all(
        np.isfinite(graph(*point, changed).full()).all()
        for graph in filter(None, graphs)
        for point in points
        if np.isfinite(graph(*point, spec.nominal_parameters).full()).all()
    )


def parameter_range(spec: Spec, entry: Parameter) -> Range:
    """What firmware may set it to, and where its estimate is held.

    Without declared bounds, one that the model divides by or takes a root of keeps its sign.
    """
    reach = ABSURD * max(1.0, entry.scale, abs(entry.value))
    low, high = entry.limits or (-math.inf, math.inf)
    if entry.value and low <= 0 <= high:
        nearest = entry.value * (0.05 if entry.estimated else 1e-6)
        if _is_defined_at(spec, entry, 0.0):
            nearest = 0.0 if not _is_defined_at(spec, entry, -entry.value) else math.nan
        low, high = (
            (np.fmax(low, nearest), high) if entry.value > 0 else (low, np.fmin(high, nearest))
        )
    return float(max(low, entry.value - reach)), float(min(high, entry.value + reach))
