"""The model's step with its Jacobian [A B], and which of that matrix's entries are constant."""

from dataclasses import dataclass

import casadi as ca

from metampc.codegen.model.expressions import Expressions
from metampc.spec.data import Spec
from metampc.spec.integrators import rates, tidied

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

    @property
    def count(self) -> int:
        return int(self.varying.numel())


def _runge_kutta(spec: Spec, model: Expressions) -> tuple[ca.SX, ca.SX, list[ca.SX]]:
    """Carries the sensitivities through the stages, with the sparse Jacobian of the ODE.

    That takes far fewer operations than differentiating the finished step.
    """
    x, u, s, p = model.x, model.u, model.s, model.p
    rate = ca.SX(rates(spec, x, u, s, model.beliefs))
    modes = ({"allow_reverse": False}, {"allow_forward": False})
    candidates = (
        ca.cse([rate, tidied(ca.jacobian(rate, ca.vertcat(x, u), mode))]) for mode in modes
    )
    ode = min(
        (ca.Function("f", [x, u, s, p], results) for results in candidates),
        key=lambda function: function.n_instructions(),
    )
    identity = ca.SX.eye(spec.nx + spec.nu)
    state, sensitivity = x, identity[: spec.nx, :]
    h, schedule = spec.dt / spec.substeps, []
    for _ in range(spec.substeps):
        start, start_sensitivity = state, sensitivity
        total, total_sensitivity = ca.SX(spec.nx, 1), ca.SX(*sensitivity.shape)
        for weight, reach in ((1, h / 2), (2, h / 2), (2, h), (1, None)):
            slope, local = ode(state, u, s, p)
            chained = local @ ca.vertcat(sensitivity, identity[spec.nx :, :])
            total, total_sensitivity = total + weight * slope, total_sensitivity + weight * chained
            if reach is None:
                state = start + h / 6 * total
                sensitivity = start_sensitivity + h / 6 * total_sensitivity
            else:
                state, sensitivity = start + reach * slope, start_sensitivity + reach * chained
            schedule += [total, state, local.nz[:]]
            for column in range(sensitivity.shape[1]):
                schedule += [total_sensitivity[:, column].nz[:], sensitivity[:, column].nz[:]]
    return state, sensitivity, schedule


def step_jacobian(spec: Spec, model: Expressions, previous_inputs: int) -> Jacobian:
    """With `previous_inputs` further rows (0 I), which pass the input on to the next stage."""
    if spec.substeps and not spec.stiff and not any(state.discrete for state in spec.states):
        next_state, matrix, schedule = _runge_kutta(spec, model)
    else:
        next_state, schedule = model.next_state, []
        matrix = tidied(ca.jacobian(next_state, ca.vertcat(model.x, model.u)))
    passed_on = ca.SX.eye(spec.nx + spec.nu)[spec.nx : spec.nx + previous_inputs, :]
    matrix = ca.densify(ca.vertcat(matrix, passed_on))
    varying: list[ca.SX] = []
    slots, constants = [], []
    for row in ca.vertsplit(matrix):
        entries = ca.horzsplit(row)
        constants.append([float(entry) if entry.is_constant() else 0.0 for entry in entries])
        slots.append([_CONSTANT if value else _ZERO for value in constants[-1]])
        for column, entry in enumerate(entries):
            if not entry.is_constant():
                slots[-1][column] = len(varying)
                varying.append(entry)
    return Jacobian(
        next_state,
        ca.vertcat(ca.SX(0, 1), *varying),
        slots,
        constants,
        ca.vertcat(ca.SX(0, 1), *(ca.vec(part) for part in schedule)),
    )
