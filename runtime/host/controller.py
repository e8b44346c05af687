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
from metampc.spec.givens import has_filter, named_parameters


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
    """The methods are those of the C API. `spec` describes the problem.

    harness: the compiled export. `load` and `Simulator.controller` supply it.
    seed: starts the recompute draws.
    """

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
        self._c.sil_control(self._state, 0, state, *self._rows(signals), self._record_pointer)
        return self._harness.step_of(self._record)

    def step_measured(self, y: ArrayLike, signals: ArrayLike | None = None) -> Step:
        """One control step from the sensors.

        Args:
            y: A reading for each output. NaN is a missing one, and a wild one is left out.
            signals: As for `step`.
        """
        given = self._readings(y), *self._rows(signals)
        self._c.sil_control(self._state, 1, *given, self._record_pointer)
        return self._harness.step_of(self._record)

    def prepare(self, x: ArrayLike, signals: ArrayLike | None = None) -> Status:
        """Solves the first plan before the loop starts, outside the budget. It is no step.

        Args:
            x: The measured state.
            signals: As for `step`.
        """
        state = pointer(_vector(x, self.spec.nx, "x"))
        return Status(self._had(self._c.sil_prepare(self._state, 0, state, *self._rows(signals))))

    def prepare_measured(self, y: ArrayLike, signals: ArrayLike | None = None) -> Status:
        """`prepare` from the sensors. The estimate stays as it was.

        Args:
            y: As for `step_measured`.
            signals: As for `step`.
        """
        return Status(self._c.sil_prepare(self._state, 1, self._readings(y), *self._rows(signals)))

    def set_estimate(self, x: ArrayLike) -> None:
        """Says where the plant is at the next step, in place of the declared initial states.

        Args:
            x: The state.
        """
        self._need_filter()
        if self._c.sil_set_estimate(self._state, pointer(_vector(x, self.spec.nx, "x"))):
            raise InputError(f"the state {x!r} is not finite, or is absurd")

    def get_estimate(self) -> Floats:
        """The state at the last step, as the estimator makes it out."""
        self._need_filter()
        x = np.empty(self.spec.nx)
        self._c.sil_get_estimate(self._state, pointer(x))
        return x

    def set_parameter(self, name: str, value: float) -> None:
        """Sets a parameter from the next step on. It outlasts `reset`.

        Args:
            name: Of a parameter that is declared with `adjustable=True`.
            value: Within its bounds.
        """
        which = self._parameter(name)
        entry, number = named_parameters(self.spec)[which], _vector(value, 1, f"parameter {name!r}")
        if not entry.adjustable:
            raise InputError(
                f"parameter {name!r} is estimated: declare it adjustable=True to set it"
            )
        if self._c.sil_set_parameter(self._state, which, number[0]):
            from metampc.problem.sensed_model import parameter_range  # loads CasADi

            low, high = parameter_range(self.spec, entry)
            raise InputError(f"parameter {name!r} must be from {low:g} to {high:g}, not {value!r}")

    def get_parameter(self, name: str) -> float:
        """The value that the controller works with.

        Args:
            name: Of a parameter that is adjustable or estimated.
        """
        value = np.empty(1)
        self._c.sil_get_parameter(self._state, self._parameter(name), pointer(value))
        return float(value[0])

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

    def _readings(self, y: ArrayLike) -> Any:
        if not self.spec.outputs:
            raise InputError(
                f"problem {self.spec.name!r} has no sensors: declare them with problem.output, "
                "or pass the state to step"
            )
        return pointer(_vector(y, len(self.spec.outputs), "y"))

    def _need_filter(self) -> None:
        if not has_filter(self.spec):
            raise InputError(
                f"problem {self.spec.name!r} has no estimate: it declares no output, "
                "and nothing to estimate"
            )

    def _parameter(self, name: str) -> int:
        names = [entry.name for entry in named_parameters(self.spec)]
        if name not in names:
            known = f"those are {', '.join(names)}" if names else "this problem has none"
            raise InputError(f"{name!r} is not an adjustable or estimated parameter: {known}")
        return names.index(name)
