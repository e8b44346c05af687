"""The generated files of the controller's model, and of the simulated plant."""

from metampc.bundle.tuning import Tuning
from metampc.codegen.model.emitter import Emitter
from metampc.codegen.model.expressions import Expressions
from metampc.codegen.model.functions import model_bodies, plant_bodies
from metampc.codegen.model.jacobian import Jacobian
from metampc.codegen.model.literals import Literals
from metampc.codegen.templates import render
from metampc.export import Build
from metampc.files.folders import Files
from metampc.spec.data import Spec

_PLANT_SUBSTEPS = 4
"""Per substep of the model, which makes the plant's integration error 256 times smaller."""


def model_sources(
    spec: Spec, tuning: Tuning, build: Build, model: Expressions, jacobian: Jacobian
) -> Files:
    literals = Literals(build.precision)
    bodies = model_bodies(spec, model, jacobian, Emitter(literals, spec.name))
    context = {"spec": spec, "build": build, "tuning": tuning, "reals": literals.reals}
    return {"src/model.c": render("model.c.j2", spec.name, **context, **bodies)}


def plant_sources(spec: Spec) -> Files:
    context = {"substeps": _PLANT_SUBSTEPS * spec.substeps, "real": Literals("double").real}
    return {
        "sil/plant_model.h": render(
            "plant_model.h.j2", spec.name, spec=spec, **context, **plant_bodies(spec)
        )
    }
