"""The C of the solver for linear problems."""

from dataclasses import dataclass, replace

import casadi as ca

from metampc.bundle.tuning import Tuning
from metampc.codegen.linear.form import LinearForm, linear_form
from metampc.codegen.linear.functions import matrices_of, model_bodies, tuning_body
from metampc.codegen.linear.laws import Law, lqr_laws, rounding_gain
from metampc.codegen.linear.rows import Row, stage_rows
from metampc.codegen.model.emitter import Emitter
from metampc.codegen.model.expressions import Expressions, expressions
from metampc.codegen.model.literals import Literals
from metampc.codegen.templates import render, runtime_files
from metampc.export import Build, Precision
from metampc.files.folders import Files
from metampc.spec.data import Spec
from metampc.spec.givens import with_givens

MAX_UNKNOWNS = 80
"""Inputs times the longest horizon. The factors take 1.5 times its square in numbers."""
_MAX_ROUNDING_GAIN = {"float": 3e4, "double": 1e9}


@dataclass(frozen=True, eq=False)
class _Design:
    form: LinearForm
    needed: ca.SX
    rows: list[Row]
    laws: list[Law]


def _design(spec: Spec, tuning: Tuning, model: Expressions, precision: Precision) -> _Design | None:
    if tuning.terminal_network or spec.nu * spec.n_max > MAX_UNKNOWNS:
        return None
    form = linear_form(spec, model)
    laws = form and lqr_laws(spec, tuning, form)
    if not (form and laws):
        return None
    needed = ca.SX.sym("needed", spec.nu)
    rows = stage_rows(spec, form, needed)
    if not rounding_gain(spec, tuning, form, rows, laws) <= _MAX_ROUNDING_GAIN[precision]:
        return None
    return _Design(form, needed, rows, laws)


def takes_linear_path(spec: Spec, tuning: Tuning) -> bool:
    """Whether a `riccati` export in float gets the linear solver."""
    spec = with_givens(spec)
    return _design(spec, tuning, expressions(spec, tuning), "float") is not None


def is_linear_export(sources: Files) -> bool:
    """Whether a controller's sources hold the linear solver."""
    return any(path.endswith("_linear_sizes.h") for path in sources)


def linear_sources(spec: Spec, tuning: Tuning, model: Expressions, build: Build) -> Files | None:
    """None for a problem that the general solver has to take."""
    spec = replace(spec, horizon=(spec.horizon[0], max(build.horizons)))
    design = _design(spec, tuning, model, build.precision)
    if design is None:
        return None
    name, literals = spec.name, Literals(build.precision)
    form, rows = design.form, design.rows
    matrices = matrices_of(form, rows)
    bodies = model_bodies(spec, form, rows, matrices, design.needed, Emitter(literals, name))
    context = {"build": build, "form": form, "rows": rows, "laws": design.laws}
    context |= {"budget": tuning.budget}
    context |= {"real": literals.real, "reals": literals.reals}
    context |= {"parameters": model.p.numel(), "entries": matrices.m.numel()}
    sources = runtime_files(name, "linear") | {
        f"include/{name}_linear_sizes.h": render("linear/sizes.h.j2", name, **context),
        "src/linear_tables.c": render("linear/tables.c.j2", name, **context),
        "src/linear_model.h": render("linear/model.h.j2", name, **bodies),
    }
    if build.training:
        discount, body = float(spec.discount), tuning_body(form, matrices)
        header = render("linear/matrices.h.j2", name, discount=discount, body=body)
        return sources | {"src/linear_matrices.h": header}
    del sources["src/retune.c"]
    return sources
