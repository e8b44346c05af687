"""A problem as matrices and offsets, if it is a linear one.

A state is x and then, with rate weights or rate bounds, the previous input. A point is a state and
then the input.
"""

from dataclasses import dataclass

import casadi as ca

from metampc.codegen.linear.degree import at_most
from metampc.codegen.model.expressions import Expressions
from metampc.spec.data import UNBOUNDED, Spec


@dataclass(frozen=True, eq=False)
class LinearForm:
    """The matrices are expressions in the model's p and in `rate_weight` alone."""

    model: Expressions
    point: ca.SX
    rate_weight: ca.SX
    stage: ca.SX
    """The cost of a point, with the rate weights' part."""
    step: ca.SX
    """[A B], from a point to the next state."""
    normals: ca.SX
    """Of the constraints, in the point."""
    stage_hessian: ca.SX
    terminal_hessian: ca.SX
    """In the state."""
    affine: bool
    """The problem has offsets or reads signals, so the LQR alone is not its free optimum."""
    limit_stages: int
    drift_stages: int
    """How many stages can differ from the last one, in their limits and in their dynamics."""


def _reads(expression: ca.SX, symbols: ca.SX) -> bool:
    """Unlike ca.depends_on, it also sees through steps and tables."""
    wanted = {symbol.element_hash() for symbol in ca.symvar(symbols)}
    return any(symbol.element_hash() in wanted for symbol in ca.symvar(expression))


def linear_form(spec: Spec, model: Expressions) -> LinearForm | None:
    """None unless dynamics and constraints are affine, costs quadratic, and no matrix varies."""
    x, u, s = model.x, model.u, model.s
    z, others = ca.vertcat(x, u), ca.vertcat(s, model.p)
    degrees = ((1, model.constraints), (2, model.stage), (2, model.terminal), (1, model.next_state))
    if not all(at_most(degree, expression, z, others) for degree, expression in degrees):
        return None
    has_rate_bounds = any(entry.rate_bounds != UNBOUNDED for entry in spec.inputs)
    has_rates = has_rate_bounds or any(entry.rate_weight for entry in spec.inputs)
    previous = ca.SX.sym("previous", spec.nu if has_rates else 0)
    rate_weight = ca.SX.sym("rate_weight", spec.nu)
    state, point = ca.vertcat(x, previous), ca.vertcat(x, previous, u)
    stage = model.stage + (ca.dot(rate_weight, (u - previous) ** 2) if has_rates else 0)
    following = ca.vertcat(model.next_state, u) if has_rates else model.next_state
    slopes = ca.gradient(stage, point), ca.gradient(model.terminal, state)
    step, normals = ca.jacobian(following, point), ca.jacobian(model.constraints, point)
    hessians = ca.jacobian(slopes[0], point), ca.jacobian(slopes[1], state)
    if any(_reads(matrix, ca.vertcat(point, s)) for matrix in (step, normals, *hessians)):
        return None
    offsets = ca.substitute(ca.vertcat(following, *slopes), point, ca.SX.zeros(point.numel()))
    moving_limits = _reads(model.constraints, s)
    return LinearForm(
        model=model,
        point=point,
        rate_weight=rate_weight,
        stage=stage,
        step=ca.sparsify(step),
        normals=ca.sparsify(normals),
        stage_hessian=hessians[0],
        terminal_hessian=hessians[1],
        affine=moving_limits or not offsets.is_zero(),
        limit_stages=spec.n_max if moving_limits else 1 + has_rate_bounds,
        drift_stages=spec.n_max if _reads(model.next_state, s) else 1,
    )
