"""Fixed schedules as the smallest networks that express them."""

from dataclasses import replace

import numpy as np

from metampc.features import policy_features
from metampc.network import Activation, Layer, Network
from metampc.spec import Spec
from metampc.tuning import Tuning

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


def with_schedule(spec: Spec, tuning: Tuning, every: int, horizon: int) -> Tuning:
    """`tuning` on a fixed schedule. Unlike `Tuning.every`, this leaves the guard on."""
    return replace(
        tuning,
        every=0,
        horizon=0,
        recompute_network=periodic_network(spec, every),
        horizon_network=constant_network(spec, horizon),
    )
