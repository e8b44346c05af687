"""Means with 95% confidence intervals, for results on the same episodes."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from metampc.arrays import Floats

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Interval:
    """An estimate and its confidence interval, which is infinite where the data cannot bound it."""

    value: float
    low: float
    high: float


def mean_interval(a: ArrayLike) -> Interval:
    """The mean, by Student's t."""
    samples = np.asarray(a, np.float64)
    mean, count = float(samples.mean()), len(samples)
    if count < 2:
        return Interval(mean, -math.inf, math.inf)
    half = _quantile(count) * float(samples.std(ddof=1)) / math.sqrt(count)
    return Interval(mean, mean - half, mean + half)


def paired_interval(a: ArrayLike, b: ArrayLike) -> Interval:
    """mean(a) - mean(b), where a[i] and b[i] come from the same episode."""
    first, second = _pairs(a, b)
    return mean_interval(first - second)


def ratio_interval(a: ArrayLike, b: ArrayLike) -> Interval:
    """mean(a) / mean(b), where a[i] and b[i] come from the same episode, by Fieller's theorem.

    The interval holds each r for which a paired t test accepts mean(a - r b) = 0.
    """
    first, second = _pairs(a, b)
    count, divisor = len(first), float(second.mean())
    ratio = float(first.mean()) / divisor if divisor else math.nan
    if count < 2 or not divisor:
        return Interval(ratio, -math.inf, math.inf)
    # With r = ratio + d and e = a - ratio b: d² mean(b)² = t² var(e - d b) / n, a quadratic in d.
    c = np.cov(first - ratio * second, second) * _quantile(count) ** 2 / count
    curvature = divisor**2 - float(c[1, 1])
    if curvature <= 0:
        return Interval(ratio, -math.inf, math.inf)
    middle = ratio - float(c[0, 1]) / curvature
    half = math.sqrt(c[0, 1] ** 2 + curvature * c[0, 0]) / curvature
    return Interval(ratio, middle - half, middle + half)


def _pairs(a: ArrayLike, b: ArrayLike) -> tuple[Floats, Floats]:
    first, second = np.asarray(a, np.float64), np.asarray(b, np.float64)
    if first.ndim != 1 or first.shape != second.shape:
        raise ValueError(f"samples of shapes {first.shape} and {second.shape} are not pairs")
    return first, second


def _quantile(count: int) -> float:
    return float(stdtrit(count - 1, (1 + CONFIDENCE) / 2))
