"""The steady state at the givens' means, or the reason why there is none."""

from dataclasses import replace

import casadi as ca
import numpy as np

from metampc.arrays import Floats
from metampc.problem.steady.following import following, standing
from metampc.problem.steady.posing import Pins, Posed, aim, pose, stage_cost, unlimited
from metampc.problem.steady.search import AT_REST, ON_LIMIT, cheapest, settle
from metampc.spec.data import Spec, SteadyState
from metampc.spec.dependence import dependence
from metampc.spec.distributions import draw, spread
from metampc.spec.equilibria import MISSED, Equilibria, equilibria
from metampc.spec.symbolic import mean_signals, operating_point, scales

_STARTS = 4


def _starts(spec: Spec) -> list[Floats]:
    rng, scale = np.random.default_rng(0), scales(spec)
    starts = [np.concatenate(operating_point(spec)[:2])]
    for _ in range(_STARTS - 1):
        x = [draw(state.initial, rng) for state in spec.states]
        z = np.concatenate([x, starts[0][spec.nx :]])
        starts.append(z + scale * rng.uniform(-0.3, 0.3, len(z)))
    # An input may do nothing near its usual value, as in a dead band.
    push = np.r_[np.zeros(spec.nx), scale[spec.nx :]]
    return [*starts, starts[0] + push, starts[0] - push]


def _passengers(spec: Spec, resting: Equilibria, named: dict[int, ca.SX]) -> list[int]:
    """The states that nothing is asked of and no other state feels, such as a distance covered."""
    felt = dependence(resting.drift, resting.z)[:, : spec.nx]
    for i in np.flatnonzero(np.diag(felt)):  # x + v - x, of a discrete model, only seems to
        felt[i, i] = not ca.jacobian(resting.drift[int(i)], resting.z[int(i)]).is_zero()
    asked = dependence(stage_cost(spec, resting.z, resting.s), resting.z)[0, : spec.nx]
    asked[[i for i in named if i < spec.nx]] = True
    passengers = np.zeros(spec.nx, dtype=bool)
    for _ in spec.states:
        passengers = ~asked & ~felt[~passengers].any(axis=0)
    return [int(i) for i in np.flatnonzero(passengers)]


def _moving_state(spec: Spec, resting: Equilibria, pins: Pins, nearest: Posed) -> str | None:
    """A state that keeps moving where all others are as wanted. To stop it would be wrong."""
    passengers = _passengers(spec, resting, pins(resting.s))
    if not passengers:
        return None
    kept = [nearest.drift[i] for i in range(spec.nx) if i not in passengers]
    relaxed = replace(nearest, drift=ca.vertcat(ca.SX(0, 1), *kept))
    centre, starts = mean_signals(spec), _starts(spec)[:2]
    width = np.array([spread(signal.value) for signal in spec.signals])
    shares = np.linspace(0.5, 1, spec.ns)  # unequal, so that no two signals cancel
    for signals in [centre, centre + shares * width] if width.any() else [centre]:
        if (moving := cheapest(relaxed, signals, starts)) is None:
            continue
        w = nearest.unknowns(moving)
        drift = abs(nearest.at("drift", w, signals))
        if drift.max() <= 100 * AT_REST:
            continue
        still = cheapest(nearest, signals, [moving, *starts])
        costs = [np.inf if z is None else _cost(nearest, z, signals) for z in (still, moving)]
        if costs[0] > costs[1] + MISSED**2:
            return spec.states[int(drift.argmax())].name
    return None


def _cost(posed: Posed, z: Floats, signals: Floats) -> float:
    return posed.at("cost", posed.unknowns(z), signals).item()


def _obstacle(spec: Spec, resting: Equilibria, nearest: Posed) -> str:
    """Why no equilibrium is within the limits."""
    centre, start = mean_signals(spec), np.zeros(len(nearest.free))
    try:
        w = settle(nearest, centre, start)
    except (ValueError, np.linalg.LinAlgError):
        w = start
    drift = np.nan_to_num(abs(nearest.at("drift", w, centre)), nan=np.inf)
    hard = [row for row in resting.constraints if row.soft_weight is None]
    if drift.max() > AT_REST:
        name = spec.states[int(drift.argmax())].name
        return f"no input within the limits brings state {name} to rest"
    if (rows := nearest.at("rows", w, centre)).max(initial=0) > ON_LIMIT:
        return f"none keeps the limit {hard[int(rows.argmax())].name}"
    return "the cost has no lowest value among the equilibria"


def _on_a_limit(posed: Posed, z: Floats, signals: Floats) -> bool:
    w = posed.unknowns(z)
    room = np.concatenate([w - posed.low, posed.high - w, -posed.at("rows", w, signals)])
    return bool(np.any(room < ON_LIMIT))


def find_steady_state(spec: Spec, pins: Pins) -> SteadyState | str:
    """Of a problem whose signals are all its givens. A text says why it has none.

    One within the soft bounds too comes first.
    """
    resting, centre, starts = equilibria(spec), mean_signals(spec), _starts(spec)
    if (crossed := resting.low > resting.high).any():
        name = (spec.states + spec.inputs)[int(crossed.argmax())].name
        return f"the limits of {name} contradict each other"
    posed = pose(spec, resting, pins(resting.s), stage_cost(spec, resting.z, resting.s))
    nearest = pose(spec, resting, {}, aim(spec, resting, pins)[0])
    if moving := _moving_state(spec, resting, pins, nearest):
        return f"state {moving} keeps moving"
    soft = np.array([e.soft_bounds for e in spec.states] + [e.bounds for e in spec.inputs]).T
    attempts = [posed.within(*np.clip(soft, resting.low, resting.high))]
    attempts += [posed] if np.isfinite(soft[:, : spec.nx]).any() else []
    attempts += [nearest] if len(posed.free) < len(nearest.free) else []
    for attempt in attempts:
        if (held := cheapest(attempt, centre, starts)) is not None:
            break
    else:
        return _obstacle(spec, resting, nearest)

    free = unlimited(posed, resting)
    if attempt is not nearest and not _on_a_limit(attempt, held, centre):
        return following(spec, free, held)
    # At other givens the limits may let go, so what is followed is the steady state without them.
    wanted = cheapest(free, centre, [held])
    if wanted is not None and abs(free.unknowns(wanted)).max(initial=0) < 1e3:
        return following(spec, free, wanted, held)
    return standing(spec, posed, held)
