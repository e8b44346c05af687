"""The derivative of the model's step: unrolled, or for a large model as the bodies of loops."""

from dataclasses import dataclass, replace

import casadi as ca

from metampc.codegen.model.expressions import Expressions
from metampc.spec.data import Spec
from metampc.spec.graph import Graph
from metampc.spec.integrators import rates, tidied

_COLUMNS_AT_ONCE = 2
"""They share the loads of the ODE's Jacobian, and with so few all else stays in registers."""
_LARGEST_UNROLLED = 25_000
"""Operations, roughly."""


@dataclass(frozen=True, eq=False)
class Columnwise:
    """One of `count` equal substeps. It leaves `slopes`, from which any column is carried on."""

    count: int
    next_state: ca.SX
    slopes: ca.SX
    stored: ca.SX
    """Symbols for the slopes."""
    column: ca.SX
    """Symbols for a change of (x, u)."""
    carried: ca.SX
    """The change of the next state, in those symbols."""


def _is_runge_kutta(spec: Spec) -> bool:
    return spec.substeps > 0 and not spec.stiff and not any(e.discrete for e in spec.states)


def _with_jacobian(model: Expressions, value: ca.SX) -> ca.Function:
    """(x, u, s, p) -> the value and its Jacobian in (x, u), by the cheaper mode."""
    z, arguments = ca.vertcat(model.x, model.u), [model.x, model.u, model.s, model.p]
    modes = ({"allow_reverse": False}, {"allow_forward": False})
    candidates = (ca.cse([value, tidied(ca.jacobian(value, z, mode))]) for mode in modes)
    functions = (ca.Function("f", arguments, results) for results in candidates)
    return min(functions, key=lambda function: function.n_instructions())


def _rate(spec: Spec, model: Expressions) -> ca.SX:
    return ca.SX(rates(spec, model.x, model.u, model.s, model.beliefs))


def _runge_kutta(
    spec: Spec, model: Expressions, seed: ca.SX, substeps: int
) -> tuple[ca.SX, ca.SX, ca.SX]:
    """Carries columns of changes of (x, u) through the stages, with the ODE's sparse Jacobian.

    That takes far fewer operations than differentiating the finished step. A stage's move is its
    slope times h/2, h/2, h and h/2, so that the step is (move 1 + 2 move 2 + move 3 + move 4) / 3.
    """
    h, ode = spec.dt / spec.substeps, _with_jacobian(model, _rate(spec, model))
    state, columns, schedule = model.x, seed[: spec.nx, :], []
    for _ in range(substeps):
        start, start_columns, stages = state, columns, []
        total, total_columns = ca.SX(spec.nx, 1), ca.SX(*columns.shape)
        for weight, reach, last in ((1, h / 2, 0), (2, h / 2, 0), (1, h, 0), (1, h / 2, 1)):
            move, local = (reach * part for part in ode(state, model.u, model.s, model.p))
            moves = local @ ca.vertcat(columns, seed[spec.nx :, :])
            total, total_columns = total + weight * move, total_columns + weight * moves
            state = start + (total / 3 if last else move)
            columns = start_columns + (total_columns / 3 if last else moves)
            schedule += [total, state, local.nz[:]]
            stages.append([ca.horzsplit(m, _COLUMNS_AT_ONCE) for m in (total_columns, columns)])
        for group in range(len(stages[0][0])):
            schedule += [ca.horzcat(sums[group], ends[group]).T.nz[:] for sums, ends in stages]
    return state, columns, ca.vertcat(*map(ca.vec, schedule))


def step_with_jacobian(spec: Spec, model: Expressions) -> tuple[ca.SX, ca.SX, ca.SX]:
    """The next state, [A B], and intermediate results in an order that keeps few of them alive."""
    if _is_runge_kutta(spec) and not model.is_linear:
        return _runge_kutta(spec, model, ca.SX.eye(spec.nx + spec.nu), spec.substeps)
    following, matrix = _with_jacobian(model, model.next_state)(model.x, model.u, model.s, model.p)
    return following, matrix, ca.SX(0, 1)


def is_unwieldy(spec: Spec, model: Expressions, pattern: ca.Sparsity) -> bool:
    """Whether a Jacobian with this pattern would unroll to more than is worth its flash."""
    if model.is_linear:
        return False
    per_row = pattern.nnz() / spec.nx
    if not _is_runge_kutta(spec):
        return bool(ca.n_nodes(model.next_state) * per_row > 2 * _LARGEST_UNROLLED)
    rate = _rate(spec, model)
    products = ca.jacobian_sparsity(rate, ca.vertcat(model.x, model.u)).nnz() + spec.nx
    stage = 3 * ca.n_nodes(rate) + products * per_row
    return bool(4 * spec.substeps * stage > _LARGEST_UNROLLED)


def columnwise(spec: Spec, model: Expressions) -> Columnwise:
    column = ca.SX.sym("column", spec.nx + spec.nu)
    if _is_runge_kutta(spec):
        count, (following, carried, _) = spec.substeps, _runge_kutta(spec, model, column, 1)
    else:
        count, following = 1, model.next_state
        carried = ca.jtimes(following, ca.vertcat(model.x, model.u), column)
    arguments = [model.x, model.u, model.s, model.p, column]
    graph = Graph.of(arguments, ca.cse([following, carried]))
    moving: set[int] = set()
    for index, node in enumerate(graph.nodes):
        if node[:2] == ("input", 4) or not moving.isdisjoint(graph.operands(index)):
            moving.add(index)
    read = {node for index in moving for node in graph.operands(index)} - moving
    slopes = sorted(node for node in read if graph.nodes[node][0] != "const")
    stored = ca.SX.sym("stored", len(slopes))
    in_place = dict(zip(slopes, ca.vertsplit(stored), strict=False))
    symbols, (_, carried) = graph.rebuilt(lambda index, _: in_place.get(index))
    following, values = replace(graph, outputs=(graph.outputs[0], tuple(slopes)))(*arguments)
    return Columnwise(count, following, values, stored, symbols[4], carried)
