"""From a declared problem to a `Spec`: checks of the whole, and every default worked out."""

import math
from dataclasses import fields, replace

import casadi as ca
import numpy as np

from metampc.arrays import Floats
from metampc.episodes.drawn import draw_episodes
from metampc.errors import InputError
from metampc.problem.angles import with_angles
from metampc.problem.draft import Draft
from metampc.problem.scaling import Sizes, first_size, half_width, measure_sizes
from metampc.problem.sensed_targets import with_centring, without_effort
from metampc.problem.sensing import with_sensing
from metampc.problem.steady import find_steady_state
from metampc.problem.tolerances import TOLERANCE, row_scale
from metampc.spec.data import UNBOUNDED, Constraint, Parameter, Spec
from metampc.spec.distributions import mean, spread
from metampc.spec.givens import live_parameters, with_givens
from metampc.spec.graph import Graph
from metampc.spec.limits import MAX_OPERATIONS
from metampc.spec.lqr import initial_weights, steady_lqr
from metampc.spec.symbolic import (
    local_model,
    operating_point,
    scales,
    steady_to_first_order,
    symbols,
    transition,
)

_KINDS = ("state", "input", "signal", "parameter")
_SUBSTEPS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
_AFTERWARDS = "so the controller solves again whenever its plan runs out"


def _given(value: float, default: float) -> float:
    return float(default) if math.isnan(value) else value


def _check_complete(draft: Draft) -> None:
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
    if draft.continuous and draft.discrete:
        raise InputError("ode and discrete cannot be mixed: give all states in one form")
    if not draft.continuous and draft.substeps not in (None, 1):
        raise InputError("substeps are for problem.ode; discrete dynamics have none")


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
                scale=_given(e.scale, first_size(e.initial, e.bounds, e.soft_bounds)),
                discrete=draft.continuous and e.name in draft.discrete,
            )
            for e in draft.states
        ),
        "inputs": tuple(
            replace(
                e,
                scale=_given(e.scale, first_size(0.0, e.bounds)),
                initial=_given(e.initial, np.clip(0, *e.bounds)),
            )
            for e in draft.inputs
        ),
        "signals": tuple(
            replace(e, scale=_given(e.scale, spread(e.value) or abs(mean(e.value)) or 1.0))
            for e in draft.signals
        ),
        "parameters": tuple(
            replace(e, scale=_given(e.scale, _parameter_size(e))) for e in draft.parameters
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
        ("one step of the model", len(spec.dynamics.nodes) * max(4 * spec.substeps, 1)),
        ("the cost", max(len(spec.stage_cost.nodes), len(spec.terminal_cost.nodes))),
        ("the constraints", len(spec.constraint_values.nodes)),
    ):
        if count > MAX_OPERATIONS:
            raise InputError(f"{what} would take {count} operations; the limit is {MAX_OPERATIONS}")
    return spec


def _complaint(draft: Draft, spec: Spec) -> InputError | None:
    """About the first expression that is not finite, or not smooth, at an episode's start."""
    things = {f"the dynamics of {name!r}": value for name, value in draft.dynamics.items()}
    things["the cost"] = ca.plus(draft.stage_cost, draft.terminal_cost)
    things |= {f"constraint {row.name!r}": row.g for row in draft.rows if row.state is None}
    things |= {f"output {e.name!r}": y for e, y in zip(draft.outputs, draft.readings, strict=True)}
    values = ca.vertcat(*things.values())
    slopes = ca.jacobian(values, draft.vector("state", "input"))
    function = ca.Function("f", [draft.vector(kind) for kind in _KINDS], [values, slopes])
    episodes = draw_episodes(spec, 16, purpose="training")
    _, u, _ = operating_point(spec)
    for x, s in zip(episodes.initial, episodes.signals[:, 0], strict=True):
        results = [part.full() for part in function(x, u, s, spec.nominal_parameters)]
        where = ", ".join(f"{e.name}={value:g}" for e, value in zip(spec.states, x, strict=True))
        for result, fault, advice in zip(
            results,
            ("NaN or infinity in", "NaN or infinity in the derivative of"),
            (
                "look for a division by 0, a root or logarithm below 0, or a function "
                "from Python's math where CasADi's belongs",
                "smooth it there, as in sqrt(a + 1e-6), or start elsewhere",
            ),
            strict=True,
        ):
            for thing, row in zip(things, result, strict=True):
                if not np.isfinite(row).all():
                    text = f"{fault} {thing} at the initial state ({where}): {advice}"
                    return draft.error(thing, text)
    return None


