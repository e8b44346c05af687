"""`init` and `codegen`."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from metampc import __version__
from metampc.arguments import whole
from metampc.bundle.stored import Bundle, bundle_files, bundle_from_files
from metampc.codegen.build_files import build_files
from metampc.codegen.firmware.step_stack import step_stack
from metampc.codegen.layout import laid_out, with_stack
from metampc.codegen.linear.sources import is_linear_export
from metampc.codegen.sources import controller_sources, self_test_sources
from metampc.episodes.drawn import draw_episodes
from metampc.errors import InputError
from metampc.examples import example_folder
from metampc.export import (
    FORMAT,
    MANIFEST,
    Build,
    Export,
    Manifest,
    Recording,
    choose_build,
    unprefixed_sources,
)
from metampc.files.folders import Files, PathLike, check_writable, publish
from metampc.runtime import Simulator
from metampc.runtime.host.library import compiled_controller
from metampc.solvers.acados_install import find_acados
from metampc.solvers.catalogue import SMALL_SOLVER, solver_facts
from metampc.sources import load_source
from metampc.spec.features import policy_features
from metampc.spec.limits import MAX_BUDGET
from metampc.spec.remarks import horizon_note
from metampc.spec.symbolic import operating_point, scales

_RECORDED_STEPS = 6


def init(example: str, folder: PathLike) -> Path:
    """Copies an example: `folder`/problem.py and its bundle, `folder`/trained/.

    `example` is its name.
    """
    problem = (example_folder(example) / "problem.py").read_bytes()
    trained = bundle_files(load_source(example_folder(example) / "trained"))
    target = Path(folder)
    for name in ("problem.py", "trained"):
        if (target / name).exists():
            raise InputError(f"{target / name} exists already, and was kept: choose another folder")
    publish(trained, target / "trained")
    with (target / "problem.py").open("xb") as file:
        file.write(problem)
    return target


def _with_choices(
    bundle: Bundle, every: int, horizon: int, recompute: PathLike | None, chooser: PathLike | None
) -> Bundle:
    spec, tuning = bundle.spec, bundle.tuning
    if (every and recompute) or (horizon and chooser):
        raise InputError("a choice is either fixed or made by an ONNX file: give one of the two")
    if recompute or chooser:
        from metampc.bundle.onnx_import import read_network

        if recompute:
            network = read_network(recompute, policy_features(spec), outputs=1)
            tuning = replace(tuning, every=0, recompute_network=network)
        if chooser:
            network = read_network(chooser, policy_features(spec), outputs=1)
            tuning = replace(tuning, horizon=0, horizon_network=network)
    if every:
        tuning = replace(tuning, every=whole(every, "every", 1, 2**31 - 1))
    if horizon:
        tuning = replace(tuning, horizon=whole(horizon, "the horizon", *spec.horizon))
    return replace(bundle, tuning=tuning)


def _with_budget(
    bundle: Bundle, solver: str, budget: int | None, prepared: bool | None
) -> tuple[Bundle, list[str]]:
    """With a note where the bundle's own budget cannot be kept."""
    tuning, notes = bundle.tuning, []
    if budget is not None:
        tuning = replace(tuning, budget=whole(budget, "the budget", 0, MAX_BUDGET))
    elif tuning.budget and solver_facts(solver).needs_acados:
        notes.append(
            f"the bundle's budget of {tuning.budget:,} instructions is dropped, since {solver} "
            f"cannot spread a solve over steps. --solver {SMALL_SOLVER} keeps it"
        )
        tuning = replace(tuning, budget=0)
    if prepared is not None:
        tuning = replace(tuning, prepared=bool(prepared))
    return replace(bundle, tuning=tuning), notes


def _notes(bundle: Bundle, build: Build, sources: Files) -> list[str]:
    spec, tuning = bundle.spec, bundle.tuning
    notes = list(spec.notes)
    longest = min(tuning.horizon or spec.n_max, build.horizons[-1])
    if not tuning.terminal_network and (note := horizon_note(spec, longest)):
        notes.append(note)
    if is_linear_export(sources):
        notes.append("the problem is linear, so a step pays only for the limits that are active")
    return list(dict.fromkeys(notes))


