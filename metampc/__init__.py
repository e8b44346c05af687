"""Learned, event-triggered, adaptive-horizon nonlinear MPC in C, for microcontrollers."""

from typing import TYPE_CHECKING

from metampc.distributions import Normal, Uniform
from metampc.errors import InputError, MetampcError

if TYPE_CHECKING:
    from metampc.problem import Problem

__version__ = "0.1.0"
__all__ = ["InputError", "MetampcError", "Normal", "Problem", "Uniform", "__version__"]


def __getattr__(name: str) -> object:
    # CasADi loads only for those who write a problem, so that the command line starts quickly.
    if name == "Problem":
        from metampc.problem import Problem

        return Problem
    raise AttributeError(f"module 'metampc' has no attribute {name!r}")