def _with_finite_start(draft: Draft, spec: Spec) -> Spec:
    """An input of 0 may be outside the model's domain; then the middle of its bounds is tried."""
    error = _complaint(draft, spec)
    if error is None:
        return spec
    inputs = []
    for declared, entry in zip(draft.inputs, spec.inputs, strict=True):
        middle = sum(entry.bounds) / 2
        inside = middle if math.isfinite(middle) else np.clip(entry.scale, *entry.bounds)
        inputs.append(replace(entry, initial=_given(declared.initial, inside)))
    spec = replace(spec, inputs=tuple(inputs))
    if _complaint(draft, spec):
        raise error
    return spec


def _choose_substeps(spec: Spec, points: list[tuple[Floats, Floats, Floats]]) -> int:
    """The fewest with which Runge-Kutta is stable at these points, and within 0.2%."""
    x, u, s = symbols(spec)
    p, scale = ca.DM(spec.nominal_parameters), scales(spec)[: spec.nx]
    slope = ca.Function("f", [x, u, s], [ca.jacobian(spec.dynamics(x, u, s, p), x)])
    matrices = [m for point in points if np.isfinite(m := slope(*point).full()).all()]
    fastest = max(abs(np.linalg.eigvals(matrix)).max() for matrix in matrices)

    def step(count: int) -> Floats:
        part = transition(replace(spec, dt=spec.dt / count, substeps=1), x, u, s, p)
        whole = ca.Function("f", [x, u, s], [part]).fold(count)
        return np.array([whole(*point).full().ravel() for point in points])

    affordable = [n for n in _SUBSTEPS if 4 * n * len(spec.dynamics.nodes) <= MAX_OPERATIONS]
    for count in affordable:
        stable = fastest * spec.dt / count <= 1.5
        if stable and not np.any(abs(step(count) - step(2 * count)) > 2e-3 * scale):
            return count
    if fastest * spec.dt / affordable[-1] > 2.7:
        raise InputError(
            f"the model is too stiff for dt={spec.dt:g}: its fastest mode takes "
            f"{1 / fastest:.3g} s. Shorten dt, leave that mode out, set substeps, or discretise "
            "it with problem.discrete"
        )
    return affordable[-1]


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
        states.append(replace(state, scale=_given(declared.scale, found)))
    inputs = [
        replace(entry, scale=_given(declared.scale, size(measured, centre, entry.scale)))
        for declared, entry, measured, centre in zip(
            draft.inputs, spec.inputs, sizes.inputs, u, strict=True
        )
    ]
    spec = replace(spec, states=tuple(states), inputs=tuple(inputs))
    constraints = []
    for index, (row, constraint) in enumerate(zip(draft.rows, spec.constraints, strict=True)):
        found = row_scale(spec, index, row.state, sizes.constraints[index])
        scale = _given(row.scale, float(f"{found:.3g}"))
        tolerance = _given(row.tolerance, TOLERANCE * scale)
        constraints.append(replace(constraint, scale=scale, tolerance=tolerance))
    cost = size(sizes.cost, 0, 0) or _curvature_size(spec)
    return replace(spec, constraints=tuple(constraints), cost_scale=cost)


def _curvature_size(spec: Spec) -> float:
    _, _, gradient, hessian = (part.full() for part in local_model(spec)(*operating_point(spec)))
    scale = scales(spec)
    change = abs(gradient.ravel()) * scale + abs(np.diag(hessian)) * scale**2 / 2
    return float(np.nan_to_num(change, posinf=0).mean()) or 1.0


def _with_steady_state(draft: Draft, spec: Spec) -> Spec:
    names = [entry.name for entry in spec.states] + [entry.name for entry in spec.inputs]

    def pins(s: ca.SX) -> dict[int, ca.SX]:
        givens = dict(zip((e.name for e in spec.signals), ca.vertsplit(s), strict=False))
        known = ca.vertcat(
            ca.SX(0, 1),
            *(givens[e.name] for e in draft.signals),
            *(givens.get(e.name, e.value) for e in draft.parameters),
        )
        free = draft.vector("signal", "parameter")
        return {names.index(n): ca.substitute(v, free, known) for n, v in draft.pinned.items()}

    steady = find_steady_state(spec, pins)
    if steady is None:
        which = " with the values given to steady_state" if draft.pinned else ""
        return replace(
            spec, steady=None, notes=(f"There is no steady state{which}, {_AFTERWARDS}.",)
        )
    inputs = tuple(
        replace(entry, initial=_given(declared.initial, np.clip(value, *entry.bounds)))
        for declared, entry, value in zip(draft.inputs, spec.inputs, steady.u, strict=True)
    )
    return replace(spec, steady=steady, inputs=inputs)


