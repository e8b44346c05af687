"""A terminal value: a small network fitted to the cost-to-go that a controller really incurs."""

from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from metampc.arrays import Floats
from metampc.bundle.tuning import Tuning
from metampc.spec.givens import with_givens
from metampc.training.networks import Perceptron, flatten, restore, to_numpy
from metampc.training.scoring.scorer import Candidate, Sample, Scorer
from metampc.training.search.cost_to_go import measure_cost_to_go

_ROUNDS = 2
_EPISODES = (16, 2000)
_HIDDEN = (16,)
_ITERATIONS = 1500
_MINIBATCH = 512
_TRUST = (1.0, 0.6, 0.35, 0.2, 0.1)
"""Shares of the fitted value to try. Its ridges can trap a local solver, so less may do better."""


class _Value(torch.nn.Module):
    """Residuals of the offsets from the steady state, less their value at no offset.

    The cost is then zero and flat there, so the network cannot move where the plant settles.
    """

    def __init__(self, scorer: Scorer) -> None:
        super().__init__()
        spec = with_givens(scorer.spec)
        self.anchored = spec.steady is not None
        scale = [entry for s in spec.states for entry in ((1.0, 1.0) if s.angle else (s.scale,))]
        scale += [signal.scale for signal in spec.signals]
        self.read = len(scale) - self.anchored * spec.ns
        widths = (*(max(width, 2 * spec.nx) for width in _HIDDEN), spec.nx)
        rng = scorer.rng("terminal")
        self.body = Perceptron(np.zeros(len(scale)), np.array(scale), widths, rng, output_gain=0.5)
        with torch.no_grad():
            self.body.weights[0][:, self.read :] = 0
            # Without biases the residuals would be odd functions, and an energy is even.
            self.body.biases[0].copy_(torch.tensor(rng.normal(0, 0.5, widths[0])))
        self.unit = torch.nn.Parameter(torch.ones(()), requires_grad=False)

    def forward(self, features: Tensor) -> Tensor:
        features = features * (torch.arange(features.shape[1]) < self.read)
        residuals: Tensor = self.body(features) - self.anchored * self.body(features[:1] * 0)
        return residuals.square().sum(1)

    def deployed(self, tuning: Tuning, trust: float) -> Tuning:
        network, size = self.body.deployed("identity"), float((trust * self.unit).sqrt())
        *hidden, last = network.layers
        rest = self.anchored * to_numpy(self.body(torch.zeros(network.inputs)))
        last = replace(last, weight=size * last.weight, bias=size * (last.bias - rest))
        return replace(tuning, terminal_network=replace(network, layers=(*hidden, last)))


def _fit(scorer: Scorer, value: _Value, features: Floats, targets: Floats, round_: int) -> None:
    rng = scorer.rng("terminal fit", round_)
    value.unit.data.fill_(max(float(np.mean(targets)), 1e-6 * scorer.spec.cost_scale))
    inputs = torch.from_numpy(features).float()
    # Errors count on the scale of the residuals, so that small values are not drowned by large.
    wanted = (torch.from_numpy(targets).float() / value.unit + 1e-2).sqrt()
    iterations = min(_ITERATIONS, len(targets) // 4 + 100)
    optimiser = torch.optim.Adam(value.body.parameters(), 0.03)
    cooling = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, iterations)
    for _ in range(iterations):
        rows = torch.from_numpy(rng.integers(len(inputs), size=_MINIBATCH))
        fitted = (value(inputs[rows]) + 1e-2).sqrt()
        optimiser.zero_grad()
        torch.autograd.backward(torch.nn.functional.huber_loss(fitted, wanted[rows], delta=0.1))
        optimiser.step()
        cooling.step()


def _learn(scorer: Scorer, value: _Value, teacher: Tuning, sample: Sample, round_: int) -> Floats:
    features, targets = measure_cost_to_go(scorer, teacher, sample)
    if not len(targets):
        return np.array([np.nan])
    _fit(scorer, value, features, targets, round_)
    return flatten(list(value.parameters()))


def fit_terminal(scorer: Scorer, current: Candidate, share: float) -> Candidate | None:
    """`current` with a terminal network; None where no episode lasts long enough to teach one.

    This is policy iteration: while a fit controls better than its teacher, it teaches the next.
    """
    value = _Value(scorer)
    count = int(np.clip(scorer.affordable(share, current.score) // (2 * _ROUNDS), *_EPISODES))
    teacher = min(scorer.classical, current, key=lambda c: (c.score.violations, c.score.control))
    fits: list[Candidate] = []
    for round_ in range(_ROUNDS):
        scorer.progress("terminal fit", round_, _ROUNDS)
        sample = scorer.sample(count)
        weights = scorer.journal.recall(
            partial(_learn, scorer, value, teacher.tuning, sample, round_)
        )
        scorer.steps += count * scorer.spec.episode_steps
        if not np.isfinite(weights).all():
            break
        restore(list(value.parameters()), weights)
        options = [value.deployed(current.tuning, trust) for trust in _TRUST]
        values = scorer.try_out(options, scorer.sample(max(count // len(options), _EPISODES[0])))
        fits.append(scorer.validate("terminal fit", options[int(np.argmin(values))]))
        if not fits[-1].score.control < teacher.score.control:
            break
        teacher = fits[-1]
    scorer.progress("terminal fit", _ROUNDS, _ROUNDS)
    return scorer.best(*fits) if fits else None
