"""The steady state: the equilibrium with the named values that has the lowest stage cost.

Where the limits allow none, it is the equilibrium within them that comes nearest.
"""

from metampc.problem.steady.completing import with_steady_state, with_target
from metampc.problem.steady.finding import find_steady_state
from metampc.problem.steady.posing import Pins

__all__ = ["Pins", "find_steady_state", "with_steady_state", "with_target"]
