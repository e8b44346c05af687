"""The C controller, one step at a time."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metampc.arguments import whole
from metampc.arrays import Floats
from metampc.errors import InputError, MetampcError
from metampc.export import load_export
from metampc.files.folders import PathLike
from metampc.runtime.host.harness import Harness, check_seed, pointer
from metampc.runtime.host.library import ffi
from metampc.runtime.results import Status, Step, preview_rows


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
        """The controller of an export, which is built if need be.

        Args:
            export: The folder that `codegen` wrote.
            seed: Starts the recompute draws.
        """
        found = load_export(export)
        return cls(Harness(found.bundle.spec, found.build, found.sources()), seed)

    def reset(self) -> None:
        """Starts an episode. What the `set_` and `fix_` methods have set stays."""
        self._c.sil_reset(self._state)

    def seed(self, seed: int) -> None:
        """Starts the recompute draws again.

        Args:
            seed: A whole number from 0, which later resets use too.
        """
        self._c.sil_seed(self._state, check_seed(seed))

    def fix_schedule(self, every: int = 0, horizon: int = 0) -> None:
        """Replaces the export's choices of when and how far to solve.

        Args:
            every: Steps from one solve to the next; 0 restores the export's choice.
            horizon: Of every solve; 0 restores the export's choice.
        """
        self._harness.fix_schedule(self._state, every, horizon)

    def step(self, x: ArrayLike, signals: ArrayLike | None = None) -> Step:
        """One control step.

        Values that are not finite or absurd, and missing signals, give a negative status, as in C.

        Args:
            x: The measured state.
            signals: (rows, NS): now, the next step, and so on. The last row holds from there.
        """
        state = pointer(_vector(x, self.spec.nx, "x"))
        self._c.sil_control(self._state, state, *self._rows(signals), self._record_pointer)
        return self._harness.step_of(self._record)

    def prepare(self, x: ArrayLike, signals: ArrayLike | None = None) -> Status:
        """Solves the first plan before the loop starts, outside the budget. It is no step.

        Args:
            x: The measured state.
            signals: As for `step`.
        """
        state = pointer(_vector(x, self.spec.nx, "x"))
        return Status(self._had(self._c.sil_prepare(self._state, state, *self._rows(signals))))

    def think(self) -> int:
        """Does one short slice of a pending solve. Returns 0 when nothing is left to do."""
        return int(self._c.sil_think(self._state))

    def self_test(self) -> int:
        """Replays the steps that were recorded when the export was generated, and resets.

        Returns 0 if every input matched, otherwise the number of the first step that did not.
        """
        failed = int(self._c.sil_self_test(self._state))
        if failed == self._c.SIL_MISSING:
            raise MetampcError("only an export has a self-test: open one with Controller.load")
        return failed

    def _had(self, result: int) -> int:
        if result == self._c.SIL_MISSING:
            raise MetampcError(
                f"this export of {self.spec.name} is older than that call: generate it again"
            )
        return result

    def _rows(self, signals: ArrayLike | None) -> tuple[Any, int]:
        ns = self.spec.ns
        rows = _numbers(() if signals is None or ns == 0 else signals, "signals")
        flat = rows.ndim < 2 and (ns == 1 or rows.size == ns)
        if rows.size and not flat and (rows.ndim != 2 or rows.shape[1] != ns):
            raise InputError(f"signals must have the shape (rows, {ns}), not {rows.shape}")
        return pointer(rows), min(rows.size // max(ns, 1), preview_rows(self.spec))

    def set_input_bounds(self, lower: ArrayLike, upper: ArrayLike) -> None:
        """Sets the inputs' bounds, from the next step on.

        Args:
            lower: One value per input, within the declared bounds.
            upper: The same, and not below `lower`.
        """
        ends = _vector(lower, self.spec.nu, "lower"), _vector(upper, self.spec.nu, "upper")
        if self._had(self._c.sil_set_input_bounds(self._state, *map(pointer, ends))):
            declared = ", ".join(f"{entry.name} {entry.bounds}" for entry in self.spec.inputs)
            raise InputError(
                f"the input bounds {lower!r} to {upper!r} are crossed, or are not within the "
                f"declared ones: {declared}"
            )

    def set_applied_input(self, u: ArrayLike) -> None:
        """Says which input was really sent to the plant after the last step.

        Args:
            u: What took the place of that step's `u`. It may lie outside the bounds.
        """
        if self._c.sil_set_applied_input(self._state, pointer(_vector(u, self.spec.nu, "u"))):
            raise InputError(f"the applied input {u!r} is not finite, or is absurd")

    def set_safe_input(self, u: ArrayLike) -> None:
        """Sets the input of last resort.

        Args:
            u: One value per input, within the declared bounds.
        """
        if self._c.sil_set_safe_input(self._state, pointer(_vector(u, self.spec.nu, "u"))):
            raise InputError(f"the safe input {u!r} is not within the inputs' bounds")

    def limit_iterations(self, iterations: int) -> None:
        """Limits each solve.

        Args:
            iterations: At most the problem's `max_iterations`, which 0 restores.
        """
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
