"""What a problem's estimator needs: a plant that it can observe, disturbances, and sizes."""

import math
from dataclasses import replace

import numpy as np

from metampc.errors import InputError
from metampc.problem.observability import distinct_disturbances, unobservable
from metampc.problem.sensed_model import sampled, with_disturbances
from metampc.problem.sensed_noise import default_drifts
from metampc.spec.data import Spec
from metampc.spec.givens import has_filter

_DISTURBANCE = 0.2
"""The scale of a disturbance, as a share of the typical size of the row that it is added to."""


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def _with_parameter_scales(spec: Spec) -> Spec:
    """An estimated parameter that is declared as plain 0 gets its size from its effect."""
    found, parameters = sampled(spec), list(spec.parameters)
    typical = np.median(abs(found.by_disturbance) @ found.row_sizes, axis=0)
    effects = np.sqrt(np.mean(found.by_parameter**2, axis=0)) / typical[:, None]
    for i, entry in enumerate(parameters):
        unsized = (entry.value, entry.plant, entry.limits, entry.scale) == (0, 0, None, 1)
        if entry.estimated and unsized and effects[:, i].any():
            parameters[i] = replace(entry, scale=_rounded(_DISTURBANCE / effects[:, i].max()))
    return replace(spec, parameters=tuple(parameters))


def _output_scales(spec: Spec) -> list[float]:
    found = sampled(spec)
    sizes = [entry.scale if entry.estimated else 0.0 for entry in spec.parameters]
    slopes = np.concatenate([found.readings_by_state, found.readings_by_parameter * sizes], axis=2)
    moves = np.linalg.norm(slopes, axis=2)
    typical = np.where(np.median(moves, axis=0) > 0, np.median(moves, axis=0), moves.max(axis=0))
    return [
        entry.scale or _rounded(min(size, math.pi if entry.angle else math.inf)) or 1.0
        for entry, size in zip(spec.outputs, typical, strict=False)
    ]


def _check_observable(spec: Spec) -> None:
    hidden = unobservable(spec)
    if not hidden:
        return
    sensors = ", ".join(entry.name for entry in spec.outputs)
    source = f"its outputs ({sensors})" if sensors else "its states"
    advice = ["add a problem.output that depends on " + ("them" if hidden[1:] else "it")]
    if any(entry.name in hidden for entry in spec.parameters):
        advice = ["estimate fewer parameters", *advice[: len(spec.outputs)]]
    raise InputError(
        f"problem {spec.name!r} is not observable: {source} do not determine {', '.join(hidden)}. "
        f"To change that, {', or '.join(advice)}"
    )


def with_sensing(spec: Spec) -> Spec:
    """The finished problem, with what its estimator needs.

    Raises InputError where the sensors cannot observe it. With `offset_free`, the parameters gain
    the disturbances, and the steady state must then be found again.
    """
    if not has_filter(spec) and not spec.offset_free:
        return spec
    spec = _with_parameter_scales(spec)
    _check_observable(spec)
    sized = zip(spec.outputs, _output_scales(spec), strict=True)
    outputs = tuple(replace(entry, scale=scale) for entry, scale in sized)
    if spec.offset_free:
        sizes = _DISTURBANCE * sampled(spec).row_sizes
        spec = with_disturbances(spec, {i: _rounded(sizes[i]) for i in distinct_disturbances(spec)})
        if not any(entry.estimated for entry in spec.parameters):
            note = "offset_free adds nothing: the outputs cannot tell any disturbance from a state."
            spec = replace(spec, notes=(*spec.notes, note))
    parameters = tuple(
        replace(entry, drift=entry.drift or _rounded(drift)) if entry.estimated else entry
        for entry, drift in zip(spec.parameters, default_drifts(spec), strict=True)
    )
    return replace(spec, outputs=outputs, parameters=parameters)
