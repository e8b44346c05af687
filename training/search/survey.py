"""What the policy networks' features are like under a given controller."""

from dataclasses import dataclass

import numpy as np

from metampc.arrays import Floats
from metampc.bundle.tuning import Tuning
from metampc.spec.features import policy_features
from metampc.spec.givens import with_givens
from metampc.training.scoring.scorer import Scorer

_EPISODES = 32


@dataclass(frozen=True, eq=False)
class Survey:
    """One entry per feature."""

    mean: Floats
    spread: Floats
    lowest: Floats


def survey_features(scorer: Scorer, tuning: Tuning) -> Survey:
    spec, episodes = with_givens(scorer.spec), scorer.sample(_EPISODES).plain
    names = policy_features(spec)

    def measure() -> Floats:
        batch = scorer.simulators[tuning].batch(episodes, tuning)
        own = np.full(len(episodes), -1)
        seen = []
        for _ in range(spec.episode_steps):
            features = batch.features()
            seen.append(features[batch.step(own, own + 1).active])
        rows = np.nan_to_num(np.concatenate(seen))
        # With no plan yet, the age is as large as an integer can be.
        planned = rows[:, names.index("horizon")] > 0
        rows = rows[planned] if tuning.budget and planned.any() else rows
        return np.stack([rows.mean(axis=0), rows.std(axis=0), rows.min(axis=0)])

    mean, spread, lowest = scorer.journal.recall(measure).reshape(3, -1)
    # What barely varies under this tuning may under another, and must not be blown up.
    floors = {"horizon": spec.n_max / 4, "age": 2.0, "deviation": 0.01}
    floors["stage_cost"] = 0.01 * spec.cost_scale
    scales = {s.name: s.scale for s in spec.states} | {s.name: s.scale for s in spec.signals}
    for name, scale in scales.items():
        floors |= {f"{when}.{name}": 0.1 * scale for when in ("now", "solved")}
        floors |= {f"{kind}.{name}": 0.01 * scale for kind in ("error", "preview")}
    spread = np.maximum(spread, [floors.get(name, 0.1) for name in names])
    return Survey(mean, spread, lowest)
