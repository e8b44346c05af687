"""What is drawn anew for each simulated episode."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING

from metampc.errors import InputError

if TYPE_CHECKING:
    from numpy.random import Generator


def _store_finite(distribution: object, *fields: str) -> None:
    for field in fields:
        value = getattr(distribution, field)
        if not isinstance(value, Real) or not math.isfinite(value):
            kind = type(distribution).__name__
            raise InputError(f"{kind}: {field} must be a finite number, not {value!r}")
        object.__setattr__(distribution, field, float(value))


@dataclass(frozen=True)
class Uniform:
    """Any value from `low` to `high`, equally likely."""

    low: float
    high: float

    def __post_init__(self) -> None:
        _store_finite(self, "low", "high")
        if self.low > self.high:
            raise InputError(f"Uniform({self.low:g}, {self.high:g}) is crossed: swap the two")


@dataclass(frozen=True)
class Normal:
    """A Gaussian with standard deviation `std`."""

    mean: float
    std: float

    def __post_init__(self) -> None:
        _store_finite(self, "mean", "std")
        if self.std < 0:
            raise InputError(f"Normal: std must not be negative, but is {self.std:g}")


Value = float | Uniform | Normal


def draw(value: Value, rng: Generator) -> float:
    """One sample; a number is its own sample."""
    if isinstance(value, Uniform):
        return rng.uniform(value.low, value.high)
    if isinstance(value, Normal):
        return rng.normal(value.mean, value.std)
    return value


def mean(value: Value) -> float:
    """The expected value."""
    if isinstance(value, Uniform):
        return (value.low + value.high) / 2
    return value.mean if isinstance(value, Normal) else value


def spread(value: Value) -> float:
    """How far from the mean samples commonly fall."""
    if isinstance(value, Uniform):
        return (value.high - value.low) / 2
    return 2 * value.std if isinstance(value, Normal) else 0.0
