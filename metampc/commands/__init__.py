"""Each command of the terminal as a Python function.

A command's module loads on first use, so that nobody pays for torch or CasADi who needs neither.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from metampc.commands.checkup import doctor as doctor
    from metampc.commands.exports import codegen as codegen
    from metampc.commands.exports import init as init
    from metampc.commands.learning import train as train
    from metampc.commands.measure import bench as bench
    from metampc.commands.measure import evaluate as evaluate
    from metampc.commands.on_board import firmware as firmware
    from metampc.commands.on_board import flash as flash
    from metampc.commands.on_board import pil as pil
    from metampc.commands.reporting import report as report
    from metampc.commands.studies import study as study

_MODULES = {
    "bench": "measure",
    "codegen": "exports",
    "doctor": "checkup",
    "evaluate": "measure",
    "firmware": "on_board",
    "flash": "on_board",
    "init": "exports",
    "pil": "on_board",
    "report": "reporting",
    "study": "studies",
    "train": "learning",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
