"""From a declared problem to a `Spec`: checks of the whole, and every default worked out."""

import math
from dataclasses import fields, replace

import casadi as ca
import numpy as np

from metampc.arguments import given
from metampc.errors import InputError
from metampc.problem.angles import with_angles
from metampc.problem.checking import check_complete, with_finite_start
from metampc.problem.draft import Draft
from metampc.problem.integration import Point, with_integrator
from metampc.problem.scaling import Sizes, first_size, half_width, measure_sizes
from metampc.problem.sensed_targets import with_centring, without_effort
from metampc.problem.sensing import with_sensing
from metampc.problem.steady import with_steady_state, with_target
from metampc.problem.tolerances import TOLERANCE, row_scale
from metampc.spec.data import UNBOUNDED, Constraint, Parameter, Spec
from metampc.spec.distributions import mean, spread
from metampc.spec.givens import with_givens
from metampc.spec.graph import Graph
from metampc.spec.limits import MAX_OPERATIONS
from metampc.spec.symbolic import local_model, operating_point, scales

_KINDS = ("state", "input", "signal", "parameter")


def _parameter_size(entry: Parameter) -> float:
    """How far one that changes at run time typically is from its nominal value."""
    off = abs(mean(entry.plant) - entry.value) + spread(entry.plant)
    width = half_width(entry.limits or UNBOUNDED)
    return max(off, min(abs(entry.value) / 4, width)) or (width if math.isfinite(width) else 1.0)


def _first_spec(draft: Draft) -> Spec:
    """With sizes from the declarations alone, and no steady state."""
    x, u, s, p = (draft.vector(kind) for kind in _KINDS)
    rows = ca.vertcat(ca.SX(0, 1), *(row.g for row in draft.rows))
    dynamics = ca.vertcat(*(draft.dynamics[state.name] for state in draft.states))
    settled = {f.name: getattr(draft, f.name) for f in fields(Spec) if hasattr(draft, f.name)}
    settled |= {
        "substeps": (draft.substeps or 1) if draft.continuous else 0,
        "cost_scale": 1.0,
        "states": tuple(
            replace(
                e,
                scale=given(e.scale, first_size(e.initial, e.bounds, e.soft_bounds)),
                discrete=draft.continuous and e.name in draft.discrete,
            )
            for e in draft.states
        ),
        "inputs": tuple(
            replace(
                e,
                scale=given(e.scale, first_size(0.0, e.bounds)),
                initial=given(e.initial, np.clip(0, *e.bounds)),
            )
            for e in draft.inputs
        ),
        "signals": tuple(
            replace(e, scale=given(e.scale, spread(e.value) or abs(mean(e.value)) or 1.0))
            for e in draft.signals
        ),
        "parameters": tuple(
            replace(e, scale=given(e.scale, _parameter_size(e))) for e in draft.parameters
        ),
        "outputs": tuple(draft.outputs),
        "output_values": Graph.of([x, u, s, p], [ca.vertcat(*draft.readings)])
        if draft.outputs
        else None,
        "constraints": tuple(
            Constraint(
                row.name,
                row.soft_weight,
                1.0,
                0.0,
                draft.uses(row.g, ("input",)),
                terminal=row.terminal,
                inputs_only=not draft.uses(row.g, ("state",)),
            )
            for row in draft.rows
        ),
        "dynamics": Graph.of([x, u, s, p], [dynamics]),
        "stage_cost": Graph.of([x, u, s, p], [draft.stage_cost]),
        "terminal_cost": Graph.of([x, s, p], [draft.terminal_cost]),
        "constraint_values": Graph.of([x, u, s, p], [rows]),
        "steady": None,
        "notes": (),
    }
    spec = Spec(**settled)
    for what, count in (
        ("one step of the model", len(spec.dynamics.nodes)),
        ("the cost", max(len(spec.stage_cost.nodes), len(spec.terminal_cost.nodes))),
        ("the constraints", len(spec.constraint_values.nodes)),
    ):
        if count > MAX_OPERATIONS:
            raise InputError(f"{what} would take {count} operations; the limit is {MAX_OPERATIONS}")
    return spec


