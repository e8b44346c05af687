"""Checks of a declared problem as a whole."""

import math
from dataclasses import replace

import casadi as ca
import numpy as np

from metampc.arguments import given
from metampc.episodes.drawn import draw_episodes
from metampc.errors import InputError
from metampc.problem.draft import Draft
from metampc.spec.data import Spec
from metampc.spec.edges import Functions, softened
from metampc.spec.symbolic import operating_point, scales, symbols

_NO_VALUE = (
    "NaN or infinity in {thing} at the initial state ({where}): look for a division by 0, a root "
    "or logarithm below 0, or a function from Python's math where CasADi's belongs"
)
_NO_SLOPE = (
    "NaN or infinity in the derivative of {thing} at the initial state ({where}): smooth it there, "
    "as in sqrt(a + 1e-6), or start elsewhere"
)


def check_complete(draft: Draft) -> None:
    """Refuses a problem that lacks a part."""
    for kind, entries in (("state", draft.states), ("input", draft.inputs)):
        if not entries:
            raise InputError(
                f"problem {draft.name!r} has no {kind}: declare one with problem.{kind}"
            )
    for state in draft.states:
        if state.name not in draft.dynamics:
            thing = f"state {state.name!r}"
            raise draft.error(
                thing, f"{thing} has no dynamics: name it in problem.ode or .discrete"
            )
    if draft.stage_cost is None:
        raise InputError(
            f"problem {draft.name!r} has no cost: give one with problem.cost(stage=...)"
        )
    if not draft.uses(ca.plus(draft.stage_cost, draft.terminal_cost), ("state", "input")):
        raise draft.error("the cost", "the cost uses no state and no input")
    if not draft.continuous and draft.substeps not in (None, 1):
        raise InputError("substeps are for problem.ode; discrete dynamics have none")


def _things(spec: Spec) -> list[str]:
    """What messages call each row of `_everything`."""
    return [
        *(f"the dynamics of {state.name!r}" for state in spec.states),
        "the cost",
        *(f"constraint {row.name!r}" for row in spec.constraints),
        *(f"output {output.name!r}" for output in spec.outputs),
    ]


def _everything(spec: Spec, graphs: Spec | Functions) -> ca.Function:
    """(z, s) -> all of the problem's expressions, and their Jacobian in z = (x, u)."""
    (x, u, s), p = symbols(spec), ca.DM(spec.nominal_parameters)
    values = ca.vertcat(
        ca.SX(graphs.dynamics(x, u, s, p)),
        graphs.stage_cost(x, u, s, p) + graphs.terminal_cost(x, s, p),
        graphs.constraint_values(x, u, s, p),
        *([graphs.output_values(x, u, s, p)] if graphs.output_values else []),
    )
    z = ca.vertcat(x, u)
    return ca.Function("f", [z, s], [values, ca.jacobian(values, z)])


def _complaint(draft: Draft, spec: Spec, strict: bool) -> InputError | None:
    """About the first expression that is not finite, or not smooth, at an episode's start.

    Unless `strict`, a start may be on the edge of the domain, where the model is mended.
    """
    written = _everything(spec, spec)
    mended = written if strict else _everything(spec, softened(spec))
    episodes = draw_episodes(spec, 16, purpose="training")
    _, u, _ = operating_point(spec)
    nudge = 1e-9 * scales(spec) * np.linspace(1, 2, spec.nx + spec.nu)
    for x, s in zip(episodes.initial, episodes.signals[:, 0], strict=True):
        z = np.concatenate([x, u])
        near = np.hstack([written(z + side * nudge, s)[0].full() for side in (0, 1, -1)])
        values, slopes = (part.full() for part in mended(z, s))
        outside = np.isinf(near[:, 0]) | np.isnan(near).all(axis=1) | ~np.isfinite(values[:, 0])
        for faulty, text in ((outside, _NO_VALUE), (~np.isfinite(slopes).all(axis=1), _NO_SLOPE)):
            if faulty.any():
                thing = _things(spec)[int(faulty.argmax())]
                where = ", ".join(f"{e.name}={v:g}" for e, v in zip(spec.states, x, strict=True))
                return draft.error(thing, text.format(thing=thing, where=where))
    return None


def with_finite_start(draft: Draft, spec: Spec) -> Spec:
    """An input of 0 may be outside the model's domain; then the middle of its bounds is tried."""
    inputs = []
    for declared, entry in zip(draft.inputs, spec.inputs, strict=True):
        middle = sum(entry.bounds) / 2
        inside = middle if math.isfinite(middle) else np.clip(entry.scale, *entry.bounds)
        inputs.append(replace(entry, initial=given(declared.initial, inside)))
    errors = []
    for strict in (True, False):
        for candidate in (spec, replace(spec, inputs=tuple(inputs))):
            if not (error := _complaint(draft, candidate, strict)):
                return candidate
            errors.append(error)
    raise errors[2]
