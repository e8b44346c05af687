"""A whole training run: which phases run, in what order, on what share of the budget."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import torch

from metampc.bundle import Bundle
from metampc.errors import InputError
from metampc.progress import Progress, silent
from metampc.spec import Spec
from metampc.training import coordinates
from metampc.training.coordinates import Coordinates
from metampc.training.evolution import evolve
from metampc.training.journal import Journal
from metampc.training.judge import Judge
from metampc.training.policy import Start
from metampc.training.policy_phase import learn_policy
from metampc.training.record import training_record
from metampc.training.schedule_search import Scheduled, search_schedule
from metampc.training.schedules import chance_network, with_schedule
from metampc.training.settings import Settings
from metampc.training.survey import survey_features
from metampc.training.terminal import fit_terminal
from metampc.training.trigger import trigger_coordinates
from metampc.tuning import Tuning, classical_tuning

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
    """
    check_settings(spec, settings)
    judge = Judge(spec, settings, threads, progress, journal or Journal())
    with _one_torch_thread():
        current = _begin(judge)
        if {"mpc", "terminal"} & set(settings.tune):
            current = _tune_mpc(judge, current)
        if {"recompute", "horizon", "lqr"} & set(settings.tune):
            _learn_decisions(judge, current)
    result = judge.result()
    return Bundle(spec, result.tuning, training_record(judge, result))


@contextmanager
def _one_torch_thread() -> Iterator[None]:
    """Sums split over threads round differently, and networks this small gain nothing from it."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def _begin(judge: Judge) -> Scheduled:
    spec, settings = judge.spec, judge.settings
    every, horizon = settings.every or 1, settings.horizon or spec.baseline_horizon
    # Exactly the classical MPC, with networks that say the same.
    classical: Tuning = with_schedule(spec, classical_tuning(spec), 1, spec.baseline_horizon)
    classical = start = replace(classical, every=1, horizon=spec.baseline_horizon)
    if settings.every or settings.horizon:
        start = with_schedule(spec, classical, every, horizon)
    if settings.initial_probability and "recompute" in settings.tune:
        chance = chance_network(spec, settings.initial_probability)
        start = replace(with_schedule(spec, classical, every, horizon), recompute_network=chance)
    judge.begin(classical, start)
    return _reschedule(judge, Scheduled(judge.candidates[0], every, horizon), 0.02)


def _reschedule(judge: Judge, current: Scheduled, share: float) -> Scheduled:
    return search_schedule(judge, current, share) if judge.settings.search else current


def _numbers(judge: Judge, tuning: Tuning, step: float) -> Coordinates:
    """All that a search may move, but for the policy networks."""
    spec, parts = judge.spec, judge.settings.tune
    moved = coordinates.terminal_coordinates(tuning, step)
    if "mpc" in parts:
        moved += coordinates.mpc_coordinates(spec, step)
    if "lqr" in parts and judge.settings.search:
        moved += coordinates.lqr_coordinates(spec, step)
    return moved


def _evolve_numbers(
    judge: Judge, phase: str, current: Scheduled, step: float, share: float
) -> Scheduled:
    moved = _numbers(judge, current.candidate.tuning, step)
    return replace(current, candidate=evolve(judge, phase, current.candidate, moved, share))


def _tune_mpc(judge: Judge, current: Scheduled) -> Scheduled:
    """The MPC's own numbers on a fixed schedule, which is chosen again as they change."""
    if "mpc" in judge.settings.tune:
        current = _evolve_numbers(judge, "MPC parameters", current, 1.0, 0.15)
        current = _reschedule(judge, current, 0.02)
    if "terminal" in judge.settings.tune:
        current = _add_terminal(judge, current)
    phase = "terminal value" if current.candidate.tuning.terminal_network else "MPC parameters"
    return _evolve_numbers(judge, phase, current, 0.7, 0.45)


def _add_terminal(judge: Judge, current: Scheduled) -> Scheduled:
    """The network must earn its place: its work is charged, and a tie goes against it."""
    fitted = fit_terminal(judge, current.candidate, 0.04)
    if fitted is None:
        return current
    trial = _reschedule(judge, replace(current, candidate=fitted), 0.02)
    gain = judge.objective(current.candidate.score) - judge.objective(trial.candidate.score)
    pays = gain > _TERMINAL_MARGIN * abs(current.candidate.score.control)
    return trial if pays and judge.is_safe(trial.candidate) else current


def _learn_decisions(judge: Judge, current: Scheduled) -> None:
    spec, settings, best = judge.spec, judge.settings, current.candidate
    best = replace(best, tuning=replace(best.tuning, every=0, horizon=0))
    survey = survey_features(judge, best.tuning)
    triggered = best
    if settings.search and settings.initial_probability is None:
        moved = trigger_coordinates(spec, survey, current.every, current.horizon, settings.tune)
        triggered = evolve(judge, "trigger", best, moved, 0.05)
    start = Start(triggered.tuning, current.every, current.horizon, survey)
    learned = learn_policy(judge, start, 3 if settings.search else 10)
    if not settings.search:
        return
    best = learned if triggered is best else judge.best(triggered, learned)
    moved = _numbers(judge, best.tuning, 0.4)
    if "recompute" in settings.tune:
        moved += coordinates.recompute_coordinates(best.tuning)
    if "horizon" in settings.tune:
        moved += coordinates.horizon_coordinates(best.tuning)
    evolve(judge, "refinement", best, moved, 0.15)
