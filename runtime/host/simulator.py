"""Whole episodes of a controller against its simulated plant."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from queue import Empty, SimpleQueue
from typing import Any, Protocol

import numpy as np

from metampc.arrays import Floats
from metampc.bundle.tuning import Tuning
from metampc.episodes.drawn import Episodes
from metampc.export import Build, load_export
from metampc.files.folders import Files, PathLike
from metampc.runtime.host.batch import Batch, create_tuning
from metampc.runtime.host.controller import Controller
from metampc.runtime.host.harness import Harness, World, check_seed, pointer
from metampc.runtime.host.library import cores, ffi
from metampc.runtime.results import Runs, Step, Traces, preview_rows
from metampc.spec.data import Spec

_CHUNK = 4
"""Episodes per call into C: few enough for Ctrl-C to act soon, and for threads to end together."""


class OutsideController(Protocol):
    """A controller that runs elsewhere, such as on a board.

    Where the problem has outputs, x holds their readings. Two more methods are used if it has them:
    `prepare(x, signals)` follows `start` where the export is prepared, and `beliefs()` gives the
    last step's estimate, then its `named_parameters`, for the traces.
    """

    def start(self, seed: int) -> None:
        """Seeds it, and starts an episode."""

    def step(self, x: Floats, signals: Floats) -> tuple[Step, Sequence[float]]:
        """With the ticks of the whole step, the networks, the solver and the LQR."""


def _episode_seeds(seed: int, count: int) -> np.ndarray:
    return ((check_seed(seed) * 0x10001 + np.arange(count)) & 0xFFFFFFFF).astype(np.uint32)


class Simulator:
    """Results depend on the episodes and the seed alone, not on the number of threads.

    spec: the problem, whose plant is simulated.
    build: the solver, precision and horizons that the C was generated with.
    files: the controller's C, by path. `load` takes all three from an export.
    """

    def __init__(self, spec: Spec, build: Build, files: Files) -> None:
        self.spec, self.build = spec, build
        self._harness = Harness(spec, build, files)
        self._idle: SimpleQueue[Any] = SimpleQueue()  # an acados controller is slow to create

    @classmethod
    def load(cls, export: PathLike) -> "Simulator":
        """The simulator of an export, which is built if need be.

        Args:
            export: The folder that `codegen` wrote.
        """
        found = load_export(export)
        return cls(found.bundle.spec, found.build, found.sources())

    def controller(self, seed: int = 0) -> Controller:
        """A controller of its own, to step by hand.

        Args:
            seed: Starts the recompute draws.
        """
        return Controller(self._harness, seed)

    def batch(self, episodes: Episodes, tuning: Tuning) -> Batch:
        """Episodes that step together, steered from outside. It takes a training build.

        Args:
            episodes: One for each controller.
            tuning: What they all start with.
        """
        return Batch(self._harness, episodes, tuning)

    def run(
        self,
        episodes: Episodes,
        tuning: Tuning | None = None,
        every: int = 0,
        horizon: int = 0,
        seed: int = 0,
        trace: bool = False,
        threads: int | None = None,
    ) -> Runs:
        """Runs whole episodes. A prepared export solves its first plan before each.

        Args:
            episodes: From `draw_episodes` or a scenario file.
            tuning: Replaces the build's own, which takes a training build.
            every: As in `Controller.fix_schedule`.
            horizon: As in `Controller.fix_schedule`.
            seed: Of the recompute draws.
            trace: Whether to keep every step, in `Runs.traces`.
            threads: How many to use; by default one per core.
        """
        harness, c, count = self._harness, self._harness.c, len(episodes)
        world, seeds = World(self.spec, episodes), _episode_seeds(seed, count)
        made = ffi().NULL if tuning is None else create_tuning(harness, tuning)
        totals = np.zeros((count, c.SIL_SUMMED))
        records = np.zeros((count, episodes.steps, harness.width)) if trace else None
        outputs = (pointer(totals), ffi().NULL if records is None else pointer(records))

        def run_chunk(first: int) -> None:
            try:
                controller = self._idle.get_nowait()
            except Empty:
                controller = harness.create()
            harness.fix_schedule(controller, every, horizon)
            if self.build.training:
                c.sil_use_tuning(controller, 1, made)
            last = min(first + _CHUNK, count)
            c.sil_run(controller, world.c, first, last, pointer(seeds), *outputs)
            self._idle.put(controller)

        chunks = range(0, count, _CHUNK)
        workers = min(threads or cores(), len(chunks))
        if workers > 1:
            with ThreadPoolExecutor(workers) as pool:
                list(pool.map(run_chunk, chunks))
        else:
            list(map(run_chunk, chunks))
        return self._runs(episodes, totals, records)

    def run_with(self, episodes: Episodes, controller: OutsideController, seed: int = 0) -> Runs:
        """The same plant, seeds and score as `run`, with traces.

        Args:
            episodes: From `draw_episodes` or a scenario file.
            controller: Takes the steps in place of the export's.
            seed: Of the recompute draws.
        """
        harness, c = self._harness, self._harness.c
        world = World(self.spec, episodes)
        prepare = getattr(controller, "prepare", None) if c.sil_is_prepared() else None
        beliefs = getattr(controller, "beliefs", lambda: np.nan)
        records = np.zeros((len(episodes), episodes.steps, harness.width))
        for episode, episode_seed in enumerate(_episode_seeds(seed, len(episodes))):
            controller.start(int(episode_seed))
            while not world.ended[episode]:
                time, x = int(world.time[episode]), np.empty(len(self.spec.outputs) or self.spec.nx)
                c.sil_measure(world.c, episode, pointer(x))
                preview = world.signals[episode, time : time + preview_rows(self.spec)]
                if prepare and time == 0:
                    prepare(x, preview)
                record = records[episode, time]
                step, record[harness.ticks] = controller.step(x, preview)
                harness.record_step(step, record)
                record[harness.estimate.start : harness.parameters.stop] = beliefs()
                c.sil_advance(world.c, episode, pointer(record))
        return self._runs(episodes, records[..., : c.SIL_SUMMED].sum(axis=1), records)

    def _runs(self, episodes: Episodes, totals: Floats, records: Floats | None) -> Runs:
        c = self._harness.c
        counted = [c.SIL_STEPS, c.SIL_SOLVES, c.SIL_HORIZON, c.SIL_FALLBACKS]
        steps, solves, stages, fallbacks = totals.T[counted].astype(np.int32)
        return Runs(
            control=totals[:, c.SIL_CONTROL],
            compute=self.spec.compute_price * totals[:, c.SIL_HORIZON],
            penalty=totals[:, c.SIL_PENALTY],
            violated=totals[:, c.SIL_VIOLATED] > 0,
            steps=steps,
            solves=solves,
            stages=stages,
            work=totals[:, c.SIL_WORK],
            fallbacks=fallbacks,
            cause=totals[:, c.SIL_CAUSE].astype(np.int32),
            traces=None if records is None else self._traces(episodes, records),
        )

    def _traces(self, episodes: Episodes, records: Floats) -> Traces:
        harness, c = self._harness, self._harness.c
        counted = [c.SIL_STATUS, c.SIL_HORIZON, c.SIL_SOURCE, c.SIL_REASON, c.SIL_ITERATIONS]
        status, horizon, source, reason, iterations = (
            records[..., field].astype(np.int32) for field in counted
        )
        estimate, parameters = records[..., harness.estimate], records[..., harness.parameters]
        return Traces(
            x=np.concatenate([episodes.initial[:, None], records[..., harness.x]], axis=1),
            u=records[..., harness.u],
            cost=records[..., c.SIL_CONTROL],
            status=status,
            horizon=horizon,
            source=source,
            reason=reason,
            iterations=iterations,
            ticks=records[..., harness.ticks],
            work=records[..., c.SIL_WORK].astype(np.int32),
            wild_readings=records[..., c.SIL_WILD_READINGS].astype(np.int32),
            estimate=estimate if estimate.shape[-1] else None,
            parameters=parameters if parameters.shape[-1] else None,
            unreachable=records[..., c.SIL_UNREACHABLE] > 0,
        )
