"""Learned, event-triggered, adaptive-horizon nonlinear MPC in C, for microcontrollers."""

import sys
from typing import TYPE_CHECKING

from metampc.errors import InputError, MetampcError
from metampc.moves import MovedModules
from metampc.spec.distributions import Normal, Uniform

if TYPE_CHECKING:
    from metampc.problem.declaration import Problem

__version__ = "0.2.0"
__all__ = ["InputError", "MetampcError", "Normal", "Problem", "Uniform", "__version__"]

sys.meta_path.insert(0, MovedModules())


def __getattr__(name: str) -> object:
    # CasADi loads only for those who write a problem, so that the command line starts quickly.
    if name == "Problem":
        from metampc.problem.declaration import Problem

        return Problem
    raise AttributeError(f"module 'metampc' has no attribute {name!r}")
