"""One step of the model, as an expression that CasADi can differentiate."""

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
import scipy.linalg

from metampc.arrays import Floats
from metampc.spec.data import Spec
from metampc.spec.edges import softened
from metampc.spec.graph import Graph
from metampc.spec.points import scales, symbols

_GAMMA = 0.43586652150845906
_BELOW_DIAGONAL = (
    (),
    ((1 - _GAMMA) / 2,),
    (-(6 * _GAMMA**2 - 16 * _GAMMA + 1) / 4, (6 * _GAMMA**2 - 20 * _GAMMA + 5) / 4),
)
"""Alexander's diagonally implicit method of order 3. It is L-stable, its last stage is its result,
and it never reads the rate at the start of a step, where a fast mode has yet to settle."""
_OPENING = 1 / 16
"""Of a substep."""
_NEGLIGIBLE = 1e-12
"""An entry of an exact step's matrices, in scales."""
_STAIRCASES = ("floor", "ceil", "sign", "fmod", "remainder", "lt", "le", "eq", "ne", "not", "row")
"""Operations whose slope is constant, although they are not affine."""

Rate = Callable[[Any], Any]


def rates(spec: Spec, x: Any, u: Any, s: Any, p: Any) -> Any:
    """dx/dt of a continuous model. A discrete state holds still within a step."""
    value = softened(spec).dynamics(x, u, s, p)
    for i, state in enumerate(spec.states):
        if state.discrete:
            value[i] = 0
    return value


def drift(spec: Spec, x: Any, u: Any, s: Any, p: Any) -> Any:
    """The change of x in one step, to first order. It is 0 at a steady state."""
    value = softened(spec).dynamics(x, u, s, p)
    for i, state in enumerate(spec.states):
        value[i] = value[i] - x[i] if state.discrete or not spec.substeps else spec.dt * value[i]
    return value


def transition(spec: Spec, x: Any, u: Any, s: Any, p: Any) -> Any:
    """The state one step later, of numbers or of expressions."""
    if spec.substeps == 0:
        return softened(spec).dynamics(x, u, s, p)
    if spec.stiff:
        following = _stiff_step(spec, x, u, s, p)
    else:
        following = _runge_kutta(spec, x, lambda state: rates(spec, state, u, s, p))
    if jumping := [i for i, state in enumerate(spec.states) if state.discrete]:
        following[jumping] = softened(spec).dynamics(x, u, s, p)[jumping]
    return following


def _runge_kutta(spec: Spec, x: Any, rate: Rate) -> Any:
    h = spec.dt / spec.substeps
    for _ in range(spec.substeps):
        k1 = rate(x)
        k2 = rate(x + h / 2 * k1)
        k3 = rate(x + h / 2 * k2)
        k4 = rate(x + h * k3)
        x = x + h / 6 * (k1 + k4) + h / 3 * (k2 + k3)
    return x


def tidied(expression: ca.SX) -> ca.SX:
    """Without the zeros that are left of tables' derivatives, which only a graph sees through."""
    free = ca.vertcat(ca.SX(0, 1), *ca.symvar(expression))
    if not ca.Function("f", [free], [expression]).find_functions(0):
        return expression
    values = Graph.of([free], [expression.nz[:]])(free) if expression.nnz() else ca.SX(0, 1)
    return ca.sparsify(ca.SX(expression.sparsity(), values))


def _stiff_step(spec: Spec, x: Any, u: Any, s: Any, p: Any) -> Any:
    state, input_, signals = symbols(spec)
    rate = ca.SX(rates(spec, state, input_, signals, p))
    if (slope := constant_slope(rate, state)) is not None:
        forcing = ca.substitute(rate, state, ca.SX.zeros(spec.nx))
        following = state + _exact_change(spec, slope, state, forcing)
    else:
        following = _implicit(spec, state, rate)
    given = [ca.vec(ca.SX(ca.DM(v) if isinstance(v, tuple | list) else v)) for v in (x, u, s)]
    following = ca.substitute(following, ca.vertcat(state, input_, signals), ca.vertcat(*given))
    return following if any(isinstance(v, ca.SX) for v in (x, u, s, p)) else ca.evalf(following)


def _exact_change(spec: Spec, slope: Floats, x: ca.SX, forcing: ca.SX) -> ca.SX:
    """For x' = L x + b it is (E - I) x + F b, where exp(dt [L I; 0 0]) = [E F; 0 I].

    What is linear in b is multiplied out here, since in float its terms would cancel badly.
    """
    nx, scale = spec.nx, scales(spec)[: spec.nx]
    ratios = scale[:, None] / scale
    top = np.hstack([spec.dt * slope / ratios, np.eye(nx)])
    step, integral = np.hsplit(scipy.linalg.expm(np.vstack([top, 0 * top]))[:nx], 2)
    change = np.where(abs(step - np.eye(nx)) > _NEGLIGIBLE, step - np.eye(nx), 0) * ratios
    forced = ca.sparsify(ca.DM(spec.dt * integral * ratios)) @ forcing
    return ca.sparsify(ca.DM(change)) @ x + multiplied_out(ca.densify(forced))


