"""The model's step with its Jacobian [A B], and which of that matrix's entries are constant."""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from metampc.arrays import Floats
from metampc.codegen.model.expressions import Expressions
from metampc.codegen.model.sensitivities import (
    Columnwise,
    columnwise,
    is_unwieldy,
    step_with_jacobian,
)
from metampc.spec.data import Spec

_ZERO, _CONSTANT = -1, -2  # MPC_SLOT_ZERO and MPC_SLOT_CONSTANT


@dataclass(frozen=True, eq=False)
class Jacobian:
    """Entry (i, j) is `varying[slots[i][j]]` if that slot is 0 or more, else `constants[i][j]`."""

    next_state: ca.SX
    varying: ca.SX
    slots: list[list[int]]
    constants: list[list[float]]
    schedule: ca.SX
    """Intermediate results, in an order that keeps few of them alive at once."""
    loops: Columnwise | None = None
    """For a large model this finds the entries, and `varying` is empty."""

    @property
    def count(self) -> int:
        return max(_ZERO, *map(max, self.slots)) + 1


def _slots(varies: NDArray[np.bool_], constants: Floats) -> list[list[int]]:
    numbers = np.cumsum(varies).reshape(varies.shape) - 1
    return list(np.where(varies, numbers, np.where(constants, _CONSTANT, _ZERO)).tolist())


def step_jacobian(spec: Spec, model: Expressions, previous_inputs: int) -> Jacobian:
    """With `previous_inputs` further rows (0 I), which pass the input on to the next stage."""
    constants = np.eye(spec.nx + spec.nu)[: spec.nx + previous_inputs]
    constants[: spec.nx] = 0
    varies, nothing = np.zeros(constants.shape, dtype=bool), ca.SX(0, 1)
    pattern = ca.jacobian_sparsity(model.next_state, ca.vertcat(model.x, model.u))
    if is_unwieldy(spec, model, pattern):
        varies[tuple(pattern.get_triplet())] = True
        slots, loops = _slots(varies, constants), columnwise(spec, model)
        return Jacobian(model.next_state, nothing, slots, constants.tolist(), nothing, loops)
    next_state, matrix, schedule = step_with_jacobian(spec, model)
    varying = []
    for j, i, entry in zip(*matrix.T.sparsity().get_triplet(), matrix.T.nonzeros(), strict=True):
        if entry.is_constant():
            constants[i, j] = float(ca.SX(entry))
        else:
            varies[i, j] = True
            varying.append(entry)
    slots = _slots(varies, constants)
    return Jacobian(next_state, ca.vertcat(nothing, *varying), slots, constants.tolist(), schedule)
