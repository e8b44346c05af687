"""A study's run: finds the jobs that are still to do, and stores what each delivers."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing

from metampc.errors import MetampcError
from metampc.progress import Progress
from metampc.studies.results import Study
from metampc.training.study.folder import Request, StudyFolder
from metampc.training.study.job import Delivery, Job, Scoring
from metampc.training.study.plan import classical
from metampc.training.study.scoring import VALIDATION, EpisodeSets
from metampc.training.study.summary import plan_of, summarise_study

Runner = Callable[[Sequence[Job]], Generator[tuple[Job, Delivery], None, None]]

_SCORED_STEPS_PER_TRAINING_STEP = 50
"""Roughly, in time. It only weighs jobs for the estimate of the time left."""


def pending_jobs(folder: StudyFolder, requests: Sequence[Request], sets: EpisodeSets) -> list[Job]:
    """One for each bundle, and one for the fixed schedules of each horizon."""
    wanted: list[Scoring] = []
    for request in requests:
        plan = plan_of(folder, request)
        wanted += [(e, request.episode_set) for e in (classical(folder.spec), *plan.candidates)]
        rivals = (e for e in plan.candidates if e in plan.cells or (e.settings and not e.ablation))
        wanted += [(candidate, VALIDATION) for candidate in rivals]
    groups: dict[str, list[Scoring]] = {}
    for candidate, episode_set in dict.fromkeys(wanted):
        if not folder.outcomes(candidate, episode_set):
            name = (
                candidate.source
                if candidate.settings or candidate.budget
                else f"fixed horizon {candidate.horizon}"
            )
            groups.setdefault(name, []).append((candidate, episode_set))
    jobs = []
    for name, scorings in groups.items():
        trained = folder.bundle(scorings[0][0])
        bundle = trained[1] if trained else None
        jobs.append(Job(name, folder.problem, folder.solver, sets, tuple(scorings), bundle))
    return jobs


def run_study(
    folder: StudyFolder,
    requests: Sequence[Request],
    sets: EpisodeSets,
    runner: Runner,
    progress: Progress,
) -> Study:
    """However it ends, the folder's summary holds all that was done."""
    jobs = pending_jobs(folder, requests, sets)
    folder.add(requests)
    scoring = 1 + sets.count * folder.spec.episode_steps // _SCORED_STEPS_PER_TRAINING_STEP
    weights = {job: job.training_steps + scoring * len(job.scorings) for job in jobs}
    failures: dict[str, list[str]] = {}
    done, total, phase = 0, sum(weights.values()), f"Running {len(jobs)} jobs"
    try:
        progress(phase, done, total)
        with closing(runner(jobs)) as deliveries:
            for job, delivery in deliveries:
                if error := _store(folder, job, delivery):
                    failures.setdefault(error, []).append(job.name)
                done += weights[job]
                progress(phase, done, total)
    finally:
        study = summarise_study(folder)
        folder.save_summary(study)
    if failures:
        count = sum(map(len, failures.values()))
        lines = (f"  {', '.join(sorted(names))}: {error}" for error, names in failures.items())
        raise MetampcError(
            f"{count} of {len(jobs)} jobs failed. The others are kept in {folder.path}, and the "
            "same command tries these again:\n" + "\n".join(lines)
        )
    return study


def _store(folder: StudyFolder, job: Job, delivery: Delivery) -> str:
    """Gives what went wrong, if anything."""
    try:
        if delivery.bundle and not job.bundle:
            folder.save_bundle(job.scorings[0][0], delivery.bundle)
        for (candidate, episode_set), outcomes in delivery.outcomes.items():
            folder.save_outcomes(candidate, episode_set, outcomes)
    except MetampcError as error:
        return str(error)
    return delivery.error
