"""What an export holds, as code generation writes it and as the tools read it."""

from dataclasses import dataclass
from typing import Literal

Solver = Literal["acados", "riccati"]
Precision = Literal["float", "double"]


@dataclass(frozen=True)
class Build:
    """How a bundle is turned into C."""

    solver: Solver
    precision: Precision
    horizons: tuple[int, ...]
    """The horizons that can be solved, ascending. Any other is rounded up to one of them."""
    training: bool = False
    """Tuning, decisions and exploration noise come from outside. Never true in an export."""
