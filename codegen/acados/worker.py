"""Runs acados_template on problem.casadi in the working folder, and writes the C to out/.

This is a script with a process of its own, because acados_template prints, changes directory and
can be imported in one version only. All that differs between its versions is here.
"""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any
from unittest.mock import MagicMock

import casadi as ca
import numpy as np

_TEMPLATES = (
    "acados_solver.in.c",
    "acados_solver.in.h",
    "model.in.h",
    "cost.in.h",
    "constraints.in.h",
)


def _import_acados_template(folder: Path) -> Any:
    # Recent versions import these for plots and for warnings, and need them for nothing else.
    sys.modules["deprecated"] = sys.modules["deprecated.sphinx"] = MagicMock(
        deprecated=lambda *_, **__: lambda function: function
    )
    for name in ("matplotlib", "matplotlib.pyplot", "matplotlib.colors"):
        sys.modules[name] = MagicMock()
    found = importlib.util.spec_from_file_location("acados_template", folder / "__init__.py")
    assert found and found.loader
    package = sys.modules["acados_template"] = importlib.util.module_from_spec(found)
    found.loader.exec_module(package)
    for name, module in list(sys.modules.items()):
        if name.startswith("acados_template.") and hasattr(module, "render_template"):
            vars(module)["render_template"] = _render
    Path("templates").mkdir()
    for name in _TEMPLATES:
        shutil.copy(folder / "c_templates_tera" / name, "templates")
    return package


def _render(template: str, output: str, folder: str, context: str, **_: object) -> None:
    """Stands in for acados' own, which goes through a shell and may prompt or download."""
    if template not in _TEMPLATES:
        return
    target = Path(folder, output)
    target.parent.mkdir(parents=True, exist_ok=True)
    own = Path(os.environ["ACADOS_SOURCE_DIR"], "bin", "t_renderer")
    if renderer := shutil.which(own) or shutil.which(os.environ.get("TERA_PATH", "")):
        subprocess.run([renderer, "templates/*", template, context, target], check=True)
    elif importlib.util.find_spec("teraplate"):
        engine = importlib.import_module("teraplate").TeraEngine("templates/*")
        target.write_text(engine.render(template, json.loads(Path(context).read_text())))
    else:
        sys.exit(f"there is no {own} to render its templates: run `pip install teraplate`")


def _describe(ocp: Any, problem: ca.Function, stages: list[str]) -> None:
    """Bounds and weights are placeholders: runtime/c/acados/ocp.c sets them for each stage."""
    model, cost, limits = ocp.model, ocp.cost, ocp.constraints
    model.x, model.u, model.p = x, u, p = [
        ca.SX.sym(name, problem.numel_in(name)) for name in problem.name_in()
    ]
    expressions = problem(x=x, u=u, p=p)
    ocp.parameter_values = np.zeros(p.numel())
    model.disc_dyn_expr = expressions["disc_dyn_expr"]
    for stage in ("_0", "", "_e"):
        setattr(cost, f"cost_type{stage}", "EXTERNAL")
    model.cost_expr_ext_cost_e = expressions["cost_expr_ext_cost_e"]
    for name in ("cost_expr_ext_cost", "cost_expr_ext_cost_custom_hess"):
        setattr(model, name, expressions[name])
        setattr(model, f"{name}_0", expressions[name])
    limits.x0 = np.zeros(x.numel())
    limits.idxbu, limits.lbu, limits.ubu = (
        np.arange(u.numel()),
        -np.ones(u.numel()),
        np.ones(u.numel()),
    )
    changes = expressions["changes"]
    if changes.numel():
        limits.C, limits.D = (ca.evalf(ca.jacobian(changes, by)).full() for by in (x, u))
        limits.lg, limits.ug = -np.ones(changes.numel()), np.ones(changes.numel())
    for stage in stages:
        bands = expressions["con_h_expr" + stage.removesuffix("_0")]
        if not (rows := bands.numel()):
            continue
        setattr(model, f"con_h_expr{stage}", bands)
        setattr(limits, f"idxsh{stage}", np.arange(rows))
        for owner, name, value in (
            (limits, "lh", -1.0),
            (limits, "uh", 1.0),
            (cost, "zl", 1.0),
            (cost, "zu", 1.0),
            (cost, "Zl", 0.0),
            (cost, "Zu", 0.0),
        ):
            setattr(owner, name + stage, np.full(rows, value))


def main(name: str, templates: str) -> None:
    acados = _import_acados_template(Path(templates))
    ocp = acados.AcadosOcp()
    recent = hasattr(ocp, "code_gen_options")
    ocp.model.name = name
    # Old versions give the first stage the constraints of the others.
    _describe(ocp, ca.Function.load("problem.casadi"), ["_0", "", "_e"] if recent else ["", "_e"])

    options, horizon = ocp.solver_options, 2  # each solver gets its own horizon when it is created
    options.tf = float(horizon)
    options.integrator_type = "DISCRETE"
    options.nlp_solver_type = "SQP_RTI"
    options.hessian_approx = "GAUSS_NEWTON"  # no second derivatives but the cost's custom Hessian
    options.qp_solver = "PARTIAL_CONDENSING_HPIPM"
    options.qp_solver_cond_N = 1
    options.hpipm_mode = "SPEED"
    options.qp_solver_iter_max = 50
    if recent:
        ocp.name, options.N_horizon = name, horizon
        ocp.code_gen_options.code_export_directory = str(Path("out").absolute())
        ocp.code_gen_options.json_file = "ocp.json"
        acados.AcadosOcpSolver.generate(ocp)
    else:
        ocp.dims.N, ocp.code_export_directory = horizon, "out"
        acados.AcadosOcpSolver.generate(ocp, json_file="ocp.json")
    Path("recent").write_text(str(int(recent)))


if __name__ == "__main__":
    main(*sys.argv[1:])
