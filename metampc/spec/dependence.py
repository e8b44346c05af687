"""What an expression reads."""

import casadi as ca
import numpy as np
from numpy.typing import NDArray


def dependence(expression: ca.SX, symbol: ca.SX) -> NDArray[np.bool_]:
    """Entry (i, j) says whether element i of the expression reads element j of the symbol."""
    expression = ca.densify(ca.SX(expression))
    pattern = np.zeros((expression.numel(), symbol.numel()), dtype=bool)
    if pattern.size:
        pattern[tuple(ca.jacobian_sparsity(expression, symbol).get_triplet())] = True
    return pattern
