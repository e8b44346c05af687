"""What `codegen` tells the user about a finished problem."""

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from metampc.arrays import Floats
from metampc.spec.data import Spec
from metampc.spec.dependence import dependence
from metampc.spec.symbolic import symbols

_MOST_LINES = 12


def tolerance_lines(spec: Spec) -> list[str]:
    """Each hard limit with the excess at which it counts as broken, such as `speed <= 3: 0.03`."""
    hard = [row for row in spec.constraints if row.soft_weight is None]
    lines = list(dict.fromkeys(f"{row.name}: {row.tolerance:.3g}" for row in hard))
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES - 1 :] = [f"and {len(lines) - _MOST_LINES + 1} more, in bundle.json"]
    return lines


def _steps_to_reach(spec: Spec) -> NDArray[np.float64]:
    """For each state, the first step at which an input can have moved it; infinite for never."""
    x, u, s = symbols(spec)
    change = spec.dynamics(x, u, s, ca.SX.sym("p", len(spec.parameters)))
    by_state, by_input = dependence(change, x), dependence(change, u).any(axis=1)
    flowing = np.array([spec.substeps > 0 and not state.discrete for state in spec.states])
    # Within a step, a derivative passes on what other derivatives do. All else takes a step.
    waits = np.where(by_state, np.where(np.outer(flowing, flowing), 0, 1), np.inf)
    steps = np.where(by_input, 1, np.inf)
    for _ in spec.states:
        steps = np.minimum(steps, (waits + steps).min(axis=1))
    return np.asarray(steps)


def _horizons_needed(spec: Spec) -> Floats:
    """For each state, the shortest horizon within which an input changes what it costs.

    The stage cost covers the states 0 to N - 1, and the terminal cost state N.
    """
    (x, u, s), p = symbols(spec), ca.SX.sym("p", len(spec.parameters))
    stage = spec.stage_cost(x, u, s, p)
    if dependence(ca.gradient(stage, x), u).any():
        return np.ones(spec.nx)  # the cost of a state depends on the input itself
    steps = _steps_to_reach(spec)
    needed: Floats = np.minimum(
        np.where(dependence(stage, x)[0], steps + 1, np.inf),
        np.where(dependence(spec.terminal_cost(x, s, p), x)[0], steps, np.inf),
    )
    return needed


def blind_stages(spec: Spec) -> int:
    """How many of a plan's last inputs reach no state that has a cost."""
    needed = _horizons_needed(spec).min()
    return max(int(needed) - 1, 0) if np.isfinite(needed) else 0


def horizon_note(spec: Spec, horizon: int) -> str | None:
    """Says so if, within this horizon, no input reaches a state that has a cost."""
    (x, u, s), p = symbols(spec), ca.SX.sym("p", len(spec.parameters))
    stage, needed = spec.stage_cost(x, u, s, p), _horizons_needed(spec)
    costly = dependence(stage + spec.terminal_cost(x, s, p), x)[0]
    if not costly.any() or needed.min() <= horizon:
        return None
    if np.isinf(needed.min()):
        names = ", ".join(state.name for state, has in zip(spec.states, costly, strict=True) if has)
        return f"No input ever reaches a state that has a cost ({names}): check the dynamics."
    return (
        f"With a horizon of {horizon} no input reaches a state that has a cost, so the MPC does "
        f"not control it. State {spec.states[int(needed.argmin())].name} needs a horizon of at "
        f'least {needed.min():.0f}; or give problem.cost a terminal cost, such as "lqr".'
    )
