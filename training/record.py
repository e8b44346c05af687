"""What a bundle says of its training: settings, versions, figures and a plain verdict."""

import json
import platform
from dataclasses import asdict
from importlib.metadata import version

import numpy as np

from metampc import __version__
from metampc.bundle import TrainingRecord
from metampc.network import Network
from metampc.training.judge import Candidate, Judge
from metampc.training.objective import Score
from metampc.tuning import Tuning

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
        "mpc": (before.parameters, before.rate_weights) != (after.parameters, after.rate_weights),
        "terminal": after.terminal_network is not None,
    }


def _verdict(judge: Judge, result: Candidate) -> str:
    classical, score, episodes = judge.classical.score, result.score, len(judge.validation.plain)
    figures = (
        f"On {episodes} validation episodes it costs {score.cost:.4g} against the classical MPC's "
        f"{classical.cost:.4g}, solves in {score.solve_share:.0%} of steps with "
        f"{score.work / max(classical.work, 1):.0%} of the solver's work, and breaks a hard "
        f"limit in {round(score.violations * episodes)} "
        f"against {round(classical.violations * episodes)}."
    )
    if result.tuning is judge.classical.tuning:
        return (
            "Learning did not help: this is the classical MPC, since nothing that was tried did "
            f"better on {episodes} validation episodes without breaking hard limits more often. "
            "More steps, or tunable parameters, may change that."
        )
    changed = _changed_parts(judge.classical.tuning, result.tuning)
    if not any(changed.values()):
        kept = "where it started" if result is judge.candidates[0] else "the best fixed schedule"
        return f"Learning did not help: this is {kept}. {figures}"
    start = judge.objective.start
    if start.cost - score.cost < 0.005 * abs(start.cost) and score.work > 0.9 * start.work:
        return f"Learning did not help to speak of: this is close to where it started. {figures}"
    worse = score.cost > classical.cost or score.violations > classical.violations
    opening = "Learning did not reach the classical MPC." if worse else "Learning helped."
    idle = [part for part in judge.settings.tune if not changed[part]]
    closing = f" Left as they were, for want of a gain: {', '.join(idle)}." if idle else ""
    return f"{opening} {figures}{closing}"


def _figures(prefix: str, score: Score) -> dict[str, float]:
    return {prefix + name: getattr(score, name) for name in _REPORTED}


def training_record(judge: Judge, result: Candidate) -> TrainingRecord:
    validation = {
        "episodes": float(len(judge.validation.plain)),
        **_figures("", result.score),
        **_figures("classical_", judge.classical.score),
    }
    return TrainingRecord(
        seed=judge.settings.seed,
        settings=json.loads(json.dumps(asdict(judge.settings))),
        versions=versions(),
        curve=tuple(judge.curve),
        validation=validation,
        verdict=_verdict(judge, result),
    )
