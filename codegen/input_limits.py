"""The generated C of the limits that every returned input keeps."""

import casadi as ca

from metampc.codegen.model.emitter import Emitter
from metampc.codegen.model.literals import Literals
from metampc.codegen.templates import render
from metampc.export import Build
from metampc.files.folders import Files
from metampc.spec.data import Spec
from metampc.spec.symbolic import symbols


def limit_sources(spec: Spec, build: Build) -> Files:
    """The hard rows that read an input, those on the inputs alone first."""
    x, u, s = symbols(spec)
    every = ca.SX(spec.constraint_values(x, u, s, ca.DM(spec.nominal_parameters)))
    reads_state = ca.which_depends(every, x, 1, True) if spec.constraints else []
    chosen = sorted(
        (i for i, row in enumerate(spec.constraints) if row.uses_input and not row.soft_weight),
        key=lambda i: reads_state[i],
    )
    g = ca.vertcat(ca.SX(0, 1), *(every[i] / spec.constraints[i].scale for i in chosen))
    normals = ca.densify(ca.jacobian(g, u) @ ca.diag([entry.scale for entry in spec.inputs]))
    emit, arguments = Emitter(Literals(build.precision), spec.name), {"x": x, "u": u, "s": s}
    text = render(
        "limit_model.h.j2",
        spec.name,
        rows=[spec.constraints[i] for i in chosen],
        alone=sum(not reads_state[i] for i in chosen),
        values=emit.body(arguments, {"g": g}),
        normals=emit.body(arguments, {"g": g, "normals": normals}),
    )
    return {"src/limit_model.h": text}
