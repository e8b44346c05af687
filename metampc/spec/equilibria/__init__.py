"""A problem's equilibria, which both the steady state and its generated C are found among."""

from metampc.spec.equilibria.elimination import eliminate
from metampc.spec.equilibria.limits import MISSED, SECONDARY, Equilibria, equilibria

__all__ = ["MISSED", "SECONDARY", "Equilibria", "eliminate", "equilibria"]
