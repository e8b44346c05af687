"""Collects PPO's experience: whole episodes of the exploring policy on the C runtime."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from metampc.arrays import Flags, Floats, Ints
from metampc.runtime.host.batch import Batch
from metampc.runtime.results import Reason, Source, Transitions
from metampc.training.networks import to_numpy
from metampc.training.ppo.policy import Feedback, Policy


@dataclass(frozen=True, eq=False)
class Rollout:
    """T steps of E episodes; arrays are (T, E, ...)."""

    features: Floats
    outcome: Transitions
    frame_start: Flags
    """The recompute and horizon were drawn in this step, and hold until the next such step."""
    recompute: Flags
    horizon: Ints
    noise: Floats
    """What was added to the input."""
    exploring: Flags
    """(E,): the episodes that got noise."""
    plan: Ints
    """The index in `plans` of the plan that the LQR followed; -1 for none."""
    plans: tuple[Floats, Floats, Ints]
    """A, B and the horizon of each."""
    delayed: bool = False
    """Solves are spread over steps, by a budget."""

    def free(self) -> Flags:
        """The steps where a solve was the policy's to choose: an episode's first is not.

        Under a budget, nor are those in which an earlier decision is still being carried out.
        """
        outcome = self.outcome
        assert outcome.heeded is not None
        free: Flags = outcome.active & outcome.heeded & (outcome.reason != Reason.START)
        return free

    def solving(self) -> Flags:
        """The free steps whose horizon was used, by the policy's solve or by the guard's."""
        due = self.outcome.reason != Reason.NONE
        if self.delayed:  # the reason may show only in the next step
            due = due | np.roll(due, -1, axis=0) | self.recompute
        solving: Flags = self.free() & due
        return solving

    def in_frame(self, happened: Flags) -> Flags:
        """Marks the start of each frame in which something `happened`."""
        marked = happened.copy()
        for t in reversed(range(1, len(marked))):
            marked[t - 1] |= marked[t] & ~self.frame_start[t]
        return marked & self.frame_start

    def steered(self) -> Flags:
        """The exploring episodes' steps whose input came from the LQR."""
        steady: Flags = (
            self.exploring & self.outcome.active & (self.outcome.source == Source.STEADY)
        )
        return steady | (self.plan >= 0)

    def feedback(self, steps: Flags) -> Feedback:
        """The LQR's view of some steered steps."""
        plan = self.plan[steps]
        used = np.unique(plan[plan >= 0])
        a, b, horizons = (part[used] for part in self.plans)
        longest = horizons.max(initial=0)
        arrays = (
            self.outcome.error[steps],
            np.where(plan >= 0, np.searchsorted(used, plan), -1),
            self.outcome.age[steps].astype(np.int64),
            a[:, :longest],
            b[:, :longest],
            horizons,
        )
        return Feedback(*map(torch.from_numpy, arrays))


class _Plans:
    """Fetches a plan's linearisation only once the LQR follows it: most of that work is saved."""

    def __init__(self, batch: Batch, wanted: Flags) -> None:
        self._batch, self._wanted = batch, wanted
        self._index = np.full(len(wanted), -1, np.int32)
        self._count = 0
        self.fetched: list[tuple[Floats, Floats, Ints]] = []

    def followed(self, step: Transitions) -> Ints:
        self._index[step.horizon > 0] = -1
        following = self._wanted & step.active & (step.source == Source.PLAN)
        if len(new := np.flatnonzero(following & (self._index < 0))):
            self.fetched.append(self._batch.linearisations(new))
            self._index[new] = self._count + np.arange(len(new))
            self._count += len(new)
        return np.where(following, self._index, -1).astype(np.int32)


def _draw_horizons(policy: Policy, features: Tensor, rng: np.random.Generator) -> Ints:
    cumulative = policy.horizon_log_probabilities(features).exp().cumsum(-1).numpy()
    passed: Ints = (cumulative[:, :-1] < rng.random((len(features), 1))).sum(axis=1, dtype=np.int32)
    return policy.spec.horizon[0] + passed


@torch.no_grad()
def collect(
    policy: Policy, batch: Batch, frames: Ints, exploring_share: float, rng: np.random.Generator
) -> Rollout:
    """Runs `batch` to its end. Each episode holds its draws for its entry of `frames` steps."""
    spec, count = policy.spec, len(frames)
    exploring = np.arange(count) < exploring_share * count * ("lqr" in policy.parts)
    spread = to_numpy(policy.spread()) * exploring[:, None, None]
    # Parts that are not learned are left to the batch's own networks.
    recompute, horizon = np.full(count, -1, np.int32), np.zeros(count, np.int32)
    plans = _Plans(batch, exploring)
    rows, steps = [], []
    for t in range(spec.episode_steps):
        features = np.nan_to_num(batch.features())
        seen = torch.from_numpy(features).float()
        start = t % frames == 0
        if "recompute" in policy.parts:
            drawn = rng.random(count) < policy.recompute_logit(seen).sigmoid().numpy()
            recompute = np.where(start, drawn, recompute)
        if "horizon" in policy.parts:
            horizon = np.where(start, _draw_horizons(policy, seen, rng), horizon)
        noise = spread * rng.standard_normal((count, 2, spec.nu))
        step = batch.step(recompute, horizon, noise)
        added = np.where((step.source == Source.SOLVE)[:, None], noise[:, 1], noise[:, 0])
        rows.append((features, start, recompute > 0, horizon, added, plans.followed(step)))
        steps.append(vars(step))
        if np.all(step.ended | ~step.active):
            break
    outcome = Transitions(**{name: np.stack([s[name] for s in steps]) for name in steps[0]})
    features, starts, recomputes, horizons, noises, plan = map(np.stack, zip(*rows, strict=True))
    shape = (0, spec.n_max, spec.nx)
    none = (np.zeros((*shape, spec.nx)), np.zeros((*shape, spec.nu)), np.zeros(0, np.int32))
    a, b, lengths = map(np.concatenate, zip(none, *plans.fetched, strict=True))
    drawn_steps = (starts, recomputes, horizons, noises, exploring)
    delayed = bool(policy.start.tuning.budget)
    return Rollout(features, outcome, *drawn_steps, plan, (a, b, lengths), delayed)
