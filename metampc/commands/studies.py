"""The command that runs experiments on a problem."""

from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from metampc.arguments import text, whole
from metampc.bundle.tuning import classical_tuning
from metampc.codegen.sources import check_budget
from metampc.commands.learning import require_training_extra
from metampc.episodes.scenarios import read_scenarios
from metampc.errors import InputError, MetampcError
from metampc.export import choose_build
from metampc.extras import install_command
from metampc.files.folders import PathLike, check_writable
from metampc.progress import Progress, silent
from metampc.runtime.host.library import cores
from metampc.sources import load_source
from metampc.studies.results import Study
from metampc.training.study.folder import Request, open_study
from metampc.training.study.plan import effort, parse_budgets, parse_experiments
from metampc.training.study.processes import run_locally
from metampc.training.study.run import Runner, run_study
from metampc.training.study.scoring import EVALUATION, EpisodeSets


def study(
    problem: PathLike,
    output: PathLike,
    *,
    experiments: str | Iterable[str] | None = None,
    seeds: int = 5,
    steps: int | None = None,
    episodes: int = 400,
    scenarios: PathLike | None = None,
    solver: str = "riccati",
    budgets: str | Iterable[int] | None = None,
    prepared: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Study:
    """Runs experiments into the folder `output`, or goes on with those that are there.

    Gives the figures of everything in the folder. A failed job raises MetampcError, once all the
    others are done and stored. `scheduler` is the address of a Dask scheduler.

    problem: a problem file, a bundle's folder or an example's name.
    experiments: their names; by default `budget` where budgets are given, and else all others.
    seeds: how many seeds to train with, from 0.
    steps: the effort of each training; by default its preset's.
    episodes: how many drawn episodes to report.
    scenarios: a CSV file of further episodes to report.
    solver: the solver to train and score with.
    budgets: those of the `budget` experiment, in instructions per step.
    prepared: in that experiment, `prepare` is called before each episode.
    workers: how many local processes; by default one per core.
    progress: called with a phase's name, the parts done and their total.
    """
    limits = parse_budgets(budgets)
    names = parse_experiments("budget" if limits and experiments is None else experiments)
    if bool(limits) != ("budget" in names) or (prepared and not limits):
        raise InputError(
            "--budgets and the experiment `budget` go together, and --prepared needs both"
        )
    efforts = {name: effort(name, steps) for name in names}
    seeds, episodes = whole(seeds, "--seeds", 1, 1000), whole(episodes, "--episodes", 2, 100_000)
    if scheduler is not None and workers is not None:
        raise InputError("--workers counts local processes: leave it out with --scheduler")
    count = cores() if workers is None else whole(workers, "--workers", 1, 4096)
    if scheduler is not None and find_spec("distributed") is None:
        raise MetampcError(f"--scheduler needs the `dask` extra: {install_command('dask')}")
    if scheduler is None and any(efforts.values()):
        require_training_extra()
    spec = load_source(problem).spec
    build = choose_build(spec, solver)
    check_budget(replace(classical_tuning(spec), budget=max(limits, default=0)), build)
    sets = EpisodeSets(episodes, None if scenarios is None else read_scenarios(scenarios, spec))
    files: dict[str, str | None] = {EVALUATION: None}
    if scenarios is not None:
        files[sets.scenarios_name] = text(Path(scenarios).name, "--scenarios")
    requests = [
        Request(
            name,
            own_steps,
            episode_set,
            file,
            seeds,
            budgets=limits if name == "budget" else (),
            prepared=prepared and name == "budget",
        )
        for name, own_steps in efforts.items()
        for episode_set, file in files.items()
    ]
    check_writable(output)
    with ExitStack() as stack:
        runner: Runner = partial(run_locally, count=count)
        if scheduler is not None:
            from metampc.training.study.cluster import connect, run_on_cluster

            progress("Waiting for the cluster", 0, 0)
            runner = partial(run_on_cluster, client=stack.enter_context(connect(scheduler)))
        folder = stack.enter_context(open_study(output, spec, build.solver, episodes))
        return run_study(folder, requests, sets, runner, progress)
