"""The C controller, one step at a time."""

import numpy as np
from numpy.typing import ArrayLike

from metampc.arguments import whole
from metampc.arrays import Floats
from metampc.errors import InputError
from metampc.export import load_export
from metampc.files.folders import PathLike
from metampc.runtime.host.harness import Harness, pointer
from metampc.runtime.host.library import ffi
from metampc.runtime.results import Step


def _numbers(values: ArrayLike, what: str) -> Floats:
    try:
        return np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be numbers: {error}") from None


def _vector(values: ArrayLike, size: int, what: str) -> Floats:
    vector = _numbers(values, what).ravel()
    if len(vector) != size:
        raise InputError(f"{what} must have {size} elements, not {len(vector)}")
    return vector


class Controller:
    """The methods are those of the C API. `spec` describes the problem."""

    def __init__(self, harness: Harness, seed: int = 0) -> None:
        self.spec = harness.spec
        self._harness, self._c = harness, harness.c
        self._state = harness.create(1, seed)
        self._record = np.zeros(harness.width)
        self._record_pointer = pointer(self._record)

    @classmethod
    def load(cls, export: PathLike, seed: int = 0) -> "Controller":
        """Builds the export if need be. `seed` starts the recompute draws."""
        found = load_export(export)
        return cls(Harness(found.bundle.spec, found.build, found.sources()), seed)

    def reset(self) -> None:
        """Starts an episode."""
        self._c.sil_reset(self._state)

    def fix_schedule(self, every: int = 0, horizon: int = 0) -> None:
        """Solves at every `every`-th step, with this horizon. 0 restores the export's choice."""
        self._harness.fix_schedule(self._state, every, horizon)

    def step(self, x: ArrayLike, signals: ArrayLike | None = None) -> Step:
        """`signals` is (rows, NS): now, the next step, and so on. The last row holds from there.

        Values that are not finite or absurd, and missing signals, give a negative status, as in C.
        """
        state, ns = _vector(x, self.spec.nx, "x"), self.spec.ns
        rows = _numbers(() if signals is None or ns == 0 else signals, "signals")
        flat = rows.ndim < 2 and (ns == 1 or rows.size == ns)
        if rows.size and not flat and (rows.ndim != 2 or rows.shape[1] != ns):
            raise InputError(f"signals must have the shape (rows, {ns}), not {rows.shape}")
        count = min(rows.size // max(ns, 1), self.spec.n_max + 1)
        self._c.sil_control(self._state, pointer(state), pointer(rows), count, self._record_pointer)
        return self._harness.step_of(self._record)

    def set_applied_input(self, u: ArrayLike) -> None:
        """Says which input the plant really got after the last step."""
        if self._c.sil_set_applied_input(self._state, pointer(_vector(u, self.spec.nu, "u"))):
            raise InputError(f"the applied input {u!r} is not finite, or is absurd")

    def set_safe_input(self, u: ArrayLike) -> None:
        """Sets the input of last resort."""
        if self._c.sil_set_safe_input(self._state, pointer(_vector(u, self.spec.nu, "u"))):
            raise InputError(f"the safe input {u!r} is not within the inputs' bounds")

    def limit_iterations(self, iterations: int) -> None:
        """Limits each solve; 0 restores the problem's `max_iterations`."""
        limit = whole(iterations, "iterations", 0, self.spec.max_iterations)
        self._c.sil_limit_iterations(self._state, limit)

    def deny_solve(self) -> None:
        """Keeps the next step from solving."""
        self._c.sil_deny_solve(self._state)

    def memory(self) -> tuple[int, int]:
        """Bytes on this machine: of the controller's struct, and of what its init allocated."""
        sizes = ffi().new("size_t[2]")
        self._c.sil_sizes(self._state, sizes, sizes + 1)
        return sizes[0], sizes[1]
