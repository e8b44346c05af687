"""What the steps of traced episodes took, on the host or on a board."""

from dataclasses import dataclass

import numpy as np

from metampc.arrays import Floats
from metampc.runtime.results import Runs

TIMED_EPISODES = 25
TIMED_ROUNDS = 3
"""Each round takes the same steps. A step's fastest round is the one that nothing interrupted."""


@dataclass(frozen=True)
class Timing:
    """Figures per step, in `unit`: "ns", "instructions" or "cycles"."""

    unit: str
    mean: float
    median: float
    p99: float
    max: float


@dataclass(frozen=True)
class Profile(Timing):
    """The timing of whole steps and of their parts, and the score of the timed episodes."""

    networks: Timing
    solver: Timing
    lqr: Timing
    episodes: int
    steps: int
    cost: float
    solve_share: float


def profile(rounds: list[Runs], unit: str) -> Profile:
    """The summary of traced rounds of the same episodes."""
    runs, taken = rounds[0], step_ticks(rounds)
    whole, networks, solver, lqr = (
        Timing(unit, float(part.mean()), *np.percentile(part, [50, 99, 100]).tolist())
        for part in taken.T
    )
    return Profile(
        **vars(whole),
        networks=networks,
        solver=solver,
        lqr=lqr,
        episodes=len(runs.steps),
        steps=len(taken),
        cost=float(runs.cost.mean()),
        solve_share=runs.solve_share,
    )


def step_ticks(rounds: list[Runs]) -> Floats:
    """A row for each step that was taken: the whole, the networks, the solver and the LQR."""
    ticks = _fastest(rounds)
    return ticks[np.arange(ticks.shape[1]) < rounds[0].steps[:, None]]


def _fastest(rounds: list[Runs]) -> Floats:
    """(E, T, 4): each step's ticks from the round in which the whole step was fastest."""
    ticks = np.array([runs.traces.ticks for runs in rounds if runs.traces])
    best = ticks[..., :1].argmin(axis=0, keepdims=True)
    return np.take_along_axis(ticks, best, axis=0).reshape(ticks.shape[1:])


def episode_times(rounds: list[Runs]) -> Floats:
    """Each episode's share in the mean time per step."""
    return np.asarray(_fastest(rounds)[..., 0].sum(axis=1) / rounds[0].steps.sum())
