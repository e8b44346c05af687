"""The rows of one stage, in the order that runtime/c/linear/linear.h gives."""

import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from metampc.codegen.linear.form import LinearForm
from metampc.spec.data import Spec

_HARD_WEIGHT = 1e4
"""In typical costs per scale."""
_INPUTS_FIRST = 10.0
"""A limit on the inputs alone outweighs the other hard ones."""
_LEAST_TOLERANCE = 3e-4
"""In scales. A tighter tolerance is kept by staying inside the limit."""


@dataclass(frozen=True, eq=False)
class Row:
    """normal' point <= limit. A row that reads no input is one on the next stage's point."""

    name: str
    normal: ca.SX
    limit: ca.SX | None
    """In the model's symbols, which stand for the origin. A bound's comes with each solve."""
    scale: float
    weight: float = math.inf
    """The cost of an excess of one scale."""
    tolerance: float = math.inf
    """In scales, of a hard constraint."""
    on_next: bool = False
    terminal: bool = False
    constraint: int = 0
    """Its place among the problem's constraints, if it is one."""


def _width(scale: float, ends: tuple[float, float]) -> float:
    return min(scale, ends[1] - ends[0]) or scale


def _input_rows(spec: Spec, form: LinearForm, needed: ca.SX) -> list[Row]:
    identity = ca.SX.eye(form.point.numel())
    bounds, rates = [], []
    for i, entry in enumerate(spec.inputs):
        own, scale = identity[i - spec.nu, :], _width(entry.scale, entry.bounds)
        for sign, side, rate in zip(
            (1, -1), ("most", "least"), entry.rate_bounds[::-1], strict=True
        ):
            bounds.append(Row(f"{entry.name} at {side}", sign * own, None, scale))
            if math.isfinite(rate):
                change = sign * (own - identity[spec.nx + i, :])
                limit = ca.fmax(sign * rate, sign * needed[i])
                name = f"the change of {entry.name} at {side}"
                rates.append(Row(name, change, limit, _width(scale, entry.rate_bounds)))
    return bounds + rates


def _room(spec: Spec, form: LinearForm) -> list[float]:
    """From each constraint to the nearest opposed one, in its units: 0 for an equality."""
    model = form.model
    symbols = [form.point, model.s, model.p]
    givens = [entry.scale for entry in spec.signals]
    function = ca.Function("f", symbols, [form.normals, model.constraints])
    normals, values = (part.full() for part in function(0, givens, model.parameter_values))
    rooms = []
    for normal, value in zip(normals, values, strict=True):
        opposed = np.isclose(normals, -normal, rtol=1e-9, atol=0).all(axis=1)
        rooms.append(float(np.fmax(-(values[opposed] + value), 0).min(initial=math.inf)))
    return rooms


def stage_rows(spec: Spec, form: LinearForm, needed: ca.SX) -> list[Row]:
    """`needed` is the change of each input that its rate bounds must allow."""
    soft = [entry.soft_weight * entry.scale for entry in spec.constraints if entry.soft_weight]
    hard_weight = max([_HARD_WEIGHT * spec.cost_scale, *(100 * weight for weight in soft)])
    rows = []
    for i, (entry, room) in enumerate(zip(spec.constraints, _room(spec, form), strict=True)):
        on_next = not entry.uses_input
        if entry.soft_weight is None:
            weight = hard_weight * (_INPUTS_FIRST if entry.inputs_only else 1)
            tolerance = max(entry.tolerance / entry.scale, _LEAST_TOLERANCE)
            margin = min(max(_LEAST_TOLERANCE * entry.scale - entry.tolerance, 0), room / 2)
        else:
            weight = entry.soft_weight * entry.scale * (spec.discount if on_next else 1)
            tolerance, margin = math.inf, 0
        limit = -form.model.constraints[i] - margin
        normal = form.normals[i, :]
        rows.append(
            Row(
                entry.name,
                normal,
                limit,
                entry.scale,
                weight,
                tolerance,
                on_next,
                entry.terminal,
                i,
            )
        )
    return _input_rows(spec, form, needed) + sorted(rows, key=lambda row: row.terminal)
