"""Whether the steady state's LQR has to follow the givens."""

from collections.abc import Iterator

import casadi as ca
import numpy as np

from metampc.arrays import Floats
from metampc.problem.steady.reach import Reach, corners
from metampc.spec.data import UNBOUNDED, Spec
from metampc.spec.distributions import spread
from metampc.spec.givens import live_parameters
from metampc.spec.lqr import Regulator, initial_weights, steady_regulator
from metampc.spec.symbolic import local_model, mean_signals, operating_point

_BADLY = 0.2
"""A fixed gain does badly where it costs this share more than the best, or is this far from it."""


def given_ranges(written: Spec) -> tuple[Floats, Floats]:
    """The lowest and highest values that each given may be expected to take."""
    live = live_parameters(written)
    centre = np.array([*mean_signals(written), *(entry.value for entry in live)])
    width = [spread(signal.value) or signal.scale for signal in written.signals]
    width += [entry.scale * (2 if entry.adjustable else 1) for entry in live]
    limits = [e.valid for e in written.signals] + [e.limits for e in live]
    ends = np.array([pair or UNBOUNDED for pair in limits]).reshape(-1, 2).T
    return np.clip(centre - width, *ends), np.clip(centre + width, *ends)


def linearisations(
    reach: Reach, probes: Iterator[Floats]
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """The givens, [A B] and the cost's Hessian at each probe's steady state, where it has one."""
    spec, model = reach.spec, local_model(reach.spec)
    for signals in probes:
        z = reach.allowed(signals)
        if z is None and (wanted := reach.wanted(signals)) is not None:
            z = np.clip(wanted, reach.resting.low, reach.resting.high)
            z = z if np.all(abs(z - wanted) <= 0.1 * reach.scale) else None
        elif z is None and reach.steady.rough:
            z = np.concatenate(operating_point(spec)[:2])
        if z is not None:
            _, jacobian, _, hessian = (m.full() for m in model(*np.split(z, [spec.nx]), signals))
            if np.isfinite(jacobian).all() and np.isfinite(hessian).all():
                yield signals, jacobian, hessian


def needs_schedule(reach: Reach, ranges: tuple[Floats, Floats]) -> bool:
    """Whether the gain for the givens' means does badly at the ends of their ranges."""
    spec, (low, high) = reach.spec, ranges
    resting = reach.resting
    slopes = ca.jacobian(resting.drift, resting.z)
    if not spec.ns or not ca.depends_on(slopes, ca.vertcat(resting.z, resting.s)):
        return False
    weights = initial_weights(spec)
    nominal = steady_regulator(spec, *weights)
    fixed, unit = nominal.solution(), reach.scale[: spec.nx] / reach.scale[spec.nx :, None]
    for _, jacobian, _ in linearisations(reach, corners((low + high) / 2, (high - low) / 2)):
        if fixed is None or np.allclose(jacobian, nominal.jacobian, rtol=1e-9, atol=0):
            continue
        regulator = Regulator.of(spec, jacobian, *weights)
        if not (best := regulator.solution()):
            continue
        dearer = regulator.cost_of(fixed[1]) / regulator.cost_of(best[1]) - 1
        gap, size = (np.linalg.norm(gain * unit, 2) for gain in (fixed[1] - best[1], best[1]))
        if dearer > _BADLY or (gap > _BADLY * size and dearer > 1e-3):
            return True
    return False
