"""Finds the best fixed schedule: how often to solve, and with what horizon."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from metampc.training.scoring.scorer import Candidate, Scorer
from metampc.training.search.schedules import with_schedule

_PERIODS = (1, 2, 3, 4, 5, 6, 8, 12, 16, 24)
_HORIZON_SHARES = (0.1, 0.2, 0.3, 0.45, 0.6, 0.75, 0.88, 1.0)
_BUDGET_PERIODS = (1, 3, 6, 10, 16)
"""A solve takes several steps there, and every period shorter than that acts like 1."""
_BUDGET_SHARES = (0.1, 0.15, 0.22, 0.3, 0.4, 0.5, 0.62, 0.75, 0.88, 1.0)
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
    shares = _BUDGET_SHARES if settings.budget else _HORIZON_SHARES
    horizons = {max(round(share * spec.n_max), spec.horizon[0]) for share in shares}
    periods = [
        every
        for every in (_BUDGET_PERIODS if settings.budget else _PERIODS)
        if every <= spec.guard.max_age
    ]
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
    for attempt in range(_ATTEMPTS):
        every, horizon = ranking[0]
        found = scorer.validate("schedule", with_schedule(spec, tuning, every, horizon))
        if scorer.best(current.candidate, found) is found:
            current = Scheduled(found, every, horizon)
        if tuning.budget:  # a shorter horizon may be the safer one, since it is ready sooner
            ranking, settled = ranking[1:], attempt > 0 and scorer.is_sound(current.candidate)
        else:  # after an unsafe one, only more solves or a longer view are worth a look
            ranking = [entry for entry in ranking if entry[0] < every or entry[1] > horizon]
            settled = scorer.is_safe(found)
        if settled or not ranking:
            break
    scorer.progress("schedule", rounds, rounds)
    return current
