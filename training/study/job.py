"""A study's unit of work. All that it needs and gives travels with it, so it can run anywhere."""

import threading
import traceback
from dataclasses import dataclass, field, replace

from metampc import __version__
from metampc.bundle.stored import bundle_files, bundle_from_files
from metampc.errors import MetampcError
from metampc.export import Solver
from metampc.files.folders import Files
from metampc.studies.results import Outcomes
from metampc.training.study.plan import Candidate
from metampc.training.study.scoring import EpisodeSets, Scorer

Scoring = tuple[Candidate, str]
"""A controller, and the name of the episodes to score it on."""

_ONE_AT_A_TIME = threading.Lock()
"""CasADi's expressions and torch's thread count are global, and a Dask worker may have threads."""


@dataclass(frozen=True, eq=False)
class Job:
    """Scorings of fixed schedules, or of one bundle, which is trained first unless it is given."""

    name: str
    problem: Files
    solver: Solver
    sets: EpisodeSets
    scorings: tuple[Scoring, ...]
    bundle: Files | None = None
    version: str = __version__

    @property
    def training_steps(self) -> int:
        settings = self.scorings[0][0].settings
        return settings.steps if settings and not self.bundle else 0


@dataclass(frozen=True, eq=False)
class Delivery:
    """What a job got done: all of it, unless there is an `error`."""

    bundle: Files | None = None
    outcomes: dict[Scoring, Outcomes] = field(default_factory=dict)
    error: str = ""


def run_job(job: Job) -> Delivery:
    """Never raises an error, and keeps what was finished before one."""
    bundle, outcomes = job.bundle, dict[Scoring, Outcomes]()
    try:
        with _ONE_AT_A_TIME:
            if job.version != __version__:
                raise MetampcError(f"the worker has metampc {__version__}, not {job.version}")
            problem = bundle_from_files(job.problem)
            if job.training_steps and (settings := job.scorings[0][0].settings):
                from metampc.training.recipe import train_bundle

                bundle = bundle_files(train_bundle(problem.spec, settings, threads=1))
            # What is scored is what is stored, with the rounding of its ONNX files.
            stored = bundle_from_files(bundle).tuning if bundle else None
            scorer = Scorer(problem.spec, job.solver, job.sets)
            for candidate, episodes in job.scorings:
                untuned = replace(
                    problem.tuning,
                    every=candidate.every,
                    horizon=candidate.horizon,
                    budget=candidate.budget,
                    prepared=candidate.prepared,
                )
                tuning = stored or untuned
                outcomes[candidate, episodes] = scorer.score(tuning, episodes, candidate.ablation)
    except (MetampcError, OSError) as error:
        return Delivery(bundle, outcomes, str(error))
    except Exception:  # A fault of metampc's, whose traceback is wanted.
        return Delivery(bundle, outcomes, traceback.format_exc().rstrip())
    return Delivery(bundle, outcomes)
