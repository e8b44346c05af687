"""The bodies of the linear solver's generated functions; their templates say what each does."""

from dataclasses import dataclass

import casadi as ca

from metampc.codegen.linear.form import LinearForm
from metampc.codegen.linear.rows import Row
from metampc.codegen.model.emitter import Emitter
from metampc.codegen.model.literals import Literals
from metampc.spec.data import Spec


@dataclass(frozen=True, eq=False)
class Matrices:
    """Each entry that depends on a tuned parameter is a symbol of `m`, whose values are `tuned`."""

    step: ca.SX
    normals: ca.SX
    m: ca.SX
    tuned: ca.SX


def matrices_of(form: LinearForm, rows: list[Row]) -> Matrices:
    both = ca.sparsify(ca.vertcat(form.step, *(row.normal for row in rows)))
    places = [i for i, entry in enumerate(both.nonzeros()) if not entry.is_constant()]
    m = ca.SX.sym("m", len(places))
    tuned = ca.vertcat(ca.SX(0, 1), *(both.nz[i] for i in places))
    for index, place in enumerate(places):
        both.nz[place] = m[index]
    size = form.step.shape[0]
    return Matrices(both[:size, :], both[size:, :], m, tuned)


def _padded(vector: ca.SX, size: int) -> ca.SX:
    return ca.vertcat(vector, ca.SX(size - vector.numel(), 1))


def _sweep_bodies(
    spec: Spec, form: LinearForm, rows: list[Row], matrices: Matrices, emit: Emitter
) -> dict[str, str]:
    step, normals, m = matrices.step, matrices.normals, matrices.m
    size, width = step.shape
    point, slope = form.point, ca.SX.sym("slope", width)
    drift, adjoint = ca.SX.sym("drift", spec.nx), ca.SX.sym("adjoint", size)
    following, weights = ca.SX.sym("next", size), ca.SX.sym("weights", len(rows))
    on_next = ca.sparsify(ca.diag(ca.DM([row.on_next for row in rows]))) @ normals
    on_point = ca.sparsify(ca.diag(ca.DM([not row.on_next for row in rows]))) @ normals
    # Each sum starts from its first term, so that every product can be fused with an addition.
    start = _padded(drift, size) if form.affine else ca.SX(size, 1)
    results = {
        "advance": (
            {"point": point, "drift": drift},
            {"next": ca.mac(step, point, ca.densify(start))},
        ),
        "retreat": (
            {"adjoint": adjoint, "slope": slope},
            {"whole": ca.mac(step.T, adjoint, slope)},
        ),
        "values": (
            {"point": point, "next": following},
            {"values": on_point @ point + on_next[:, :size] @ following},
        ),
        "normals": (
            {"weights": weights},
            {"slope": on_point.T @ weights, "on_next": on_next[:, :size].T @ weights},
        ),
    }
    return {
        name: emit.body(arguments | {"m": m}, {key: ca.densify(v) for key, v in found.items()})
        for name, (arguments, found) in results.items()
    }


def _offset_bodies(
    spec: Spec, form: LinearForm, rows: list[Row], matrices: Matrices, needed: ca.SX, emit: Emitter
) -> dict[str, str]:
    model, origin = form.model, form.point
    s, p, size = model.s, model.p, form.step.shape[0]
    zero, next_s = ca.SX.zeros(origin.numel()), ca.SX.sym("next_s", s.numel())
    limits = ca.vertcat(
        ca.SX(0, 1),
        *(
            ca.substitute(row.limit, s, next_s) if row.on_next else row.limit
            for row in rows
            if row.limit is not None
        ),
    )
    moves = ca.sparsify((matrices.step - ca.SX.eye(origin.numel())[:size, :])[: spec.nx, :])
    drift = moves @ origin + ca.substitute(model.next_state, origin, zero)
    point, worth = ca.SX.sym("point", origin.numel()), ca.SX.sym("worth")
    slopes = ca.gradient(form.stage, origin), ca.gradient(model.terminal, origin[:size])
    slope, terminal_slope = ca.substitute(list(slopes), [origin], [origin + point])
    where = {"origin": origin, "point": point, "s": s, "p": p}
    return {
        "limits": emit.body(
            {"origin": origin, "needed": needed, "s": s, "next_s": next_s, "p": p},
            {"limits": ca.densify(limits if form.affine else ca.substitute(limits, origin, zero))},
        ),
        "drift": emit.body(
            {"origin": origin, "s": s, "p": p, "m": matrices.m}, {"drift": ca.densify(drift)}
        ),
        "slope": emit.body(
            where | {"rate_weight": form.rate_weight, "worth": worth},
            {"slope": ca.densify(worth * slope)},
        ),
        "terminal_slope": emit.body(
            where | {"worth": worth}, {"slope": ca.densify(spec.discount * worth * terminal_slope)}
        ),
    }


def model_bodies(
    spec: Spec, form: LinearForm, rows: list[Row], matrices: Matrices, needed: ca.SX, emit: Emitter
) -> dict[str, str]:
    return {
        **_sweep_bodies(spec, form, rows, matrices, emit),
        **_offset_bodies(spec, form, rows, matrices, needed, emit),
    }


def tuning_body(form: LinearForm, matrices: Matrices) -> str:
    results = {
        "step": form.step,
        "cost": form.stage_hessian,
        "terminal": form.terminal_hessian,
        "entries": matrices.tuned,
    }
    return Emitter(Literals("double")).body(
        {"p": form.model.p, "rate_weight": form.rate_weight},
        {name: ca.densify(matrix) for name, matrix in results.items()},
    )