def _steady_fault(spec: Spec) -> str | None:
    x, u, s = operating_point(spec)
    values = spec.constraint_values(x, u, s, spec.nominal_parameters).full().ravel()
    for constraint, g in zip(spec.constraints, values, strict=True):
        hard = constraint.soft_weight is None and not constraint.terminal
        if hard and g > constraint.tolerance + 1e-6 * constraint.scale:
            return f"The steady state breaks the limit {constraint.name}"
    for entry, value in zip(spec.inputs, u, strict=True):
        if abs(value - np.clip(value, *entry.bounds)) > 1e-6 * entry.scale:
            return f"The steady state needs input {entry.name} outside its bounds"
    try:
        steady_lqr(spec, *initial_weights(spec))
    except InputError:
        return "The linearisation at the steady state cannot be stabilised"
    return None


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


def _with_lqr_terminal(draft: Draft, spec: Spec) -> Spec:
    seen = with_givens(spec)
    if seen.steady is None:
        raise draft.error("the cost", f'terminal="lqr" needs a steady state. {spec.notes[0]}')
    x, _, s = symbols(spec)
    p = ca.SX.sym("p", len(spec.parameters))
    givens = ca.vertcat(s, *(p[spec.parameters.index(e)] for e in live_parameters(spec)))
    error = x - steady_to_first_order(seen, givens)
    value = ca.bilin(ca.DM(steady_lqr(seen, *initial_weights(seen))[0] / 2), error, error)
    return replace(spec, terminal_cost=Graph.of([x, s, p], [value]))


def finish(draft: Draft) -> Spec:
    """Raises InputError where the problem is faulty."""
    _check_complete(draft)
    written = _with_finite_start(draft, _first_spec(draft))
    misses = ca.vertcat(*(draft.symbols[name] - value for name, value in draft.pinned.items()))
    written = with_angles(written, Graph.of([draft.vector(kind) for kind in _KINDS], [misses]))
    seen = _worked_out(draft, replace(with_givens(written), notes=()))
    spec = with_sensing(replace(_as_written(written, seen), notes=written.notes + seen.notes))
    if spec.steady and any(parameter.estimated for parameter in spec.parameters):
        aimed = replace(without_effort(spec), steady=None, notes=())
        seen = _with_steady_state(draft, with_givens(aimed))
        spec = replace(spec, steady=seen.steady, notes=spec.notes + seen.notes)
    return with_centring(_with_lqr_terminal(draft, spec) if draft.terminal_lqr else spec)


def _worked_out(draft: Draft, spec: Spec) -> Spec:
    automatic = draft.continuous and draft.substeps is None
    with np.errstate(all="ignore"):
        start = operating_point(spec)
        if automatic:
            spec = replace(spec, substeps=_choose_substeps(spec, [start]))
        # The search for the steady state needs rough sizes, and the final sizes need its result.
        rough = _with_steady_state(draft, _with_sizes(draft, spec, measure_sizes(spec)))
        spec = replace(rough, states=spec.states)
        if automatic:
            spec = replace(spec, substeps=_choose_substeps(rough, [start, operating_point(spec)]))
        sizes = measure_sizes(spec)
        spec = _with_sizes(draft, spec, sizes)
        if automatic:
            points = [start, operating_point(spec), *sizes.visited]
            spec = replace(spec, substeps=_choose_substeps(spec, points))
    if spec.steady and (fault := _steady_fault(spec)):
        spec = replace(spec, steady=None, notes=(f"{fault}, {_AFTERWARDS}.",))
    resting = spec.steady.u if spec.steady else [0.0] * spec.nu
    inputs = tuple(
        replace(entry, safe=_given(entry.safe, np.clip(value, *entry.bounds)))
        for entry, value in zip(spec.inputs, resting, strict=True)
    )
    return replace(spec, inputs=inputs)
