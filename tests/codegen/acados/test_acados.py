"""The problem as it is posed for acados, and the generation of its solver."""

import os
import re
import shutil
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from builds import spec_of

from metampc import MetampcError, Problem, Uniform
from metampc.bundle.tuning import classical_tuning
from metampc.codegen.acados import sources as acados
from metampc.codegen.acados.problem import pose_problem
from metampc.codegen.model.expressions import expressions
from metampc.codegen.sources import controller_sources
from metampc.export import choose_build
from metampc.runtime.host.library import compiler
from metampc.solvers.acados_install import find_acados


def generate(spec):
    model = expressions(spec, classical_tuning(spec))
    return acados.acados_sources(spec, model, choose_build(spec, "acados"))


def test_only_the_two_ends_of_one_limit_share_a_band():
    problem = Problem("bands", dt=0.1, horizon=5)
    a = problem.state("a", Uniform(-1, 1), bounds=(-2, 3), soft_bounds=(-1.5, None), soft_weight=9)
    b = problem.state("b", Uniform(-1, 1), bounds=(-5, 1e9))
    u, edge = problem.input("u"), problem.signal("edge", 4.0)
    problem.ode(a=b, b=u)
    problem.cost(a**2 + b**2 + u**2)
    problem.constraint("moving", a <= edge)
    problem.constraint("round", a**2 + b**2 <= 30)
    spec = problem.finish()
    bands = pose_problem(spec, expressions(spec, classical_tuning(spec))).bands
    (pair,) = (band for band in bands if band.lower >= 0)
    assert {spec.constraints[i].name for i in (pair.upper, pair.lower)} == {"a >= -2", "a <= 3"}
    assert pair.total == -5
    assert sorted([pair.lower, *(band.upper for band in bands)]) == list(range(7))


@pytest.mark.parametrize("name", ["car", "plain_pendulum", "stage"])
def test_the_hessian_is_convex_and_is_exact_for_a_quadratic_cost(name):
    spec = spec_of(name)
    function = pose_problem(spec, expressions(spec, classical_tuning(spec))).function
    x, u, p = function.sx_in()
    exact = ca.hessian(function(x=x, u=u, p=p)["cost_expr_ext_cost"], ca.vertcat(u, x))[0]
    exact = ca.Function("exact", [x, u, p], [exact])
    random = np.random.default_rng(0)
    for _ in range(20):
        point = {"x": random.normal(size=x.numel()), "u": random.normal(size=u.numel())}
        point["p"] = np.append(random.uniform(0, 3, p.numel() - 1), 0)  # no damping
        hessian = function(**point)["cost_expr_ext_cost_custom_hess"].full()
        assert np.linalg.eigvalsh(hessian).min() >= -1e-9 * abs(hessian).max()
        if name == "stage":
            assert hessian == pytest.approx(exact(*point.values()).full())


def test_generation_is_silent_and_alike_in_threads_and_odd_folders(tmp_path, monkeypatch, capfd):
    spec, found = spec_of("fishery"), find_acados()
    expected = generate(spec)
    odd = tmp_path / "it's [a] $folder"
    shutil.copytree(found.templates, odd / "acados_template")
    (odd / "install").symlink_to(found.prefix)
    moved = replace(found, prefix=odd / "install", templates=odd / "acados_template")
    monkeypatch.setattr(acados, "find_acados", lambda: moved)
    monkeypatch.setattr(tempfile, "tempdir", str(odd))
    monkeypatch.delattr(os, "chdir")
    model, build = expressions(spec, classical_tuning(spec)), choose_build(spec, "acados")
    problem = pose_problem(spec, model)  # CasADi itself is for one thread at a time
    monkeypatch.setattr(acados, "pose_problem", lambda *_: problem)
    with ThreadPoolExecutor(2) as threads:
        results = list(threads.map(lambda _: acados.acados_sources(spec, model, build), range(2)))
    assert results == [expected] * 2
    assert capfd.readouterr() == ("", "")
    assert sorted(path.name for path in odd.iterdir()) == ["acados_template", "install"]


def test_a_broken_acados_template_gives_one_message(tmp_path, monkeypatch):
    (tmp_path / "__init__.py").write_text("raise ImportError('it needs something')")
    broken = replace(find_acados(), templates=tmp_path, pinned=False)
    monkeypatch.setattr(acados, "find_acados", lambda: broken)
    with pytest.raises(MetampcError, match=r"0\.2\.2 and 0\.6\): ImportError: it needs something$"):
        generate(spec_of("fishery"))


def test_headers_of_another_version_are_refused_in_words(tmp_path):
    spec = spec_of("fishery")
    sources = controller_sources(spec, classical_tuning(spec), choose_build(spec, "acados"))
    sources["src/ocp_layout.h"] = re.sub(
        rb"(?<=_RECENT )\d", rb"!\g<0>", sources["src/ocp_layout.h"]
    )
    for path, content in sources.items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_bytes(content)
    includes = [f"-I{folder}" for folder in ("include", "src", *find_acados().include_dirs)]
    command = [*compiler(), *includes, "-fsyntax-only", "src/ocp.c"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode and "Another version of acados generated" in done.stderr
