"""How far the filter trusts the model, where the problem does not say."""

import math

import numpy as np

from metampc.arrays import Floats
from metampc.episodes.drawn import push_chance
from metampc.problem.sensed_model import sampled
from metampc.spec.data import Spec
from metampc.spec.distributions import Value, mean, spread
from metampc.spec.symbolic import scales

_MODEL_ERROR = 0.04
"""Of each row of the dynamics, as a share of its typical size."""
_WITH_ESTIMATES = 0.35
"""What is left of all errors once estimated parameters are there to explain them."""
_WITH_DECLARED_NOISE = 0.1
"""What is left of the other rows' errors once the problem declares process noise for some."""
_FLOOR = 1e-5
"""In scales per step: rounding, and the integrator's error."""
_LEARNING_STEPS = 8
"""The time constant with which an estimated parameter follows a change, given quiet sensors."""
_DRIFTS = (1e-3, 0.05)
"""The least and the most default drift, in the parameter's scales per step."""


def _size(value: Value, centre: float = 0.0) -> float:
    """About the root mean square of its distance from `centre`."""
    return math.hypot(mean(value) - centre, spread(value) / 2)


def process_noise(spec: Spec) -> Floats:
    """The covariance that one step adds to the state, in scales.

    It is the declared process noise, or else an error in each row of the dynamics; the pushes; and
    the effect of the parameters that differ in the plant and are not estimated.
    """
    samples = sampled(spec)
    declared = np.array([state.process_noise for state in spec.states]) / scales(spec)[: spec.nx]
    doubtful = ~(samples.kinematic | samples.copies | (declared > 0))
    error = _MODEL_ERROR * (_WITH_DECLARED_NOISE if declared.any() else 1)
    mismatch = [
        0.0 if entry.estimated else _size(entry.plant, entry.value) for entry in spec.parameters
    ]
    by_rows = samples.by_disturbance * (error * samples.row_sizes * doubtful)
    effects = np.concatenate([by_rows, samples.by_parameter * mismatch], axis=2)
    effects *= _WITH_ESTIMATES if any(entry.estimated for entry in spec.parameters) else 1
    effects /= np.maximum(abs(effects).max(axis=1, keepdims=True), 1)  # near a singularity
    typical = np.mean(effects @ effects.transpose(0, 2, 1), axis=0)
    pushes = [push_chance(spec, e) * (_size(e.push) / e.scale) ** 2 for e in spec.states]
    return np.asarray(typical + np.diag(declared**2 + pushes + _FLOOR**2))


def default_drifts(spec: Spec) -> Floats:
    """For each parameter, the drift that makes its estimate follow within a few steps."""
    deviations = np.sqrt(np.diag(process_noise(spec)))
    effects = np.sqrt(np.mean(sampled(spec).by_parameter ** 2, axis=0))
    clarity = (effects / deviations[:, None]).max(axis=0)
    matched = np.divide(1, _LEARNING_STEPS * clarity, out=np.zeros_like(clarity), where=clarity > 0)
    return np.asarray(np.clip(matched, *np.outer(_DRIFTS, [e.scale for e in spec.parameters])))
