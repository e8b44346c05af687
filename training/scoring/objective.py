"""What training minimises: the problem's cost, and charges that keep it from cheating."""

import math
from dataclasses import dataclass

import numpy as np

from metampc.arrays import Floats, Ints
from metampc.runtime.results import WORK_PER_STAGE
from metampc.training.settings import Charge


@dataclass(frozen=True)
class Score:
    """Means over a set of episodes, and over stressed ones for `stressed_violations`."""

    cost: float
    """With computation at the run's price."""
    control: float
    solve_share: float
    work: float
    """Of the solver, in stages of one iteration."""
    violations: float
    stressed_violations: float
    worst: float
    """The largest control cost of any episode, by size."""


@dataclass(frozen=True)
class Price:
    """The price of computation."""

    per_stage: float
    charge: Charge

    def __call__(self, horizons: Ints, work: Ints | Floats) -> Floats:
        stages = horizons if self.charge == "horizon" else work / WORK_PER_STAGE
        return self.per_stage * np.asarray(stages, np.float64)


@dataclass(frozen=True)
class Objective:
    """Its charges are in proportion to `start`, so that they suit a cost in any units."""

    start: Score
    work_limit: float
    """In stages per episode; may be infinite."""

    @property
    def violation_charge(self) -> float:
        """More than an episode can save by ending early, whatever the problem's own penalty."""
        return 2 * (self.start.worst + self.start.cost - self.start.control)

    def __call__(self, score: Score) -> float:
        size = max(abs(self.start.control), abs(self.start.cost))
        value = (
            score.cost
            + self.violation_charge * score.violations
            + 0.5 * size * score.stressed_violations
            + 0.2 * size * max(score.work / self.work_limit - 1, 0)
        )
        return value if np.isfinite(value) else np.inf

    def is_safe(self, score: Score, episodes: int) -> bool:
        """Whether a controller breaks hard limits no more often than the start.

        The stress is so strong that the start fails under it by chance, so that count may differ
        by its sampling error. Violations without stress may not.
        """
        stressed = self.start.stressed_violations
        return (
            score.violations <= self.start.violations
            and score.stressed_violations <= stressed + 1.5 * math.sqrt(stressed / episodes)
        )
