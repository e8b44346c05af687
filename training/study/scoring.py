"""Scores a study's controllers, whole or with one learned part taken away."""

from dataclasses import dataclass, fields, replace

import numpy as np

from metampc.bundle.network import Network
from metampc.bundle.tuning import Tuning, classical_tuning
from metampc.codegen.sources import controller_sources
from metampc.episodes.drawn import Episodes, draw_episodes
from metampc.export import Solver, choose_build
from metampc.files.folders import checksum
from metampc.runtime.host.simulator import Simulator
from metampc.runtime.results import Runs
from metampc.spec.data import Spec
from metampc.studies.results import Outcomes
from metampc.training.scoring.effort import solver_stages
from metampc.training.scoring.simulators import build_key, exported_simulator
from metampc.training.study.plan import Ablation

EVALUATION = "evaluation"
VALIDATION = "validation"
_FIRST_VALIDATION = 1_000_000
"""Far beyond the episodes that a training validates on, which would favour that training."""


@dataclass(frozen=True, eq=False)
class EpisodeSets:
    """The episodes of a study, by name. Drawn ones are drawn wherever they are needed."""

    count: int
    scenarios: Episodes | None = None

    @property
    def scenarios_name(self) -> str:
        """It follows the content, so a changed file is another set."""
        arrays = (getattr(self.scenarios, field.name) for field in fields(Episodes))
        return f"scenarios-{checksum(b''.join(array.tobytes() for array in arrays))[:12]}"

    def episodes(self, spec: Spec, name: str) -> Episodes:
        if name == EVALUATION:
            return draw_episodes(spec, self.count)
        if name == VALIDATION:
            return draw_episodes(spec, max(self.count // 2, 2), 0, "validation", _FIRST_VALIDATION)
        assert self.scenarios is not None
        return self.scenarios


def outcomes_of(spec: Spec, tuning: Tuning, runs: Runs) -> Outcomes:
    """What a study keeps of simulated episodes."""
    columns = {f.name: np.asarray(getattr(runs, f.name), np.float64) for f in fields(Outcomes)}
    unit = solver_stages(spec, tuning, runs) / (float(np.mean(runs.work)) or 1.0)
    return Outcomes(**columns | {"work": runs.work * unit})


class Scorer:
    """Runs on one thread, and keeps its simulators and episodes for the next controller."""

    def __init__(self, spec: Spec, solver: Solver, sets: EpisodeSets) -> None:
        self._spec, self._solver, self._sets = spec, solver, sets
        self._episodes: dict[str, Episodes] = {}
        self._simulators: dict[object, Simulator] = {}

    def score(self, tuning: Tuning, episode_set: str, ablation: Ablation = "") -> Outcomes:
        spec = self._spec
        if episode_set not in self._episodes:
            self._episodes[episode_set] = self._sets.episodes(spec, episode_set)
        episodes = self._episodes[episode_set]
        if tuning.budget:  # its charges are its own, so it shares no build
            runs = exported_simulator(spec, tuning, self._solver).run(episodes, threads=1)
            return outcomes_of(spec, tuning, runs)
        if ablation == "default-lqr":
            untuned = classical_tuning(spec)
            tuning = replace(tuning, q=untuned.q, r=untuned.r)
        longest = spec.baseline_horizon if ablation == "capped-horizon" else spec.n_max
        simulator = self._simulator(tuning, longest)
        if ablation == "even-solves" and not tuning.every:
            own = self.score(tuning, VALIDATION)
            count = round(episodes.steps * own.solves.sum() / own.steps.sum())
            runs = _run_evenly(simulator, episodes, tuning, count)
        else:
            runs = simulator.run(episodes, tuning, threads=1)
        return outcomes_of(spec, tuning, runs)

    def _simulator(self, tuning: Tuning, longest: int) -> Simulator:
        """Its C holds no learned number, so that one compilation serves every seed."""
        spec, key = self._spec, (longest, build_key(tuning))
        if key not in self._simulators:
            tuning = replace(
                classical_tuning(spec, spec.baseline_horizon),
                terminal_network=_blank(tuning.terminal_network),
                guess_network=_blank(tuning.guess_network),
            )
            horizons = range(spec.horizon[0], longest + 1)
            build = choose_build(spec, self._solver, horizons=horizons, training=True)
            self._simulators[key] = Simulator(spec, build, controller_sources(spec, tuning, build))
        return self._simulators[key]


def _blank(network: Network | None) -> Network | None:
    if network is None:
        return None
    layers = (
        replace(layer, weight=np.ones(layer.weight.shape), bias=np.ones(len(layer.bias)))
        for layer in network.layers
    )
    return Network(np.ones(network.inputs), tuple(layers))


def _run_evenly(simulator: Simulator, episodes: Episodes, tuning: Tuning, planned: int) -> Runs:
    """Spreads `planned` solves over each episode, with gaps that differ by at most a step.

    The guard stays on, as it is for the learned trigger.
    """
    batch, count = simulator.batch(episodes, tuning), len(episodes)
    due = np.diff(np.arange(-1, episodes.steps) * planned // episodes.steps)
    totals = np.zeros((8, count))
    for solve in due:
        step = batch.step(np.full(count, solve), np.zeros(count, int))
        costs = [step.control, step.penalty, step.violated, step.work]
        totals += np.array([*costs, step.active, step.horizon > 0, step.horizon, step.status != 0])
    control, penalty, violated, work = totals[:4]
    steps, solves, stages, fallbacks = totals[4:].astype(np.int32)
    compute = simulator.spec.compute_price * totals[6]
    return Runs(control, compute, penalty, violated > 0, steps, solves, stages, work, fallbacks)
