"""The optimal control problem as the MPC believes it, in CasADi expressions for both solvers."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from metampc.arrays import Floats
from metampc.bundle.network import Network
from metampc.bundle.tuning import Tuning
from metampc.codegen.model.curvature import cost_hessian, without_constants
from metampc.spec.data import Spec
from metampc.spec.edges import softened
from metampc.spec.integrators import multiplied_out, tidied
from metampc.spec.symbolic import scales, steady_to_first_order, symbols, transition

_LARGEST_FOLDED = 3000
"""Operations of a nonlinear step that is searched for linear rows."""
_ACTIVATIONS = {
    "identity": lambda v: v,
    "tanh": ca.tanh,
    "relu": lambda v: ca.fmax(v, 0),
    "sigmoid": lambda v: 0.5 + 0.5 * ca.tanh(0.5 * v),
}


@dataclass(frozen=True, eq=False)
class Expressions:
    """In the symbols x, u, s and p. The Hessians are positive semidefinite approximations.

    In an export p is empty, and the tuned values are constants in the expressions.
    """

    x: ca.SX
    u: ca.SX
    s: ca.SX
    p: ca.SX
    parameter_values: Floats
    """Of p."""
    beliefs: ca.SX
    """The problem's parameters, in p."""
    next_state: ca.SX
    is_linear: bool
    """The next state's Jacobian in (x, u) is constant."""
    stage: ca.SX
    """Without the input-rate term, and without terms that x and u cannot change."""
    written_terminal: ca.SX
    """The problem's own terminal cost."""
    terminal_features: ca.SX
    terminal_residuals: ca.SX
    """The terminal network's outputs, if there is one."""
    constraints: ca.SX
    stage_hessian: ca.SX
    """In (x, u)."""
    written_terminal_hessian: ca.SX

    @property
    def terminal(self) -> ca.SX:
        return self.written_terminal + ca.sumsqr(self.terminal_residuals)

    @property
    def terminal_hessian(self) -> ca.SX:
        slopes = ca.jacobian(self.terminal_residuals, self.x)
        return self.written_terminal_hessian + 2 * slopes.T @ slopes


def _terminal_features(spec: Spec, x: ca.SX, s: ca.SX) -> ca.SX:
    offsets = x - steady_to_first_order(spec, s)
    features = []
    for state, offset in zip(spec.states, ca.vertsplit(offsets), strict=True):
        features += [ca.sin(offset), 1 - ca.cos(offset)] if state.angle else [offset]
    return ca.vertcat(*features, s)


def _evaluate(shape: Network, numbers: ca.SX, features: ca.SX) -> ca.SX:
    """`numbers` is laid out as `Network.flat`."""
    values, used = features - numbers[: shape.inputs], shape.inputs
    for layer in shape.layers:
        outputs, inputs = layer.weight.shape
        weight = ca.reshape(numbers[used : used + outputs * inputs], inputs, outputs).T
        used += outputs * (inputs + 1)
        values = _ACTIVATIONS[layer.activation](weight @ values + numbers[used - outputs : used])
    return values


def _step(spec: Spec, x: ca.SX, u: ca.SX, s: ca.SX, p: ca.SX) -> tuple[ca.SX, bool]:
    """The next state, with its linear rows multiplied out where that pays, and whether all are."""
    following = ca.densify(ca.SX(transition(spec, x, u, s, p)))
    slope = tidied(ca.jacobian(softened(spec).dynamics(x, u, s, p), ca.vertcat(x, u)))
    is_linear, operations = bool(slope.is_constant()), ca.n_nodes(following)
    if spec.substeps and (is_linear or operations < _LARGEST_FOLDED):
        # The change is folded, not the sum: a float would round a slow mode's factor to 1.
        change = following - x
        folded = ca.vertsplit(multiplied_out(change))
        rows = [
            following[i] if ca.is_equal(row, change[i]) else x[i] + row
            for i, row in enumerate(folded)
        ]
        if ca.n_nodes(ca.vertcat(*rows)) < operations:
            following = ca.vertcat(*rows)
    return following, is_linear


def expressions(spec: Spec, tuning: Tuning, training: bool = False) -> Expressions:
    """In a training build, tunable parameters and the terminal network come from p."""
    x, u, s = symbols(spec)
    values = tuning.model_numbers()
    p = ca.SX.sym("p", len(values) if training else 0)
    fixed = [not parameter.tunable for parameter in spec.parameters]
    fixed += [False] * (len(values) - len(fixed))
    entries = [p[i] if training and not fixed[i] else ca.SX(values[i]) for i in range(len(values))]
    beliefs = ca.vertcat(ca.SX(0, 1), *entries[: len(spec.parameters)])

    z, scale, functions = ca.vertcat(x, u), scales(spec), softened(spec)
    stage = without_constants(functions.stage_cost(x, u, s, beliefs), z)
    written = without_constants(ca.SX(functions.terminal_cost(x, s, beliefs)), x)
    written_hessian = cost_hessian(written, x, scale[: spec.nx], spec.cost_scale)
    features, residuals = _terminal_features(spec, x, s), ca.SX(0, 1)
    if tuning.terminal_network:
        numbers = ca.vertcat(*entries[len(spec.parameters) :])
        residuals = _evaluate(tuning.terminal_network, numbers, features)
    next_state, is_linear = _step(spec, x, u, s, beliefs)
    return Expressions(
        x=x,
        u=u,
        s=s,
        p=p,
        parameter_values=values if training else np.zeros(0),
        beliefs=beliefs,
        next_state=next_state,
        is_linear=is_linear,
        stage=stage,
        written_terminal=written,
        terminal_features=features,
        terminal_residuals=residuals,
        constraints=ca.SX(functions.constraint_values(x, u, s, beliefs)),
        stage_hessian=cost_hessian(stage, z, scale, spec.cost_scale),
        written_terminal_hessian=written_hessian,
    )
