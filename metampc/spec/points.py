"""Where a problem typically is: its operating point, its scales, and samples around them."""

import casadi as ca
import numpy as np

from metampc.arrays import Floats
from metampc.spec.data import UNBOUNDED, Spec
from metampc.spec.distributions import mean


def symbols(spec: Spec) -> tuple[ca.SX, ca.SX, ca.SX]:
    """Fresh x, u and s."""
    return ca.SX.sym("x", spec.nx), ca.SX.sym("u", spec.nu), ca.SX.sym("s", spec.ns)


def mean_signals(spec: Spec) -> Floats:
    return np.array([mean(signal.value) for signal in spec.signals])


def operating_point(spec: Spec) -> tuple[Floats, Floats, Floats]:
    """x, u and s at the steady state, or where there is none at the mean start."""
    if spec.steady:
        return np.array(spec.steady.x), np.array(spec.steady.u), mean_signals(spec)
    x = np.array([mean(state.initial) for state in spec.states])
    return x, np.array([entry.initial for entry in spec.inputs]), mean_signals(spec)


def scales(spec: Spec) -> Floats:
    """Of (x, u)."""
    return np.array([entry.scale for entry in spec.states] + [entry.scale for entry in spec.inputs])


def samples(spec: Spec, count: int) -> tuple[Floats, Floats, Floats]:
    """Columns of x, u and s: the operating point, then points within a scale of it.

    They keep their bounds, and are the same at each call.
    """
    centre = np.concatenate(operating_point(spec))
    scale = np.concatenate([scales(spec), [signal.scale for signal in spec.signals]])
    bounds = [entry.bounds for entry in spec.states + spec.inputs] + [UNBOUNDED] * spec.ns
    low, high = np.clip([centre - scale, centre + scale], *np.transpose(bounds))
    # Row by row, so that further signals leave the samples of the others as they are.
    shares = np.random.default_rng(0).random((len(centre), count))
    points = low[:, None] + (high - low)[:, None] * shares
    points[:, 0] = centre
    x, u, s = np.split(points, [spec.nx, spec.nx + spec.nu])
    return x, u, s
