"""The phase of a run that learns the networks and the LQR's weights by PPO."""

from functools import partial

import numpy as np

from metampc.arrays import Floats
from metampc.episodes import Episodes
from metampc.features import policy_features
from metampc.training.judge import Candidate, Judge
from metampc.training.policy import Policy, Start
from metampc.training.ppo import Learner
from metampc.training.rollout import collect
from metampc.tuning import Tuning

_SURVEY_EPISODES = 32
_MAX_VALIDATIONS = 20


def survey_features(judge: Judge, tuning: Tuning) -> tuple[Floats, Floats]:
    """The mean and the spread of each policy feature under `tuning`."""
    spec, episodes = judge.spec, judge.sample(_SURVEY_EPISODES).plain

    def survey() -> Floats:
        batch = judge.simulators[tuning].batch(episodes, tuning)
        own = np.full(len(episodes), -1, np.int32)
        seen = []
        for _ in range(spec.episode_steps):
            features = batch.features()
            seen.append(features[batch.step(own, own + 1, None).active])
        rows = np.nan_to_num(np.concatenate(seen))
        return np.stack([rows.mean(axis=0), rows.std(axis=0)])

    shift, spread = judge.journal.recall(survey).reshape(2, -1)
    # What barely varies under this tuning may under another, and must not be blown up.
    floors = {"horizon": spec.n_max / 4, "age": 2.0, "deviation": 0.01}
    floors["stage_cost"] = 0.01 * spec.cost_scale
    for entry in (*spec.states, *spec.signals):
        floors |= {f"{when}.{entry.name}": 0.1 * entry.scale for when in ("now", "solved")}
        floors |= {f"{kind}.{entry.name}": 0.01 * entry.scale for kind in ("error", "preview")}
    return shift, np.maximum(spread, [floors.get(name, 0.1) for name in policy_features(spec)])


def _reward_unit(judge: Judge) -> tuple[float, float]:
    """A typical step's cost, and the size of a typical discounted return."""
    steps, ppo = judge.spec.episode_steps, judge.settings.ppo
    reach = min(steps, float(np.mean(ppo.frame_skip)) / max(1 - ppo.discount, 1e-9))
    typical = judge.objective.start.control / steps
    return typical, max(abs(typical), 1e-3 * judge.spec.cost_scale) * reach


def _improve(judge: Judge, learner: Learner, batches: list[Episodes], first: int) -> Floats:
    policy, ppo = learner.policy, judge.settings.ppo
    _, unit = _reward_unit(judge)
    for update, episodes in enumerate(batches, first):
        rng, tuning = judge.rng("ppo", update), policy.deployed()
        batch = judge.simulators[tuning].batch(episodes, tuning)
        frames = rng.choice(np.array(ppo.frame_skip, np.int32), len(episodes))
        rollout = collect(policy, batch, frames, rng)
        step = rollout.outcome
        cost = step.control + step.penalty + judge.price(step.horizon, step.work)
        cost += ppo.surcharge * judge.objective.violation_charge * step.violated
        learner.update(rollout, -np.nan_to_num(cost) / unit, rng)
        judge.progress("PPO", (update + 1) * len(episodes) * episodes.steps, judge.settings.steps)
    return learner.state()


def learn_policy(judge: Judge, start: Start, validations: int) -> Candidate:
    """The best on validation of the first policy and of those that PPO passes through."""
    spec, settings = judge.spec, judge.settings
    rng = judge.rng("networks")
    learner = Learner(Policy(spec, settings, start, rng), settings.ppo, rng)
    count = max(round(min(settings.ppo.batch_steps, settings.steps) / spec.episode_steps), 1)
    updates = max(settings.steps // (count * spec.episode_steps), 1)
    best = judge.validate("PPO", learner.policy.deployed())
    for chunk in np.array_split(np.arange(updates), min(updates, validations)):
        batches = [judge.sample(count).plain for _ in chunk]
        learner.load(judge.journal.recall(partial(_improve, judge, learner, batches, chunk[0])))
        judge.steps += len(chunk) * count * spec.episode_steps
        best = judge.best(best, judge.validate("PPO", learner.policy.deployed()))
    return best
