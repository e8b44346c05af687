"""A whole training run: which phases run, in what order, on what share of the budget."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import torch

from metampc.bundle.stored import Bundle
from metampc.bundle.tuning import Tuning, classical_tuning
from metampc.errors import InputError
from metampc.progress import Progress, silent
from metampc.spec.data import Spec
from metampc.training.ppo.phase import learn_policy
from metampc.training.ppo.policy import Start
from metampc.training.record import training_record
from metampc.training.scoring.journal import Journal
from metampc.training.scoring.scorer import Scorer
from metampc.training.search import coordinates
from metampc.training.search.coordinates import Coordinates
from metampc.training.search.evolution import evolve
from metampc.training.search.schedule_search import Scheduled, search_schedule
from metampc.training.search.schedules import chance_network, with_schedule
from metampc.training.search.survey import survey_features
from metampc.training.search.terminal import fit_terminal
from metampc.training.search.trigger import trigger_coordinates
from metampc.training.settings import Settings

_TERMINAL_MARGIN = 1e-3


def check_settings(spec: Spec, settings: Settings) -> None:
    """Refuses settings that do not suit this problem."""
    lowest, highest = spec.horizon
    if settings.horizon and not lowest <= settings.horizon <= highest:
        raise InputError(f"horizon {settings.horizon} is outside the problem's {lowest}..{highest}")
    if settings.every > spec.guard.max_age:
        raise InputError(
            f"every {settings.every} is longer than the {spec.guard.max_age} steps that the "
            "problem's guard lets a plan last"
        )


def train_bundle(
    spec: Spec,
    settings: Settings,
    threads: int | None = None,
    progress: Progress = silent,
    journal: Journal | None = None,
) -> Bundle:
    """Learns a controller. Only the cache of compiled C, and the journal if given, touch the disk.

    `threads` is how many cores simulate, by default all; the result does not depend on it.

    spec: the finished problem, as in `Bundle.spec`.
    settings: what to learn, and how.
    progress: called with a phase's name, the parts done and their total.
    journal: keeps what was computed, so that an interrupted run can go on.
    """
    check_settings(spec, settings)
    scorer = Scorer(spec, settings, threads, progress, journal or Journal())
    with _one_torch_thread():
        current = _begin(scorer)
        if {"mpc", "terminal"} & set(settings.tune):
            current = _tune_mpc(scorer, current)
        if {"recompute", "horizon", "lqr"} & set(settings.tune):
            _learn_decisions(scorer, current)
    result = scorer.result()
    return Bundle(spec, result.tuning, training_record(scorer, result))


@contextmanager
def _one_torch_thread() -> Iterator[None]:
    """Sums split over threads round differently, and networks this small gain nothing from it."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def _begin(scorer: Scorer) -> Scheduled:
    spec, settings = scorer.spec, scorer.settings
    every, horizon = settings.every or 1, settings.horizon or spec.baseline_horizon
    # Exactly the classical MPC, with networks that say the same.
    classical: Tuning = with_schedule(spec, classical_tuning(spec), 1, spec.baseline_horizon)
    classical = start = replace(classical, every=1, horizon=spec.baseline_horizon)
    if settings.every or settings.horizon:
        start = with_schedule(spec, classical, every, horizon)
    if settings.initial_probability and "recompute" in settings.tune:
        chance = chance_network(spec, settings.initial_probability)
        start = replace(with_schedule(spec, classical, every, horizon), recompute_network=chance)
    scorer.begin(classical, start)
    return _reschedule(scorer, Scheduled(scorer.candidates[0], every, horizon), 0.02)


def _reschedule(scorer: Scorer, current: Scheduled, share: float) -> Scheduled:
    return search_schedule(scorer, current, share) if scorer.settings.search else current


def _numbers(scorer: Scorer, tuning: Tuning, step: float) -> Coordinates:
    """All that a search may move, but for the policy networks."""
    spec, parts = scorer.spec, scorer.settings.tune
    moved = coordinates.terminal_coordinates(tuning, step)
    if "mpc" in parts:
        moved += coordinates.mpc_coordinates(spec, step)
    if "lqr" in parts and scorer.settings.search:
        moved += coordinates.lqr_coordinates(spec, step)
    return moved


def _evolve_numbers(
    scorer: Scorer, phase: str, current: Scheduled, step: float, share: float
) -> Scheduled:
    moved = _numbers(scorer, current.candidate.tuning, step)
    return replace(current, candidate=evolve(scorer, phase, current.candidate, moved, share))


def _tune_mpc(scorer: Scorer, current: Scheduled) -> Scheduled:
    """The MPC's own numbers on a fixed schedule, which is chosen again as they change."""
    if "mpc" in scorer.settings.tune:
        current = _evolve_numbers(scorer, "MPC parameters", current, 1.0, 0.15)
        current = _reschedule(scorer, current, 0.02)
    if "terminal" in scorer.settings.tune:
        current = _add_terminal(scorer, current)
    phase = "terminal value" if current.candidate.tuning.terminal_network else "MPC parameters"
    return _evolve_numbers(scorer, phase, current, 0.7, 0.45)


def _add_terminal(scorer: Scorer, current: Scheduled) -> Scheduled:
    """The network must earn its place: its work is charged, and a tie goes against it."""
    fitted = fit_terminal(scorer, current.candidate, 0.04)
    if fitted is None:
        return current
    trial = _reschedule(scorer, replace(current, candidate=fitted), 0.02)
    gain = scorer.objective(current.candidate.score) - scorer.objective(trial.candidate.score)
    pays = gain > _TERMINAL_MARGIN * abs(current.candidate.score.control)
    return trial if pays and scorer.is_safe(trial.candidate) else current


def _learn_decisions(scorer: Scorer, current: Scheduled) -> None:
    spec, settings, best = scorer.spec, scorer.settings, current.candidate
    best = replace(best, tuning=replace(best.tuning, every=0, horizon=0))
    survey = survey_features(scorer, best.tuning)
    triggered = best
    if settings.search and settings.initial_probability is None:
        moved = trigger_coordinates(spec, survey, current.every, current.horizon, settings.tune)
        triggered = evolve(scorer, "trigger", best, moved, 0.05)
    start = Start(triggered.tuning, current.every, current.horizon, survey)
    learned = learn_policy(scorer, start, 3 if settings.search else 10)
    if not settings.search:
        return
    best = learned if triggered is best else scorer.best(triggered, learned)
    moved = _numbers(scorer, best.tuning, 0.4)
    if "recompute" in settings.tune:
        moved += coordinates.recompute_coordinates(best.tuning)
    if "horizon" in settings.tune:
        moved += coordinates.horizon_coordinates(best.tuning)
    evolve(scorer, "refinement", best, moved, 0.15)
