"""Checks of the plain values that a problem file passes. `what` names the value in messages."""

import math
from numbers import Integral, Real
from typing import Any

from metampc.errors import InputError
from metampc.spec.data import Range
from metampc.spec.distributions import Normal, Uniform, Value

UNBOUNDED: Range = (-math.inf, math.inf)
AUTOMATIC = math.nan
"""Stands for a number that `finish` will work out."""


def given(value: float, default: float) -> float:
    """`value`, or `default` where that is AUTOMATIC."""
    return float(default) if math.isnan(value) else value


def number(value: Any, what: str, low: float = -math.inf, high: float = math.inf) -> float:
    """A finite number from `low` to `high`."""
    if getattr(value, "shape", None) in ((), (1,), (1, 1)) and type(value).__name__ != "SX":
        value = value.item() if hasattr(value, "item") else float(value)
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{what} must be one finite number, not {value!r}")
    if not low <= float(value) <= high:
        limit = f"at least {low:g}" if float(value) < low else f"at most {high:g}"
        raise InputError(f"{what} must be {limit}, not {float(value):g}")
    return float(value)


def positive(value: Any, what: str, high: float = math.inf) -> float:
    """A finite number above 0."""
    if (result := number(value, what, high=high)) <= 0:
        raise InputError(f"{what} must be above 0, not {result:g}")
    return result


def whole(value: Any, what: str, low: int, high: int) -> int:
    """An integer from `low` to `high`."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{what} must be a whole number, not {value!r}")
    if not low <= int(value) <= high:
        raise InputError(f"{what} must be from {low} to {high}, not {value}")
    return int(value)


def pair(value: Any, what: str) -> tuple[Any, Any]:
    """Two things."""
    try:
        low, high = [value] if isinstance(value, str) else value
    except Exception:  # CasADi raises a bare Exception when asked to iterate
        raise InputError(f"{what} must be a pair (lower, upper), not {value!r}") from None
    return low, high


def interval(value: Any, what: str) -> Range:
    """(lower, upper), where None or an infinity leaves a side open."""
    if value is None:
        return UNBOUNDED
    low, high = (
        side if end is None or (isinstance(end, Real) and end == side) else number(end, what)
        for end, side in zip(pair(value, what), UNBOUNDED, strict=True)
    )
    if low > high:
        raise InputError(f"{what} are crossed: the lower, {low:g}, is above the upper, {high:g}")
    if low == high:
        raise InputError(f"{what} are both {low:g}, which leaves no room: use a parameter instead")
    return low, high


def drawn(value: Any, what: str) -> Value:
    """A number or a distribution."""
    return value if isinstance(value, Uniform | Normal) else number(value, what)


def flag(value: Any, what: str) -> bool:
    """True or False."""
    if value not in (True, False):
        raise InputError(f"{what} must be True or False, not {value!r}")
    return bool(value)


def text(value: Any, what: str) -> str:
    """A string that can be written to a file."""
    if not isinstance(value, str):
        raise InputError(f"{what} must be text, not {value!r}")
    return value.encode("utf-8", "replace").decode()
