"""The names under which modules were released, and where those modules are now."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import CodeType, ModuleType
from typing import Any

MOVES = {
    "acados_install": "solvers.acados_install",
    "acados_wheel": "solvers.acados_wheel",
    "bundle": "bundle.stored",
    "bundle_checks": "bundle.checks",
    "bundle_json": "bundle.typed_json",
    "cache": "files.cache",
    "codegen.acados": "codegen.acados.sources",
    "codegen.acados_problem": "codegen.acados.problem",
    "codegen.acados_worker": "codegen.acados.worker",
    "codegen.boards": "codegen.firmware.boards",
    "codegen.curvature": "codegen.model.curvature",
    "codegen.emitter": "codegen.model.emitter",
    "codegen.expressions": "codegen.model.expressions",
    "codegen.firmware": "codegen.firmware.image",
    "codegen.firmware_stack": "codegen.firmware.stack",
    "codegen.firmware_tools": "codegen.firmware.tools",
    "codegen.jacobian": "codegen.model.jacobian",
    "codegen.literals": "codegen.model.literals",
    "codegen.model_functions": "codegen.model.functions",
    "codegen.tables": "codegen.model.rows",
    "commands.target": "commands.on_board",
    "distributions": "spec.distributions",
    "draft": "problem.draft",
    "episodes": "episodes.drawn",
    "features": "spec.features",
    "finishing": "problem.finishing",
    "folder_swap": "files.folder_swap",
    "folders": "files.folders",
    "graph": "spec.graph",
    "limits": "spec.limits",
    "lqr": "spec.lqr",
    "network": "bundle.network",
    "onnx_chain": "bundle.onnx_chain",
    "onnx_export": "bundle.onnx_export",
    "onnx_import": "bundle.onnx_import",
    "problem": "problem.declaration",
    "problem_file": "problem.file",
    "runtime.batch": "runtime.host.batch",
    "runtime.controller": "runtime.host.controller",
    "runtime.emulator": "runtime.board.emulator",
    "runtime.flashing": "runtime.board.flashing",
    "runtime.frames": "runtime.board.frames",
    "runtime.harness": "runtime.host.harness",
    "runtime.library": "runtime.host.library",
    "runtime.link": "runtime.board.link",
    "runtime.serial_port": "runtime.board.serial_port",
    "runtime.simulator": "runtime.host.simulator",
    "runtime.target": "runtime.board.remote",
    "scaling": "problem.scaling",
    "scenarios": "episodes.scenarios",
    "spec": "spec.data",
    "statistics": "episodes.statistics",
    "steady": "problem.steady",
    "study_results": "studies.results",
    "study_tables": "studies.tables",
    "symbolic": "spec.symbolic",
    "table": "episodes.table",
    "training.coordinates": "training.search.coordinates",
    "training.cost_to_go": "training.search.cost_to_go",
    "training.effort": "training.scoring.effort",
    "training.evolution": "training.search.evolution",
    "training.journal": "training.scoring.journal",
    "training.judge": "training.scoring.scorer",
    "training.objective": "training.scoring.objective",
    "training.poisson": "training.ppo.poisson",
    "training.policy": "training.ppo.policy",
    "training.policy_phase": "training.ppo.phase",
    "training.ppo": "training.ppo.update",
    "training.riccati": "training.ppo.riccati",
    "training.rollout": "training.ppo.rollout",
    "training.schedule_search": "training.search.schedule_search",
    "training.schedules": "training.search.schedules",
    "training.simulators": "training.scoring.simulators",
    "training.stress": "training.scoring.stress",
    "training.study": "training.study.run",
    "training.study_cluster": "training.study.cluster",
    "training.study_folder": "training.study.folder",
    "training.study_job": "training.study.job",
    "training.study_plan": "training.study.plan",
    "training.study_processes": "training.study.processes",
    "training.study_scoring": "training.study.scoring",
    "training.study_summary": "training.study.summary",
    "training.survey": "training.search.survey",
    "training.terminal": "training.search.terminal",
    "training.trigger": "training.search.trigger",
    "tuning": "bundle.tuning",
}
"""Both below `metampc`. Where the old name is now a package's, the package answers for it."""

RENAMED = {
    "training.judge": {"Judge": "Scorer"},
    "training.study_plan": {"Entrant": "Candidate"},
}
"""By released module: its names that have changed."""

RETIRED = {"training.effort": {"SLOWNESS": {"riccati": 1, "acados": 5}}}
"""By released module: its constants that nothing here reads any more."""

_ROOT = "metampc."


def _moved(name: str) -> ModuleType:
    released = name.removeprefix(_ROOT)
    module = import_module(_ROOT + MOVES[released])
    for old, new in RENAMED.get(released, {}).items():
        setattr(module, old, getattr(module, new))
    vars(module).update(RETIRED.get(released, {}))
    return module


def forwarder(package: str) -> Callable[[str], Any]:
    """The `__getattr__` of a package that has taken the name of a released module."""

    def forward(name: str) -> Any:
        # `from package import module` asks for the attribute before it imports the module.
        if name.startswith("__") or find_spec(f"{package}.{name}"):
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(_moved(package), name)

    return forward


class MovedModules(MetaPathFinder, Loader):
    """Imports a released name as the very module that has its code now."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        released = name.removeprefix(_ROOT)
        if released == name or released not in MOVES or MOVES[released].startswith(f"{released}."):
            return None
        spec = ModuleSpec(name, self, origin=__file__)
        spec.has_location = True
        return spec

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = _moved(module.__name__)

    def get_code(self, name: str) -> CodeType:
        """For `python -m`."""
        program = _ROOT + MOVES[name.removeprefix(_ROOT)]
        return compile(f"import runpy; runpy.run_module({program!r}, None, __name__)", name, "exec")
