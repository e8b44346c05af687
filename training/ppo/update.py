"""Proximal policy optimisation of the complete policy (Schulman et al., arXiv:1707.06347)."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import logsigmoid

from metampc.arrays import Flags, Floats
from metampc.runtime.results import Source
from metampc.training.networks import Perceptron, flatten, restore, to_numpy
from metampc.training.ppo.policy import Policy
from metampc.training.ppo.rollout import Rollout
from metampc.training.settings import PpoSettings


def advantages(rollout: Rollout, rewards: Floats, values: Floats, settings: PpoSettings) -> Floats:
    """Generalised advantage estimates, (T, E), discounted from frame to frame.

    An episode's last step is terminal on purpose. The score and the violation penalty both end
    there, and the critic is told the time, so there is nothing beyond it to bootstrap from.
    """
    going_on = rollout.outcome.active & ~rollout.outcome.ended
    estimates = np.zeros_like(rewards)
    estimates[-1] = rewards[-1] - values[-1]
    for t in reversed(range(len(rewards) - 1)):
        discount = np.where(rollout.frame_start[t + 1], settings.discount, 1.0) * going_on[t]
        trace = np.where(rollout.frame_start[t + 1], settings.gae_lambda, 1.0)
        estimates[t] = (
            rewards[t] - values[t] + discount * (values[t + 1] + trace * estimates[t + 1])
        )
    return estimates


class Actions:
    """What the policy drew in some of a rollout's steps, ready to be scored by later policies."""

    def __init__(self, policy: Policy, rollout: Rollout, steps: Flags) -> None:
        def pick(array: np.ndarray) -> Tensor:
            return torch.from_numpy(array[steps])

        free, outcome = rollout.free(), rollout.outcome
        self.features = pick(rollout.features).float()
        self.sign = pick(rollout.recompute) * 2.0 - 1
        self.decided = pick(rollout.in_frame(free))
        self.planned = pick(rollout.in_frame(rollout.solving()))
        self.column = pick(rollout.horizon)[self.planned, None].long() - policy.spec.horizon[0]
        if "lqr" in policy.parts:
            self.solved = pick(rollout.exploring & (outcome.source == Source.SOLVE))
            self.steered = pick(rollout.steered())
            self.feedback = rollout.feedback(steps & rollout.steered())
            # The input less its feedforward, which no weight of the LQR changes
            self.input = pick(rollout.noise)
            with torch.no_grad():
                self.input[self.steered] += policy.correction(self.feedback)

    def log_probability(self, policy: Policy) -> Tensor:
        """log P(c) + log P(N) + log P(u) of each step, less a constant."""
        total = torch.zeros(len(self.features))
        if "recompute" in policy.parts:
            logit = policy.recompute_logit(self.features[self.decided])
            total[self.decided] += logsigmoid(self.sign[self.decided] * logit)
        if "horizon" in policy.parts:
            horizons = policy.horizon_log_probabilities(self.features[self.planned])
            total[self.planned] += horizons.gather(1, self.column)[:, 0]
        if "lqr" in policy.parts:
            mean = torch.zeros_like(self.input)
            mean[self.steered] = policy.correction(self.feedback)
            spread = policy.spread()[self.solved.long()]
            gaussian = -(((self.input - mean) / spread) ** 2) / 2 - spread.log()
            total += (self.solved | self.steered) * gaussian.sum(1).float()
        return total


@dataclass(frozen=True, eq=False)
class _Minibatch:
    actions: Actions
    old_log_probability: Tensor
    advantage: Tensor
    critic_input: Tensor
    target: Tensor


class Learner:
    """A policy, its critic and their optimiser. Rewards come in units of a typical return."""

    def __init__(self, policy: Policy, settings: PpoSettings, rng: np.random.Generator) -> None:
        self.policy, self._settings = policy, settings
        survey = (
            policy.start.survey
        )  # the critic also sees the share of the episode that has passed
        shift, scale = np.append(survey.mean, 0.5), np.append(survey.spread, 0.3)
        self._critic = Perceptron(shift, scale, (*settings.value_layers, 1), rng)
        self._parameters = [*policy.parameters(), *self._critic.parameters()]
        self._optimiser = torch.optim.Adam(
            self._parameters, settings.learning_rate, eps=1e-5, fused=True
        )
        # A step of no length gives every parameter its moments, which `state` must always hold.
        for parameter in self._parameters:
            parameter.grad = torch.zeros_like(parameter)
        self._optimiser.step()

    def update(self, rollout: Rollout, rewards: Floats, rng: np.random.Generator) -> None:
        settings = self._settings
        minibatches = self._minibatches(rollout, rewards)
        for _ in range(settings.epochs):
            for index in rng.permutation(len(minibatches)):
                batch = minibatches[index]
                change = batch.actions.log_probability(self.policy) - batch.old_log_probability
                ratio = change.clamp(max=20).exp()
                clipped = ratio.clamp(1 - settings.clip, 1 + settings.clip)
                gain = torch.minimum(ratio * batch.advantage, clipped * batch.advantage).mean()
                misfit = (self._critic(batch.critic_input)[:, 0] - batch.target).square().mean() / 2
                self._optimiser.zero_grad(set_to_none=False)
                (settings.value_weight * misfit - gain).backward()
                norm = torch.nn.utils.clip_grad_norm_(self._parameters, settings.max_gradient_norm)
                if norm.isfinite():
                    self._optimiser.step()

    @torch.no_grad()
    def _minibatches(self, rollout: Rollout, rewards: Floats) -> list[_Minibatch]:
        """Whole episodes each, so that a plan's Riccati recursion runs in one of them only."""
        active = rollout.outcome.active
        steps, episodes = active.shape
        time = np.arange(steps)[:, None, None] / self.policy.spec.episode_steps
        timed = np.concatenate([rollout.features, time.repeat(episodes, axis=1)], axis=2)
        critic_input = torch.from_numpy(timed).float()
        values = to_numpy(self._critic(critic_input)[..., 0])
        advantage = advantages(rollout, rewards, values, self._settings)
        target = advantage + values
        advantage = (advantage - advantage[active].mean()) / (advantage[active].std() + 1e-8)
        count = min(self._settings.minibatches, episodes)
        minibatches = []
        for index in range(count):
            chosen = active & (np.arange(episodes) % count == index)
            actions = Actions(self.policy, rollout, chosen)
            minibatches.append(
                _Minibatch(
                    actions,
                    actions.log_probability(self.policy),
                    torch.from_numpy(advantage[chosen]).float(),
                    critic_input[chosen],
                    torch.from_numpy(target[chosen]).float(),
                )
            )
        return minibatches

    def _tensors(self) -> list[Tensor]:
        moments = [self._optimiser.state[parameter] for parameter in self._parameters]
        return [*self._parameters, *(each[name] for each in moments for name in sorted(each))]

    def state(self) -> Floats:
        """All that later updates depend on."""
        return flatten(self._tensors())

    def load(self, state: Floats) -> None:
        restore(self._tensors(), state)
