"""The turn on which each angle is posed. A cost such as (yaw - want)**2 is not periodic."""

from collections.abc import Iterator
from dataclasses import replace

import casadi as ca
import numpy as np

from metampc.spec.data import Spec
from metampc.spec.edges import softened
from metampc.spec.givens import live_parameters, with_givens
from metampc.spec.graph import Graph
from metampc.spec.symbolic import steady_to_first_order


def _errors(spec: Spec, x: ca.SX, u: ca.SX, s: ca.SX) -> Iterator[ca.SX]:
    """What the problem wants near 0: all that it squares or takes the size of, and equalities."""
    p, functions = ca.DM(spec.nominal_parameters), softened(spec)
    rows = functions.constraint_values(x, u, s, p)
    costs = [functions.stage_cost(x, u, s, p), functions.terminal_cost(x, s, p)]
    graph = Graph.of([x, u, s], [*costs, rows])
    sized = tuple(a for operation, a, _ in graph.nodes if operation in ("sq", "fabs"))
    yield from ca.vertsplit(replace(graph, outputs=(sized,))(x, u, s))
    names = [row.name for row in spec.constraints]
    yield from (rows[i] for i, name in enumerate(names) if name in names[:i])


def _comparisons(spec: Spec, x: ca.SX, s: ca.SX) -> list[tuple[int, int, ca.SX]]:
    """(state, signal, error), where the error is x[state] ± s[signal] + terms without x and u."""
    if not any(signal.angle for signal in spec.signals):
        return []
    u, found = ca.SX.sym("u", spec.nu), []
    for error in _errors(spec, x, u, s):
        slope = ca.jacobian(error, ca.vertcat(x, u, s))
        if not slope.is_constant():
            continue
        by_z, by_s = np.split(ca.DM(slope).full().ravel(), [spec.nx + spec.nu])
        i, *others = np.flatnonzero(by_z).tolist() or [spec.nx]
        if others or i >= spec.nx or not spec.states[i].angle:
            continue
        for j, signal in enumerate(spec.signals):
            if signal.angle and np.isclose(abs(by_s[j] / by_z[i]), 1):
                found.append((i, j, error / by_z[i]))
    return found


def _steady(spec: Spec, s: ca.SX) -> ca.SX:
    nominal = (entry.value for entry in live_parameters(spec))
    return steady_to_first_order(with_givens(spec), ca.vertcat(s, *nominal))


def angle_centres(spec: Spec, x: ca.SX, s: ca.SX) -> ca.SX:
    """For each angle, the middle of the turn on which the problem is posed; 0 for other states."""
    centres = ca.SX.zeros(spec.nx)
    if not any(state.angle for state in spec.states):
        return centres
    u = ca.DM([entry.initial for entry in spec.inputs])
    cost = softened(spec).stage_cost(x, u, s, ca.DM(spec.nominal_parameters))
    steady, compared = _steady(spec, s), _comparisons(spec, x, s)
    for i, state in enumerate(spec.states):
        if not state.angle:
            continue
        errors = [error for index, _, error in compared if index == i]
        slope = ca.gradient(cost, x[i])
        curvature = ca.gradient(slope, x[i])
        if np.isfinite(state.bounds).all():
            centres[i] = sum(state.bounds) / 2
        elif errors:
            centres[i] = -ca.substitute(errors[0], x[i], ca.SX(0))
        elif curvature.is_constant() and float(curvature) > 0 and not _couples(slope, x, i):
            centres[i] = -ca.substitute(slope, x[i], ca.SX(0)) / curvature
        else:
            centres[i] = steady[i]
    return centres


def _couples(slope: ca.SX, x: ca.SX, index: int) -> bool:
    return any(ca.depends_on(slope, x[j]) for j in range(x.numel()) if j != index)


def signal_centres(spec: Spec, x: ca.SX, s: ca.SX) -> ca.SX:
    """The same for each signal, which for most is the signal itself.

    An angle signal moves only if its state cannot follow it: that state has bounds, or is centred
    on another signal.
    """
    centres, posed = ca.SX(s), angle_centres(spec, x, s)
    leading: dict[int, ca.SX] = {}
    settled: set[int] = set()
    for i, j, error in _comparisons(spec, x, s):
        bounded = np.isfinite(spec.states[i].bounds).all()
        if (bounded or leading.setdefault(i, error) is not error) and j not in settled:
            centres[j] = s[j] - ca.substitute(error, x[i], posed[i]) / ca.gradient(error, s[j])
            settled.update(k for k in range(spec.ns) if ca.depends_on(error, s[k]))
        settled.add(j)
    return centres