def _record(simulator: Simulator) -> Recording:
    """Starts near the operating point, where rounding cannot send a solve to another optimum."""
    spec, seed = simulator.spec, 0
    x, _, s = operating_point(spec)
    episode = draw_episodes(replace(spec, episode_steps=_RECORDED_STEPS), 1, purpose="training")
    start = x + 0.03 * scales(spec)[: spec.nx] * np.cos(np.arange(spec.nx))
    episode = replace(episode, initial=start[None], signals=np.tile(s, (1, _RECORDED_STEPS, 1)))
    runs = simulator.run(episode, trace=True)
    assert runs.traces is not None
    states = runs.traces.x[0, : runs.steps[0]]
    controller = simulator.controller(seed)
    inputs = np.array([controller.step(state, s[None]).u for state in states])
    return Recording(seed, states, episode.signals[0, : len(states)], inputs)


def codegen(
    source: PathLike | Bundle,
    output: PathLike,
    solver: str = "acados",
    every: int = 0,
    horizon: int = 0,
    horizons: Iterable[int] | None = None,
    precision: str | None = None,
    recompute_onnx: PathLike | None = None,
    horizon_onnx: PathLike | None = None,
    budget: int | None = None,
    prepared: bool | None = None,
) -> Export:
    """Writes the C library of a bundle, a problem file or an example, and builds it for the host.

    Args:
        source: A bundle or its folder, a problem file, or an example's name.
        output: The folder to write.
        solver: "acados" or "riccati".
        every: Solve at every this many steps, in place of the recompute network.
        horizon: Always solve with this horizon, in place of the horizon network.
        horizons: Keep only these, and round every choice up to one of them.
        precision: "float" or "double"; by default the solver's own.
        recompute_onnx: The user's own network for when to solve.
        horizon_onnx: The user's own network for the horizon.
        budget: The instructions that a step may take on a Cortex-M4F. By default the bundle's
            own; 0 for none.
        prepared: Whether the caller will call `prepare` before each episode. By default as the
            bundle was trained.
    """
    check_writable(
        output, (MANIFEST, "Makefile", "CMakeLists.txt", "README.md", *unprefixed_sources(output))
    )
    bundle = source if isinstance(source, Bundle) else load_source(source)
    bundle = _with_choices(bundle, every, horizon, recompute_onnx, horizon_onnx)
    bundle, dropped = _with_budget(bundle, solver, budget, prepared)
    stored = bundle_files(bundle)
    bundle = bundle_from_files(stored)  # the C comes from what is stored, the ONNX files included
    spec, tuning = bundle.spec, bundle.tuning
    if horizon and horizons is None and solver_facts(solver).needs_acados:
        horizons = range(spec.horizon[0], tuning.horizon + 1)  # its memory follows the longest
    build = choose_build(spec, solver, precision, horizons)
    sources = controller_sources(spec, tuning, build)
    library = laid_out(spec.name, sources)
    simulator = Simulator(spec, build, library)
    stack = step_stack(build, compiled_controller(spec.name, build, library))
    notes = (*_notes(bundle, build, sources), *dropped)
    sources |= self_test_sources(spec, build, _record(simulator))
    sources = laid_out(spec.name, with_stack(spec.name, sources, stack))
    state_bytes, heap_bytes = simulator.controller().memory()
    manifest = Manifest(
        format=FORMAT,
        metampc=__version__,
        name=spec.name,
        solver=build.solver,
        precision=build.precision,
        dt=spec.dt,
        states=tuple(entry.name for entry in spec.states),
        inputs=tuple(entry.name for entry in spec.inputs),
        signals=tuple(entry.name for entry in spec.signals),
        policy_features=policy_features(spec),
        horizons=build.horizons,
        every=tuning.every,
        horizon=tuning.horizon,
        state_bytes=state_bytes,
        heap_bytes=heap_bytes,
        ram_bytes=state_bytes + heap_bytes,
        stack_bytes=stack,
        budget=tuning.budget,
        prepared=tuning.prepared,
        acados=find_acados().release if build.facts.needs_acados else "",
        outputs=tuple(entry.name for entry in spec.outputs),
    )
    files = sources | build_files(spec, build, sources) | {MANIFEST: manifest.encoded()}
    publish(files | {f"bundle/{name}": data for name, data in stored.items()}, output)
    return Export(Path(output), bundle, manifest, notes)
