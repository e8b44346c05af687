"""Numbers as C literals."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from metampc.errors import InputError
from metampc.export import Precision


@dataclass(frozen=True)
class Literals:
    """Writes numbers in one precision, each with the fewest digits that give it back."""

    precision: Precision

    def real(self, value: float) -> str:
        if math.isnan(value):
            raise InputError("the problem holds a constant that is NaN")
        if math.isinf(value):
            return "INFINITY" if value > 0 else "-INFINITY"
        if self.precision == "double":
            return repr(float(value))
        if abs(value) > float(np.finfo(np.float32).max):
            raise InputError(
                f"the constant {value:g} is too large for float32: change the problem's units, "
                "or generate with double precision"
            )
        return f"{np.float32(value)!s}f"

    def reals(self, values: Iterable[float]) -> str:
        return ", ".join(self.real(value) for value in values)

    def inwards(self, value: float, bounds: tuple[float, float]) -> float:
        """The representable number nearest to `value` that is within `bounds`."""
        if self.precision == "double" or math.isinf(value):
            return value
        largest = float(np.finfo(np.float32).max)
        rounded = np.float32(np.clip(value, -largest, largest))
        if float(rounded) < bounds[0]:
            return float(np.nextafter(rounded, np.float32(np.inf)))
        if float(rounded) > bounds[1]:
            return float(np.nextafter(rounded, np.float32(-np.inf)))
        return float(rounded)
