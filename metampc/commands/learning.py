"""The command that learns a controller."""

from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path

from metampc.bundle.stored import Bundle, bundle_files, check_bundle_writable, save_bundle
from metampc.bundle.tuning import classical_tuning
from metampc.errors import InputError, MetampcError
from metampc.files.folders import PathLike, checksum
from metampc.progress import Progress, silent
from metampc.sources import load_source
from metampc.spec.data import Spec
from metampc.training.scoring.journal import open_journal
from metampc.training.settings import Settings, choose_settings, stored_settings


def train(
    problem: PathLike,
    output: PathLike,
    *,
    steps: int | None = None,
    seed: int = 0,
    tune: str | Iterable[str] | None = None,
    preset: str = "default",
    resume: bool = False,
    solver: str | None = None,
    price: float | None = None,
    charge: str | None = None,
    work_limit: float | None = None,
    every: int | None = None,
    horizon: int | None = None,
    initial_probability: float | None = None,
    frame_skip: int | None = None,
    budget: int | None = None,
    prepared: bool = False,
    threads: int | None = None,
    progress: Progress = silent,
) -> Bundle:
    """Learns a controller for a problem file, bundle or example, and writes it to `output`.

    Options left at None are the preset's; `metampc.training.settings.Settings` explains each. The
    run keeps a checkpoint beside `output` until it ends, from which `resume` continues. The
    bundle's `record.verdict` says what came of it.

    problem: a problem file, a bundle's folder or an example's name.
    steps: the effort, in plant steps of PPO.
    seed: the same seed gives the same bundle on one machine.
    tune: what to learn, of recompute, horizon, lqr, mpc, terminal and guess.
    preset: the settings that the other options change.
    solver: the solver to train with.
    price: of one stage of a solve; by default the problem's.
    charge: count a solve's stages by its "horizon", or by the solver's "work".
    work_limit: the share of the classical MPC's solver work to stay under.
    every: start from a solve at every `every`-th step.
    horizon: start from this horizon.
    initial_probability: start from solving with this probability.
    frame_skip: steps for which each exploring decision is held.
    budget: the instructions that a step may take on a Cortex-M4F. The bundle keeps it.
    prepared: the caller will call `prepare` before each episode.
    threads: how many cores simulate; by default all.
    progress: called with a phase's name, the parts done and their total.
    """
    settings = choose_settings(
        preset,
        frame_skip,
        steps=steps,
        seed=seed,
        tune=tune,
        solver=solver,
        price=price,
        charge=charge,
        work_limit=work_limit,
        every=every,
        horizon=horizon,
        initial_probability=initial_probability,
        budget=budget,
        prepared=prepared,
    )
    if threads is not None and threads < 1:
        raise InputError(f"threads must be at least 1, not {threads}")
    require_training_extra()
    spec = load_source(problem).spec
    check_bundle_writable(output)

    from metampc.training.recipe import check_settings, train_bundle

    check_settings(spec, settings)
    checkpoint = Path(f"{Path(output).resolve()}.checkpoint")
    with open_journal(checkpoint, _identity(spec, settings), resume) as journal:
        bundle = train_bundle(spec, settings, threads, progress, journal)
        save_bundle(bundle, output)
        checkpoint.unlink(missing_ok=True)
    return bundle


def require_training_extra() -> None:
    """Names the extra to install where training's libraries are missing."""
    if missing := [name for name in ("torch", "cmaes") if find_spec(name) is None]:
        raise MetampcError(
            f"training needs {' and '.join(missing)}, from the `train` extra: "
            "pip install 'metampc[train]'"
        )


def _identity(spec: Spec, settings: Settings) -> dict[str, str]:
    from metampc.training.record import versions

    problem = bundle_files(Bundle(spec, classical_tuning(spec)))["bundle.json"]
    return {
        "the problem": checksum(problem),
        **{name: repr(value) for name, value in stored_settings(settings).items()},
        **{f"the version of {name}": value for name, value in versions().items()},
    }
