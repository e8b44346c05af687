"""The phase of a run that learns the networks and the LQR's weights by PPO."""

from functools import partial
from statistics import harmonic_mean

import numpy as np

from metampc.arrays import Floats
from metampc.episodes import Episodes
from metampc.training.judge import Candidate, Judge
from metampc.training.policy import Policy, Start
from metampc.training.ppo import Learner
from metampc.training.rollout import collect


def _return_size(judge: Judge) -> float:
    """The size of a typical discounted return."""
    steps, ppo = judge.spec.episode_steps, judge.settings.ppo
    reach = min(steps, float(np.mean(ppo.frame_skip)) / max(1 - ppo.discount, 1e-9))
    return max(abs(judge.objective.start.control) / steps, 1e-3 * judge.spec.cost_scale) * reach


def _improve(judge: Judge, learner: Learner, batches: list[Episodes], first: int) -> Floats:
    policy, ppo = learner.policy, judge.settings.ppo
    # One batch serves every update, since acados takes long to create its solvers.
    batch = judge.simulators[policy.start.tuning].batch(batches[0], policy.start.tuning)
    for update, episodes in enumerate(batches, first):
        rng = judge.rng("ppo", update)
        batch.retune(policy.deployed())
        batch.restart(np.arange(len(episodes)), episodes)
        frames = rng.choice(np.array(ppo.frame_skip, np.int32), len(episodes))
        rollout = collect(policy, batch, frames, ppo.exploring_share, rng)
        step = rollout.outcome
        cost = step.control + step.penalty + judge.price(step.horizon, step.work)
        cost += ppo.surcharge * judge.objective.violation_charge * step.violated
        learner.update(rollout, -np.nan_to_num(cost) / _return_size(judge), rng)
        judge.progress("PPO", (update + 1) * len(episodes) * episodes.steps, judge.settings.steps)
    return learner.state()


def learn_policy(judge: Judge, start: Start, validations: int) -> Candidate:
    """The best on validation of the first policy and of those that PPO passes through."""
    spec, settings = judge.spec, judge.settings
    rng = judge.rng("networks")
    learner = Learner(Policy(spec, settings, start, rng), settings.ppo, rng)
    batch_steps = settings.ppo.batch_frames * harmonic_mean(settings.ppo.frame_skip)
    count = max(round(min(batch_steps, settings.steps) / spec.episode_steps), 1)
    count = judge.simulators.side_by_side(count)
    updates = max(settings.steps // (count * spec.episode_steps), 1)
    best = judge.validate("PPO", learner.policy.deployed())
    for chunk in np.array_split(np.arange(updates), min(updates, validations)):
        batches = [judge.sample(count).plain for _ in chunk]
        learner.load(judge.journal.recall(partial(_improve, judge, learner, batches, chunk[0])))
        judge.steps += len(chunk) * count * spec.episode_steps
        best = judge.best(best, judge.validate("PPO", learner.policy.deployed()))
    return best