def _with_sizes(draft: Draft, spec: Spec, sizes: Sizes) -> Spec:
    def size(measured: float, centre: float, first: float) -> float:
        return (
            float(f"{measured:.3g}") if measured > max(1e-9 * abs(centre), 1e-13 * first) else first
        )

    x, u, _ = operating_point(spec)
    states = []
    for declared, state, measured, centre in zip(
        draft.states, spec.states, sizes.states, x, strict=True
    ):
        widest = min(
            half_width(state.bounds, state.soft_bounds), math.pi if state.angle else math.inf
        )
        found = size(measured, centre, state.scale)
        if math.isfinite(widest):  # limits say more than a rough response, unless they are nominal
            found = min(max(found, min(widest / 3, 10 * found)), widest)
        states.append(replace(state, scale=given(declared.scale, found)))
    inputs = [
        replace(entry, scale=given(declared.scale, size(measured, centre, entry.scale)))
        for declared, entry, measured, centre in zip(
            draft.inputs, spec.inputs, sizes.inputs, u, strict=True
        )
    ]
    spec = replace(spec, states=tuple(states), inputs=tuple(inputs))
    constraints = []
    for index, (row, constraint) in enumerate(zip(draft.rows, spec.constraints, strict=True)):
        found = row_scale(spec, index, row.state, sizes.constraints[index])
        scale = given(row.scale, float(f"{found:.3g}"))
        tolerance = given(row.tolerance, TOLERANCE * scale)
        constraints.append(replace(constraint, scale=scale, tolerance=tolerance))
    cost = size(sizes.cost, 0, 0) or _curvature_size(spec)
    return replace(spec, constraints=tuple(constraints), cost_scale=cost)


def _curvature_size(spec: Spec) -> float:
    _, _, gradient, hessian = (part.full() for part in local_model(spec)(*operating_point(spec)))
    scale = scales(spec)
    change = abs(gradient.ravel()) * scale + abs(np.diag(hessian)) * scale**2 / 2
    return float(np.nan_to_num(change, posinf=0).mean()) or 1.0


def _as_written(written: Spec, seen: Spec) -> Spec:
    """What was worked out on the controller's form of a problem, carried back to the user's."""
    return replace(
        seen,
        signals=seen.signals[: written.ns],
        parameters=written.parameters,
        dynamics=written.dynamics,
        stage_cost=written.stage_cost,
        terminal_cost=written.terminal_cost,
        constraint_values=written.constraint_values,
        output_values=written.output_values,
    )


def _worked_out(draft: Draft, spec: Spec) -> Spec:
    """The scales, the integrator and the steady state, each of which needs the others."""

    def integrated(spec: Spec, *points: Point) -> Spec:
        if not draft.continuous:
            return spec
        return with_integrator(spec, [start, operating_point(spec), *points], draft.substeps)

    start, first = operating_point(spec), spec.states
    spec = integrated(spec)
    rough = with_steady_state(draft, _with_sizes(draft, spec, measure_sizes(spec)), checked=False)
    spec = replace(integrated(rough), states=first)
    sizes = measure_sizes(spec)
    spec = integrated(_with_sizes(draft, spec, sizes), *sizes.visited)
    return with_steady_state(draft, spec, checked=True)


def finish(draft: Draft) -> Spec:
    """Raises InputError where the problem is faulty."""
    check_complete(draft)
    with np.errstate(all="ignore"):
        written = with_finite_start(draft, _first_spec(draft))
        misses = ca.vertcat(*(draft.symbols[name] - value for name, value in draft.pinned.items()))
        written = with_angles(written, Graph.of([draft.vector(kind) for kind in _KINDS], [misses]))
        spec = with_sensing(_as_written(written, _worked_out(draft, with_givens(written))))
        estimates = any(parameter.estimated for parameter in spec.parameters)
        aimed = without_effort(spec) if spec.steady and estimates else None
        return with_centring(with_target(draft, spec, aimed))
