"""The generated C of the steady state."""

import casadi as ca

from metampc.bundle.tuning import Tuning
from metampc.codegen.model.emitter import Emitter
from metampc.codegen.model.literals import Literals
from metampc.codegen.templates import render, runtime_files
from metampc.export import Build
from metampc.files.folders import Files
from metampc.spec.data import Spec


def _steady_bodies(spec: Spec, s: ca.SX, emit: Emitter) -> dict[str, str]:
    guess = ca.SX(spec.steady.guess(s)) if spec.steady else ca.SX(0, 1)
    w = ca.SX.sym("w", guess.numel())
    residual = ca.SX(spec.steady.residual(w, s)) if spec.steady else ca.SX(0, 1)
    x, u = spec.steady.point(w, s) if spec.steady else (ca.DM.zeros(spec.nx), ca.DM.zeros(spec.nu))
    system = {"residual": residual, "jacobian": ca.densify(ca.jacobian(residual, w))}
    return {
        "steady_guess": emit.body({"s": s}, {"w": guess}),
        "steady_residual": emit.body({"w": w, "s": s}, system),
        "steady_point": emit.body({"w": w, "s": s}, {"x": x, "u": u}),
    }


def steady_sources(spec: Spec, tuning: Tuning, build: Build) -> Files:
    emit = Emitter(Literals(build.precision), spec.name)
    bodies = _steady_bodies(spec, ca.SX.sym("s", spec.ns), emit)
    return runtime_files(spec.name, "steady") | {
        "src/steady_model.c": render("steady_model.c.j2", spec.name, **bodies)
    }
