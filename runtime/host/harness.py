"""NumPy arrays and C memory for the functions of sil.h."""

from typing import Any

import numpy as np

from metampc.arguments import whole
from metampc.arrays import Floats
from metampc.episodes.drawn import Episodes
from metampc.errors import InputError, MetampcError
from metampc.export import Build
from metampc.files.folders import Files
from metampc.runtime.host.library import ffi, load_library
from metampc.runtime.results import Reason, Source, Status, Step
from metampc.spec.data import Spec
from metampc.spec.givens import has_filter, live_parameters, named_parameters

_C_TYPES = {"float64": "double[]", "int32": "int[]", "uint32": "uint32_t[]"}


def pointer(array: np.ndarray) -> Any:
    """It keeps the array alive."""
    return ffi().from_buffer(_C_TYPES[array.dtype.name], array)


def check_seed(seed: int) -> int:
    """The C runtime takes 32 bits of it."""
    return whole(seed, "the seed", 0, 2**64 - 1) & 0xFFFFFFFF


class Harness:
    """A loaded controller: its functions in `c`, and the layout of their records."""

    def __init__(self, spec: Spec, build: Build, sources: Files) -> None:
        self.spec, self.build = spec, build
        self.c = load_library(spec.name, build, sources)
        edges = np.cumsum([self.c.SIL_U, spec.nu, spec.nx, spec.nx, spec.nu, spec.nu]).tolist()
        self.u, self.x, self.error, self.feedforward, self.mean = map(slice, edges, edges[1:])
        self.ticks = slice(self.c.SIL_TICKS, self.c.SIL_U)
        self.estimate = slice(edges[-1], edges[-1] + spec.nx * has_filter(spec))
        first = self.estimate.stop
        self.parameters = slice(first, first + len(named_parameters(spec)))
        self.width: int = first + len(live_parameters(spec))

    def create(self, count: int = 1, seed: int = 0) -> Any:
        """Controllers that are freed with the result."""
        controllers, c = self.c.sil_create(count, check_seed(seed)), self.c
        if controllers == ffi().NULL:
            raise MetampcError(f"{self.spec.name}_init failed: there is not enough memory")
        return ffi().gc(controllers, lambda memory: c.sil_destroy(memory, count))

    def fix_schedule(self, controller: Any, every: int, horizon: int) -> None:
        every = whole(every, "every", 0, 2**31 - 1)
        horizon = 0 if horizon == 0 else whole(horizon, "the horizon", *self.spec.horizon)
        self.c.sil_fix_schedule(controller, every, horizon)

    def step_of(self, record: Floats) -> Step:
        c = self.c
        return Step(
            u=record[self.u].copy(),
            status=Status(int(record[c.SIL_STATUS])),
            horizon=int(record[c.SIL_HORIZON]),
            source=Source(int(record[c.SIL_SOURCE])),
            reason=Reason(int(record[c.SIL_REASON])),
            iterations=int(record[c.SIL_ITERATIONS]),
            work=int(record[c.SIL_WORK]),
            unreachable=bool(record[c.SIL_UNREACHABLE]),
            wild_readings=int(record[c.SIL_WILD_READINGS]),
        )

    def record_step(self, step: Step, record: Floats) -> None:
        """The inverse of `step_of`."""
        c = self.c
        record[self.u] = step.u
        record[[c.SIL_STATUS, c.SIL_FALLBACKS]] = step.status, step.status != 0
        record[[c.SIL_HORIZON, c.SIL_SOLVES]] = step.horizon, step.horizon != 0
        record[[c.SIL_SOURCE, c.SIL_REASON]] = step.source, step.reason
        record[[c.SIL_ITERATIONS, c.SIL_WORK]] = step.iterations, step.work
        record[[c.SIL_UNREACHABLE, c.SIL_WILD_READINGS]] = step.unreachable, step.wild_readings


class World:
    """Episodes under way: `c` is their sil_world_t, over copies of their arrays."""

    def __init__(self, spec: Spec, episodes: Episodes) -> None:
        count, steps = len(episodes), episodes.steps
        self.x = np.empty((count, spec.nx))
        self.signals = np.empty((count, steps, spec.ns))
        self.time, self.ended = np.zeros((2, count), np.int32)
        self._parameters = np.empty((count, len(spec.parameters)))
        self._noise = [np.empty((count, steps, n)) for n in (spec.nx, len(spec.outputs) or spec.nx)]
        self._inputs = np.empty((count, 1 + spec.delay, spec.nu))
        self._first_input = [entry.initial for entry in spec.inputs]
        self.place(np.arange(count), episodes)
        progress: tuple[np.ndarray, ...] = (self.x, self._inputs, self.time, self.ended)
        arrays = (self.signals, self._parameters, *self._noise, *progress)
        self._pointers = [pointer(array) for array in arrays]
        self.c = ffi().new("sil_world_t *", [count, steps, *self._pointers])

    def place(self, indices: np.ndarray, episodes: Episodes) -> None:
        """Starts new episodes at these indices."""
        for target, source in (
            (self.x, episodes.initial),
            (self.signals, episodes.signals),
            (self._parameters, episodes.plant_parameters),
            (self._noise[0], episodes.process_noise),
            (self._noise[1], episodes.measurement_noise),
        ):
            if source.shape != (len(indices), *target.shape[1:]) or episodes.steps < 1:
                raise InputError("the episodes do not fit this problem's sizes")
            target[indices] = source
        self._inputs[indices] = self._first_input
        self.time[indices] = self.ended[indices] = 0
