"""Solving equations in advance for the unknowns in which they are linear."""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from metampc.arrays import Floats

_PIVOT = 0.05
"""The least share of its row's largest entry that a pivot has."""
_SYMBOLIC = 16
"""The most unknowns that are solved for where the factors depend on the givens."""


@dataclass(frozen=True, eq=False)
class Reduced:
    """The unknowns `w[kept]` are left, and the `equations` in them."""

    kept: list[int]
    w: ca.SX
    """All of the unknowns, in those that are left and the givens."""
    equations: ca.SX


def _constant_in(jacobian: ca.SX, symbol: ca.SX) -> NDArray[np.bool_]:
    constant = np.ones(jacobian.shape, dtype=bool)
    if jacobian.nnz() and symbol.numel():
        varies = ca.which_depends(ca.vec(jacobian.nz[:]), symbol, 1, True)
        constant[tuple(jacobian.sparsity().get_triplet())] = ~np.array(varies)
    return constant


def _pivots(matrix: Floats, allowed: NDArray[np.bool_]) -> tuple[list[int], list[int]]:
    """Rows and columns of a regular block of allowed entries: Gauss with complete pivoting."""
    matrix, allowed = matrix.copy(), allowed.copy()
    rows: list[int] = []
    columns: list[int] = []
    while True:
        size = abs(matrix)
        size *= allowed & (size >= _PIVOT * size.max(axis=1, keepdims=True))
        row, column = (int(index) for index in np.unravel_index(size.argmax(), size.shape))
        if size[row, column] < 1e-7:
            return rows, columns
        rows.append(row)
        columns.append(column)
        allowed &= np.outer(allowed[:, column], allowed[row])
        matrix -= np.outer(matrix[:, column], matrix[row] / matrix[row, column])
        matrix[row], matrix[:, column] = 0, 0


def _solved(block: ca.SX, right: ca.SX) -> tuple[ca.SX, ca.SX]:
    """block^-1 right and the pivots, by Gauss along the diagonal. CasADi's QR is far longer."""
    size = block.size1()
    rows = [ca.horzcat(block[i, :], right[i]) for i in range(size)]
    for i in range(size):
        for j in range(i + 1, size):
            if not rows[j][i].is_zero():
                rows[j][i + 1 :] -= rows[j][i] / rows[i][i] * rows[i][i + 1 :]
    solution = ca.SX.zeros(size)
    for i in reversed(range(size)):
        solution[i] = (rows[i][size] - rows[i][:size] @ solution) / rows[i][i]
    return solution, ca.densify(ca.vertcat(*(rows[i][i] for i in range(size))))


def _stays_regular(block: ca.SX, s: ca.SX, givens: Floats, spread: Floats) -> bool:
    """At 0 too, where a given that is a factor would switch its term off."""
    pivots = ca.Function("f", [s], [_solved(block, ca.SX.zeros(block.size1()))[1]])
    rng = np.random.default_rng(0)
    probes = [givens + spread * rng.uniform(-3, 3, len(givens)) for _ in range(16)]
    probes += [givens * (np.arange(len(givens)) != i) for i in range(len(givens))]
    shares = np.hstack([(pivots(probe) / pivots(givens)).full() for probe in probes])
    return bool(np.all((shares > 0.1) & np.isfinite(shares)))


def eliminate(
    equations: ca.SX, w: ca.SX, s: ca.SX, at: tuple[Floats, Floats], spread: Floats
) -> Reduced:
    """`at` is a typical (w, s), w is in scales, and `spread` is the givens' scales."""
    if w.numel() == 0:
        return Reduced([], w, equations)
    jacobian = ca.jacobian(equations, w)
    matrix = np.nan_to_num(ca.Function("f", [w, s], [jacobian])(*at).full(), posinf=0, neginf=0)
    lengths = np.linalg.norm(matrix, axis=1)
    lengths[lengths < 1e-12] = 1
    matrix /= lengths[:, None]
    equations, jacobian = equations / lengths, ca.diag(1 / lengths) @ jacobian
    linear, fixed = _constant_in(jacobian, w), _constant_in(jacobian, s)
    rows, columns = _pivots(matrix, linear & fixed)
    more = _pivots(matrix, linear)
    if len(rows) < len(more[0]) <= _SYMBOLIC and _stays_regular(jacobian[more], s, at[1], spread):
        rows, columns = more

    whole = ca.SX(w)
    if rows:
        offsets = ca.substitute(equations[rows], w[columns], ca.SX.zeros(len(rows)))
        whole[columns] = -_solved(jacobian[rows, columns], offsets)[0]
    others = [equations[i] for i in range(equations.numel()) if i not in rows]
    rest = ca.substitute(ca.vertcat(ca.SX(0, 1), *others), w, ca.densify(whole))
    return Reduced([i for i in range(w.numel()) if i not in columns], ca.densify(whole), rest)
