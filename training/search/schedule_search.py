"""Finds the best fixed schedule: how often to solve, and with what horizon."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from metampc.training.scoring.scorer import Candidate, Scorer
from metampc.training.search.schedules import with_schedule

_PERIODS = (1, 2, 3, 4, 5, 6, 8, 12, 16, 24)
_HORIZON_SHARES = (0.1, 0.2, 0.3, 0.45, 0.6, 0.75, 0.88, 1.0)
_FEWEST_EPISODES = 2
_ATTEMPTS = 8
"""To find a schedule that validation shows to be safe."""
_CUT = 3
"""Each round keeps one in this many, and scores them on this many times the episodes."""


@dataclass(frozen=True, eq=False)
class Scheduled:
    """A candidate and the fixed schedule that it is on."""

    candidate: Candidate
    every: int
    horizon: int


def _grid(scorer: Scorer) -> list[tuple[int, int]]:
    spec, settings = scorer.spec, scorer.settings
    horizons = {max(round(share * spec.n_max), spec.horizon[0]) for share in _HORIZON_SHARES}
    periods = [every for every in _PERIODS if every <= spec.guard.max_age]
    grid = product(
        [settings.every] if settings.every else periods,
        [settings.horizon] if settings.horizon else sorted({*horizons, spec.baseline_horizon}),
    )
    return [(every, horizon) for every, horizon in grid if settings.every or every <= horizon]


def search_schedule(scorer: Scorer, current: Scheduled, share: float) -> Scheduled:
    """The better on validation of `current` and the winner of successive halving over a grid."""
    spec, tuning, field = scorer.spec, current.candidate.tuning, _grid(scorer)
    if field == [(current.every, current.horizon)]:
        return current
    rounds = max(math.ceil(math.log(len(field), _CUT)), 1)
    affordable = scorer.affordable(share, current.candidate.score) // rounds
    ranking: list[tuple[int, int]] = []
    for done in range(rounds):
        scorer.progress("schedule", done, rounds)
        sample = scorer.sample(max(affordable // len(field), _FEWEST_EPISODES), stressed=0.25)
        values = scorer.try_out([with_schedule(spec, tuning, *entry) for entry in field], sample)
        ranking[: len(field)] = [field[index] for index in np.argsort(values, kind="stable")]
        field = ranking[: math.ceil(len(field) / _CUT)]
    for _ in range(_ATTEMPTS):
        every, horizon = ranking[0]
        found = scorer.validate("schedule", with_schedule(spec, tuning, every, horizon))
        if scorer.best(current.candidate, found) is found:
            current = Scheduled(found, every, horizon)
        # After an unsafe one, only more solves or a longer view are worth a look.
        ranking = [entry for entry in ranking if entry[0] < every or entry[1] > horizon]
        if scorer.is_safe(found) or not ranking:
            break
    scorer.progress("schedule", rounds, rounds)
    return current
