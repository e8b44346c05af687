"""What a bundle says of its training: settings, versions, figures and a plain verdict."""

import json
import platform
from importlib.metadata import version

import numpy as np

from metampc import __version__
from metampc.bundle.network import Network
from metampc.bundle.stored import TrainingRecord
from metampc.bundle.tuning import Tuning
from metampc.training.scoring.objective import Score
from metampc.training.scoring.scorer import Candidate, Scorer
from metampc.training.settings import stored_settings

_REPORTED = ("cost", "control", "solve_share", "work", "violations", "stressed_violations")


def versions() -> dict[str, str]:
    """Of all that a run's result depends on."""
    libraries = {name: version(name) for name in ("casadi", "cmaes", "numpy", "scipy", "torch")}
    return {"metampc": __version__, "python": platform.python_version(), **libraries}


def _changed_parts(before: Tuning, after: Tuning) -> dict[str, bool]:
    def learned(network: Network | None) -> bool:
        return network is not None and len(network.layers) > 1

    return {
        "recompute": learned(after.recompute_network),
        "horizon": learned(after.horizon_network),
        "lqr": not (np.array_equal(before.q, after.q) and np.array_equal(before.r, after.r)),
        "mpc": any(
            getattr(before, name) != getattr(after, name)
            for name in ("parameters", "rate_weights", "filter_noise")
        ),
        "terminal": after.terminal_network is not None,
        "guess": after.guess_network is not None,
    }


def _verdict(scorer: Scorer, result: Candidate) -> str:
    classical, score, episodes = scorer.classical.score, result.score, len(scorer.validation.plain)
    figures = (
        f"On {episodes} validation episodes it costs {score.cost:.4g} against the classical MPC's "
        f"{classical.cost:.4g}, solves in {score.solve_share:.0%} of steps with "
        f"{score.work / max(classical.work, 1):.0%} of the solver's work, and breaks a hard "
        f"limit in {round(score.violations * episodes)} "
        f"against {round(classical.violations * episodes)}."
    )
    if budget := scorer.settings.budget:
        figures += (
            f" It keeps a budget of {budget:,} instructions, and the classical MPC has none; under "
            f"that budget the start costs {scorer.candidates[0].score.cost:.4g}."
        )
    if result.tuning is scorer.classical.tuning:
        return (
            "Learning did not help: this is the classical MPC, since nothing that was tried did "
            f"better on {episodes} validation episodes without breaking hard limits more often. "
            "More steps, or tunable parameters, may change that."
        )
    changed = _changed_parts(scorer.classical.tuning, result.tuning)
    if not any(changed.values()):
        kept = (
            "where it started"
            if result.tuning is scorer.candidates[0].tuning
            else "the best fixed schedule"
        )
        return f"Learning did not help: this is {kept}. {figures}"
    start = scorer.candidates[0].score
    if start.cost - score.cost < 0.005 * abs(start.cost) and score.work > 0.9 * start.work:
        return f"Learning did not help to speak of: this is close to where it started. {figures}"
    worse = score.cost > classical.cost or score.violations > classical.violations
    short = "Learning helped, but did" if budget else "Learning did"
    opening = f"{short} not reach the classical MPC." if worse else "Learning helped."
    idle = [part for part in scorer.settings.tune if not changed[part]]
    closing = f" Left as they were, for want of a gain: {', '.join(idle)}." if idle else ""
    return f"{opening} {figures}{closing}"


def _figures(prefix: str, score: Score) -> dict[str, float]:
    return {prefix + name: getattr(score, name) for name in _REPORTED}


def training_record(scorer: Scorer, result: Candidate) -> TrainingRecord:
    validation = {
        "episodes": float(len(scorer.validation.plain)),
        **_figures("", result.score),
        **_figures("classical_", scorer.classical.score),
    }
    if scorer.settings.budget and np.isfinite(scorer.candidates[0].score.cost):
        validation |= _figures("start_", scorer.candidates[0].score)
    return TrainingRecord(
        seed=scorer.settings.seed,
        settings=json.loads(json.dumps(stored_settings(scorer.settings))),
        versions=versions(),
        curve=tuple(scorer.curve),
        validation=validation,
        verdict=" ".join([_verdict(scorer, result), *scorer.remarks]),
        updates=tuple(scorer.updates),
    )
