"""The rows of the tables in tables.h."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from metampc.codegen.model.literals import Literals
from metampc.spec.data import Signal, Spec, State
from metampc.spec.distributions import mean, spread
from metampc.spec.symbolic import operating_point

_LARGEST = 1e30
_ABSURD_STATE, _ABSURD_SIGNAL = 1e3, 1e4
"""In multiples of the reading's magnitude. A signal's declaration says less of its range."""
_ABSURD_ANGLE = {"float": 2.0**18, "double": 1e9}
"""Beyond it a float's steps are coarser than 2 degrees."""
_HARD_WEIGHT = 1e4
"""In typical costs per scale."""


@dataclass(frozen=True)
class TableRow:
    name: str
    flags: tuple[int, ...]
    numbers: tuple[float, ...]


def _reading(entry: State | Signal, centre: float, literals: Literals) -> TableRow:
    angle = entry.angle
    if isinstance(entry, State):
        ends = [abs(end) for end in entry.bounds if abs(end) < 1e3 * entry.scale + abs(centre)]
        sizes = [abs(mean(entry.initial)) + spread(entry.initial), *ends]
    else:
        sizes = [spread(entry.value)]
    factor = _ABSURD_STATE if isinstance(entry, State) else _ABSURD_SIGNAL
    reach = factor * max(1.0, entry.scale, abs(centre), *sizes)
    low, high, jump = centre - reach, centre + reach, reach
    if angle:
        low, high, jump = -_ABSURD_ANGLE[literals.precision], _ABSURD_ANGLE[literals.precision], 0
    if entry.valid:
        (low, high), jump = entry.valid, 0
    limits = np.clip([low, high, jump], -_LARGEST, _LARGEST)
    return TableRow(entry.name, (int(angle),), (1 / entry.scale, *limits))


def reading_rows(spec: Spec, literals: Literals) -> list[TableRow]:
    x, _, s = operating_point(spec)
    entries: list[State | Signal] = [*spec.states, *spec.signals]
    return [_reading(e, centre, literals) for e, centre in zip(entries, [*x, *s], strict=True)]


def input_rows(spec: Spec, literals: Literals) -> list[TableRow]:
    rows = []
    for entry in spec.inputs:
        values = (*entry.bounds, entry.initial, entry.safe)
        low, high, initial, safe = (literals.inwards(value, entry.bounds) for value in values)
        rows.append(
            TableRow(entry.name, (), (low, high, entry.scale, initial, safe, *entry.rate_bounds))
        )
    return rows


def constraint_rows(spec: Spec, hurried: bool = False) -> list[TableRow]:
    """`hurried` solves are cut short, so they aim further inside the hard limits on the states."""
    soft = [row.soft_weight * row.scale for row in spec.constraints if row.soft_weight]
    hard_weight = max([_HARD_WEIGHT * spec.cost_scale, *(100 * weight for weight in soft)])
    names = Counter(row.name for row in spec.constraints)
    rows = []
    for row in spec.constraints:
        hard = row.soft_weight is None
        # A tolerance that is tighter than float32 can meet is kept by staying inside the limit.
        accuracy = float(np.clip(row.tolerance / 10, 2e-4 * row.scale, 1e-3 * row.scale))
        margin = max(5 * accuracy - row.tolerance, 0)
        if hurried and not (row.inputs_only or row.terminal):
            margin += 4 * min(row.tolerance, 0.01 * row.scale)
        if names[row.name] > 1:  # an equality has no inside
            margin = 0
        if not hard:
            accuracy, margin = 1e-3 * row.scale, 0
        weight = row.soft_weight or hard_weight / row.scale
        numbers = (weight, row.scale, row.tolerance, accuracy, margin)
        rows.append(
            TableRow(
                row.name,
                tuple(map(int, (hard, row.uses_input, row.terminal, row.inputs_only))),
                numbers,
            )
        )
    return rows
