"""The generated C of the steady state."""

import casadi as ca
import numpy as np

from metampc.bundle.tuning import Tuning
from metampc.codegen.model.emitter import RETURN, Emitter
from metampc.codegen.model.literals import Literals
from metampc.codegen.nearest import Nearest, nearest_problem
from metampc.codegen.templates import render, runtime_files
from metampc.export import Build
from metampc.files.folders import Files
from metampc.spec.data import UNBOUNDED, Spec, SteadyState
from metampc.spec.dependence import dependence
from metampc.spec.equilibria import Equilibria, equilibria
from metampc.spec.symbolic import scales


def _point(spec: Spec, steady: SteadyState, resting: Equilibria, w: ca.SX) -> dict[str, ca.SX]:
    """x and u within the limits of each, and how far any limit was broken, in scales.

    The inputs' own bounds are left to the C, since they change at run time.
    """
    z = ca.densify(ca.SX(ca.vertcat(*steady.point(w, resting.s))))
    within, excess = ca.SX(z), ca.SX(0)
    left = [UNBOUNDED] * spec.nx + [entry.bounds for entry in spec.inputs]
    for i, scale in enumerate(scales(spec)):
        for end, side in ((resting.low[i], -1), (resting.high[i], 1)):
            if end not in left[i]:
                excess = ca.fmax(excess, side * (z[i] - end) / scale)
                within[i] = (ca.fmin if side > 0 else ca.fmax)(within[i], end)
    if steady.aim:
        for row in ca.vertsplit(ca.substitute(resting.rows, resting.z, z)):
            excess = ca.fmax(excess, row)
    within = ca.densify(within)
    return {"x": within[: spec.nx], "u": within[spec.nx :], RETURN: ca.densify(excess)}


def _shift(spec: Spec, resting: Equilibria, read: list[ca.SX], emit: Emitter) -> str:
    before, s = ca.SX.sym("before", spec.ns), resting.s
    matters = np.flatnonzero(dependence(ca.vertcat(*read), s).any(axis=0)).tolist()
    moves = (ca.fabs(s[i] - before[i]) / spec.signals[i].scale for i in matters)
    return emit.body({"before": before, "s": s}, {RETURN: sum(moves, ca.SX(0))})


def _search_bodies(nearest: Nearest, emit: Emitter) -> dict[str, str]:
    n = nearest
    at, weights = {"v": n.v, "s": n.s}, ca.SX.sym("weights", n.rows.numel())
    hessian = ca.hessian(n.objective + ca.dot(weights, n.rows), n.v)[0]
    slopes = {
        "gradient": ca.densify(ca.gradient(n.objective, n.v)),
        "normals": ca.densify(ca.jacobian(n.rows, n.v)),
        "hessian": ca.tril(ca.densify(hessian)),
    }
    x, u = ca.vertsplit(ca.densify(n.z), [0, n.x.numel(), n.z.numel()])
    return {
        "start": emit.body({"x": n.x, "u": n.u}, {"v": ca.densify(n.start)}),
        "limits": emit.body(
            {"low": n.low, "high": n.high},
            {"lower": ca.densify(n.lower), "upper": ca.densify(n.upper)},
        ),
        "values": emit.body(at, {RETURN: n.objective, "rows": ca.densify(n.rows)}),
        "slopes": emit.body(at | {"weights": weights}, slopes),
        "point": emit.body(at, {RETURN: ca.densify(n.miss), "x": x, "u": u}),
    }


def steady_sources(spec: Spec, tuning: Tuning, build: Build) -> Files:
    """`spec` is the controller's form, whose signals are all the givens."""
    name, steady, literals = spec.name, spec.steady, Literals(build.precision)
    unknowns = len(steady.guess.outputs[0]) if steady else 0
    scheduled = bool(steady and steady.scheduled)
    files, nearest = runtime_files(name, "steady"), None
    if steady:
        emit, resting, w = Emitter(literals, name), equilibria(spec), ca.SX.sym("w", unknowns)
        s, point = resting.s, _point(spec, steady, resting, w)
        residual = ca.SX(steady.residual(w, s))
        system = {"residual": residual, "jacobian": ca.densify(ca.jacobian(residual, w))}
        read = [residual, *point.values(), *([resting.drift] if scheduled else [])]
        if steady.aim:
            nearest = nearest_problem(spec, resting, steady.aim)
            read += [nearest.objective, nearest.rows, nearest.z]
        files["src/steady_model.c"] = render(
            "steady_model.c.j2",
            name,
            shift=_shift(spec, resting, read, emit),
            point=emit.body({"w": w, "s": s}, point),
            guess=unknowns and emit.body({"s": s}, {"w": ca.SX(steady.guess(s))}),
            residual=unknowns and emit.body({"w": w, "s": s}, system),
            search=nearest and _search_bodies(nearest, emit),
            nearest=nearest,
            steady=steady,
            reals=literals.reals,
        )
    needed = {"newton": unknowns, "nearest": nearest, "schedule": scheduled}
    for part in (part for part, wanted in needed.items() if not wanted):
        del files[f"src/steady_{part}.c"]
    files[f"include/{name}_steady_sizes.h"] = render(
        "mpc_steady_sizes.h.j2", name, steady=steady, unknowns=unknowns, nearest=nearest
    )
    return files