def constant_rows(vector: ca.SX, variables: ca.SX) -> list[ca.DM | None]:
    """The slope of each element that is affine in `variables`, with constant factors."""
    others = ca.vertcat(
        ca.SX(0, 1), *(v for v in ca.symvar(vector) if not ca.depends_on(variables, v))
    )
    graph = Graph.of([variables, others], [vector])
    moving, stepped = set[int](), set[int]()
    for index, (operation, a, _) in enumerate(graph.nodes):
        operands = graph.operands(index)
        if (operation, a) == ("input", 0) or not moving.isdisjoint(operands):
            moving.add(index)
            if operation in _STAIRCASES or not stepped.isdisjoint(operands):
                stepped.add(index)
    rows = ca.vertsplit(tidied(ca.jacobian(vector, variables)))
    return [
        ca.sparsify(ca.DM(row)) if row.is_constant() and node not in stepped else None
        for row, node in zip(rows, graph.outputs[0], strict=True)
    ]


def constant_slope(vector: ca.SX, variables: ca.SX) -> Floats | None:
    """The same for the whole vector."""
    rows = constant_rows(vector, variables)
    return None if any(row is None for row in rows) else np.asarray(ca.vertcat(*rows).full())


def multiplied_out(vector: ca.SX) -> ca.SX:
    """Each element that is affine in its symbols, as one constant row times those symbols."""
    if not (free := ca.symvar(vector)):
        return vector
    variables, result = ca.vertcat(*free), ca.SX(vector)
    offsets = ca.Function("f", [variables], [vector])(0).full().ravel()
    for i, row in enumerate(constant_rows(vector, variables)):
        if row is not None:
            result[i] = row @ variables + offsets[i]
    return result


def _solved(matrix: ca.SX, vector: ca.SX) -> ca.SX:
    """Sparse elimination, with the sparsest rows first and the pivots on the diagonal."""
    rows: list[dict[int, ca.SX]] = [{} for _ in range(vector.numel())]
    for i, j, entry in zip(*matrix.sparsity().get_triplet(), matrix.nonzeros(), strict=True):
        rows[i][j] = ca.SX(entry)
    right, waiting, order = ca.vertsplit(ca.densify(vector)), set(range(len(rows))), []
    while waiting:
        k = min(waiting, key=lambda i: (len(rows[i]), i))
        waiting.remove(k)
        order.append(k)
        inverse = 1 / rows[k].pop(k)
        rows[k] = {j: inverse * entry for j, entry in rows[k].items()}
        right[k] = inverse * right[k]
        for i in sorted(i for i in waiting if k in rows[i]):
            factor = rows[i].pop(k)
            right[i] = right[i] - factor * right[k]
            for j, entry in rows[k].items():
                rows[i][j] = rows[i].get(j, 0) - factor * entry
    for k in reversed(order):
        right[k] = right[k] - sum(entry * right[j] for j, entry in rows[k].items())
    return ca.vertcat(*right)


def _implicit(spec: Spec, x: ca.SX, rate: ca.SX) -> ca.SX:
    """A short step of implicit Euler, then the substeps.

    The first meets the input's jump. It lets the fast modes settle, and never overshoots. After it
    one Newton step does for each stage, d_i = h (sum_j a_ij k_j + gamma f(x + d_i)), from d_(i-1).
    """
    nx, slope = spec.nx, tidied(ca.jacobian(rate, x))
    residual, length = ca.SX.sym("residual", nx), ca.SX.sym("length")
    rest = [v for v in ca.symvar(rate) if not ca.depends_on(x, v)]
    correction = _solved(ca.SX.eye(nx) - length * slope, residual + length * rate)
    newton = ca.Function("f", [x, residual, length, *rest], [ca.cse(correction)])
    # Far from the solution, a step is cut to a scale in the states that the slope depends on.
    bent = np.array([ca.depends_on(slope, x[i]) for i in range(nx)])
    inverse_reach = ca.sparsify(ca.DM(bent / scales(spec)[:nx]))
    opening, change = _OPENING * spec.dt / spec.substeps, ca.SX.zeros(nx)
    for left in reversed(range(spec.newton_steps)):
        step = newton(x + change, -change, opening, *rest)
        change = change + (step / ca.sqrt(1 + ca.sumsqr(step * inverse_reach)) if left else step)
    x, h = x + change, (spec.dt - opening) / spec.substeps
    for _ in range(spec.substeps):
        change, earlier = ca.SX.zeros(nx), list[ca.SX]()
        for weights in _BELOW_DIAGONAL:
            known = sum((w / _GAMMA * k for w, k in zip(weights, earlier, strict=True)), 0 * change)
            change = change + newton(x + change, known - change, _GAMMA * h, *rest)
            earlier.append(change - known)
        x = x + change
    return x
