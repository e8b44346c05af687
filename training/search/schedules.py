"""Fixed schedules as the smallest networks that express them."""

from dataclasses import replace

import numpy as np

from metampc.bundle.network import Activation, Layer, Network
from metampc.bundle.tuning import Tuning
from metampc.spec.data import Spec
from metampc.spec.features import policy_features

_CERTAIN = 40.0
"""A logit whose probability is 0 or 1 to any draw."""


def _affine_in_age(spec: Spec, slope: float, bias: float, activation: Activation) -> Network:
    names = policy_features(spec)
    weight = np.zeros((1, len(names)))
    weight[0, names.index("age")] = slope
    return Network(np.zeros(len(names)), (Layer(weight, np.array([bias]), activation),))


def periodic_network(spec: Spec, every: int) -> Network:
    """Solves once the plan is `every` steps old."""
    return _affine_in_age(spec, 2 * _CERTAIN, _CERTAIN * (1 - 2 * every), "sigmoid")


def chance_network(spec: Spec, probability: float) -> Network:
    """Solves with the same probability at every step."""
    return _affine_in_age(spec, 0, float(np.log(probability / (1 - probability))), "sigmoid")


def constant_network(spec: Spec, horizon: int) -> Network:
    """Always picks `horizon`."""
    return _affine_in_age(spec, 0, float(horizon), "identity")


def horizon_logit(spec: Spec, horizon: float) -> float:
    """What a network must give, before `stretched_to_horizons` and its tanh, to pick `horizon`."""
    lowest, highest = spec.horizon
    if lowest == highest:
        return 0.0
    # Just inside the range, whose ends tanh never reaches, but near enough to round to them.
    inside = min(max(horizon, lowest + 0.4), highest - 0.4)
    return float(np.arctanh(2 * (inside - lowest) / (highest - lowest) - 1))


def stretched_to_horizons(spec: Spec, network: Network) -> Network:
    """Takes the network's output from -1..1 to the problem's range of horizons."""
    lowest, highest = spec.horizon
    half = (highest - lowest) / 2
    stretch = Layer(np.array([[half]]), np.array([lowest + half]), "identity")
    return Network(network.shift, (*network.layers, stretch))


def with_schedule(spec: Spec, tuning: Tuning, every: int, horizon: int) -> Tuning:
    """`tuning` on a fixed schedule. Unlike `Tuning.every`, this leaves the guard on.

    Under a budget it is `Tuning.every` and `Tuning.horizon` themselves: networks would take their
    share of the budget, and only a fixed horizon also shortens the first solve.
    """
    if tuning.budget:
        return replace(
            tuning, every=every, horizon=horizon, recompute_network=None, horizon_network=None
        )
    return replace(
        tuning,
        every=0,
        horizon=0,
        recompute_network=periodic_network(spec, every),
        horizon_network=constant_network(spec, horizon),
    )
