"""Episodes that are harder than the problem says, to show what safety margin a controller has."""

from dataclasses import replace

import casadi as ca
import numpy as np

from metampc.arrays import Floats
from metampc.episodes.drawn import Episodes
from metampc.spec.data import Spec
from metampc.spec.distributions import mean
from metampc.spec.symbolic import transition

LEVELS = (4.0, 3.0, 2.0, 1.0, 0.5, 0.25, 0.1, 0.03)
_PARAMETER_ERROR = 0.2
_PUSHES = 4
"""Per episode, on average."""
_PUSH_SIZE = 4.0
"""A push's standard deviation at level 1: what this many input scales would do in one step."""


def _input_effect(spec: Spec) -> Floats:
    """(NX, NU): how far one scale of each input moves the state in a step."""
    x = spec.steady.x if spec.steady else [mean(state.initial) for state in spec.states]
    at = spec.steady.u if spec.steady else [entry.initial for entry in spec.inputs]
    signals = [mean(signal.value) for signal in spec.signals]
    u = ca.SX.sym("u", spec.nu)
    after = transition(spec, ca.SX(ca.DM(x)), u, ca.DM(signals), ca.DM(spec.nominal_parameters))
    slope = ca.Function("slope", [u], [ca.jacobian(after, u)])(at).full()
    effect: Floats = np.nan_to_num(slope, posinf=0, neginf=0) * [i.scale for i in spec.inputs]
    return effect


class Stress:
    """Random pushes, and an error in every parameter of the plant of up to 20% from level 1."""

    def __init__(self, spec: Spec, level: float) -> None:
        self.level = level
        self._push = level * _PUSH_SIZE * _input_effect(spec)

    def __call__(self, episodes: Episodes, rng: np.random.Generator) -> Episodes:
        shape = (len(episodes), episodes.steps)
        pushed = rng.random((*shape, 1)) < _PUSHES / episodes.steps
        pushes = pushed * rng.standard_normal((*shape, self._push.shape[1])) @ self._push.T
        error = min(self.level, 1) * _PARAMETER_ERROR
        factors = rng.uniform(1 - error, 1 + error, episodes.plant_parameters.shape)
        return replace(
            episodes,
            plant_parameters=episodes.plant_parameters * factors,
            process_noise=episodes.process_noise + pushes,
        )
