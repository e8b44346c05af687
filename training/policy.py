"""The paper's complete policy: whether to solve, how far ahead, and the input in either mode."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from metampc.arrays import Floats
from metampc.features import policy_features
from metampc.lqr import steady_linearisation
from metampc.network import Layer, Network
from metampc.spec import Spec
from metampc.training.networks import Perceptron, to_numpy
from metampc.training.poisson import gp2_log_probabilities
from metampc.training.riccati import Weight, gain, plan_gains, steady_value
from metampc.training.settings import Settings
from metampc.tuning import Tuning

_TELLING = ("age", "stage_cost", "deviation")
"""Features that start with a hidden unit of their own, which a small network needs."""
_SCHEDULE_LOGIT = 6.0
"""How firmly the first policy keeps to its schedule: a step early has odds of about 1 in 3."""


@dataclass(frozen=True, eq=False)
class Start:
    """Where a policy starts, and the mean and spread of its features there."""

    tuning: Tuning
    every: int
    horizon: int
    shift: Floats
    scale: Floats


@dataclass(frozen=True, eq=False)
class Feedback:
    """The S steps that the LQR steered, and the P plans that they followed."""

    error: Tensor
    """(S, NX): what the gain multiplied."""
    plan: Tensor
    """(S,): which plan; -1 for the steady state."""
    age: Tensor
    """(S,): which stage of it."""
    a: Tensor
    b: Tensor
    horizons: Tensor


class Policy(torch.nn.Module):
    """Only the parts in `Settings.tune` are learned and deployed."""

    def __init__(
        self, spec: Spec, settings: Settings, start: Start, rng: np.random.Generator
    ) -> None:
        super().__init__()
        self.spec, self.start, self.parts = spec, start, settings.tune
        widths = (*settings.ppo.policy_layers, 1)
        self.recompute = Perceptron(start.shift, start.scale, widths, rng)
        self.horizon = Perceptron(start.shift, start.scale, widths, rng)
        self.log_stretch = torch.nn.Parameter(torch.zeros(()))
        state_scales = torch.tensor([state.scale for state in spec.states]).double()
        self.input_scales = torch.tensor([entry.scale for entry in spec.inputs]).double()
        self.q = Weight(torch.tensor(start.tuning.q), state_scales)
        self.r = Weight(torch.tensor(start.tuning.r), self.input_scales)
        spread = math.log(settings.ppo.input_spread)
        self.log_spread = torch.nn.Parameter(torch.full((2, spec.nu), spread))
        self.steady = [torch.tensor(m) for m in steady_linearisation(spec)] if spec.steady else []
        with torch.no_grad():
            self._initialise(settings.initial_probability)

    def _initialise(self, probability: float | None) -> None:
        names, start = policy_features(self.spec), self.start
        for network in (self.recompute, self.horizon):
            if len(network.weights) > 1:
                for unit, name in zip(network.weights[0], _TELLING, strict=False):
                    unit.copy_(torch.eye(len(names))[names.index(name)])
        # Just inside the range, which tanh never reaches, but near enough to round to its ends.
        lowest, highest = self.spec.horizon
        inside = min(max(start.horizon, lowest + 0.4), highest - 0.4)
        if highest > lowest:
            self.horizon.biases[-1].fill_(math.atanh(2 * (inside - lowest) / (highest - lowest) - 1))
        if probability is not None:
            self.recompute.biases[-1].fill_(math.log(probability / (1 - probability)))
            return
        # The first unit of each layer carries (age - every + 1/2) / every to the logit.
        age, weights = names.index("age"), self.recompute.weights
        weights[0][0, age] = start.scale[age] / start.every
        self.recompute.biases[0][0] = (start.shift[age] - start.every + 0.5) / start.every
        for weight in weights[1:]:
            weight[0] = torch.eye(weight.shape[1])[0]
        weights[-1] *= _SCHEDULE_LOGIT
        self.recompute.biases[-1] *= _SCHEDULE_LOGIT

    def recompute_logit(self, features: Tensor) -> Tensor:
        logit: Tensor = self.recompute(features)[:, 0]
        return logit

    def mean_horizon(self, features: Tensor) -> Tensor:
        lowest, highest = self.spec.horizon
        mean: Tensor = lowest + (highest - lowest) * (self.horizon(features)[:, 0].tanh() + 1) / 2
        return mean

    def horizon_log_probabilities(self, features: Tensor) -> Tensor:
        """One column for each horizon from the shortest."""
        # Starts as a plain Poisson, and stays strictly above -1 / N_max.
        dispersion = 0.999 * self.log_stretch.expm1() / self.spec.n_max
        return gp2_log_probabilities(self.mean_horizon(features), dispersion, *self.spec.horizon)

    def spread(self) -> Tensor:
        """(2, NU): the input's standard deviation between solves, and in a solve."""
        return self.log_spread.exp() * self.input_scales

    def correction(self, feedback: Feedback) -> Tensor:
        """(S, NU): the LQR's share of the input, K error."""
        q, r = self.q(), self.r()
        end = steady_value(self.steady[0], self.steady[1], q, r) if self.steady else q
        gains = q.new_zeros(len(feedback.error), self.spec.nu, self.spec.nx)
        if self.steady:
            gains = gains + gain(self.steady[0], self.steady[1], r, end)
        if len(feedback.horizons):
            along = plan_gains(feedback.a, feedback.b, feedback.horizons, q, r, end)
            planned = feedback.plan >= 0
            chosen = along[feedback.plan.clamp(min=0), feedback.age * planned]
            gains = torch.where(planned[:, None, None], chosen, gains)
        correction: Tensor = (gains @ feedback.error.unsqueeze(-1)).squeeze(-1)
        return correction

    def deployed(self) -> Tuning:
        """The controller without exploration, but for the recompute draw."""
        tuning = self.start.tuning
        if "recompute" in self.parts:
            tuning = replace(tuning, recompute_network=self.recompute.deployed("sigmoid"))
        if "horizon" in self.parts:
            lowest, highest = self.spec.horizon
            half = (highest - lowest) / 2
            stretch = Layer(np.array([[half]]), np.array([lowest + half]), "identity")
            unit = self.horizon.deployed("tanh")
            tuning = replace(tuning, horizon_network=Network(unit.shift, (*unit.layers, stretch)))
        if "lqr" in self.parts:
            tuning = replace(tuning, q=to_numpy(self.q()), r=to_numpy(self.r()))
        return tuning
