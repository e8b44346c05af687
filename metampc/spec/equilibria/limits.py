"""The set of a problem's equilibria within its limits, as expressions in z = (x, u)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from metampc.arrays import Floats
from metampc.spec.data import Constraint, Spec
from metampc.spec.edges import softened
from metampc.spec.graph import Graph
from metampc.spec.symbolic import drift, operating_point, scales, symbols

MISSED = 0.01
"""How far from the wanted steady state, in scales, the nearest one counts as another."""
SECONDARY = 2e-4
"""The cost's weight beside the named values: it only chooses among equally near equilibria."""
_PARTIAL = ("sqrt", "log", "pow", "constpow")
"""The operations that may have no value where their first operand is negative."""


@dataclass(frozen=True)
class Edge:
    """Entry `index` of z stays above `value` if `side` is 1, and below it if `side` is -1."""

    index: int
    value: float
    side: int


@dataclass(frozen=True, eq=False)
class Equilibria:
    """drift = 0, low <= z <= high and rows <= 0, in the symbols z and s. Parameters are nominal."""

    z: ca.SX
    s: ca.SX
    drift: ca.SX
    """Per step, in scales."""
    low: Floats
    high: Floats
    domain: tuple[Edge, ...]
    """The edges beyond which the model has no value. `low` and `high` keep within them."""
    rows: ca.SX
    """The constraints that are no hard bounds of one variable, in their scales."""
    constraints: tuple[Constraint, ...]
    """Of each row."""


def _edge(positive: ca.SX, z: ca.SX) -> Edge | None:
    """The bound that `positive >= 0` is, if it is one."""
    if len(read := ca.symvar(positive)) != 1 or not ca.depends_on(positive, z):
        return None
    slope = ca.jacobian(positive, read[0])
    if not slope.is_constant() or not float(slope) or not _is_plain(positive, read[0]):
        return None
    value = -float(ca.substitute(positive, read[0], ca.SX(0))) / float(slope)
    index = ca.jacobian_sparsity(read[0], z).get_col()[0]
    return Edge(index, value + 0.0, int(np.sign(float(slope)))) if np.isfinite(value) else None


def _is_plain(expression: ca.SX, symbol: ca.SX) -> bool:
    """Whether it has no jumps, which its derivative would not show."""
    arithmetic = {"input", "const", "add", "sub", "mul", "div", "neg", "twice"}
    return all(node[0] in arithmetic for node in Graph.of([symbol], [expression]).nodes)


def _domain(spec: Spec, z: ca.SX, s: ca.SX) -> Iterator[Edge]:
    graph, p = spec.dynamics, spec.nominal_parameters
    operands = tuple({a: None for operation, a, _ in graph.nodes if operation in _PARTIAL})
    if not operands:
        return
    values = replace(graph, outputs=(operands,))(z[: spec.nx], z[spec.nx :], s, ca.DM(p))
    *rest, signals = operating_point(spec)
    edges = dict.fromkeys(filter(None, (_edge(value, z) for value in ca.vertsplit(values))))
    inside, scale = np.concatenate(rest), scales(spec)
    for edge in edges:
        gap = max(edge.side * (inside[edge.index] - edge.value), 1e-3 * scale[edge.index])
        inside[edge.index] = edge.value + edge.side * gap

    def undefined(point: Floats) -> int:
        return int(np.isnan(graph(*np.split(point, [spec.nx]), signals, p).full()).sum())

    for edge in edges:  # a whole power, or a root behind if_else, has a value on both sides
        outside = inside.copy()
        outside[edge.index] = edge.value - edge.side * 1e-3 * scale[edge.index]
        if undefined(outside) > undefined(inside):
            yield edge


def equilibria(spec: Spec) -> Equilibria:
    """Of a problem whose signals are all its givens. Terminal constraints hold at rest too."""
    (x, u, s), p = symbols(spec), ca.DM(spec.nominal_parameters)
    z = ca.vertcat(x, u)
    low, high = np.array([entry.bounds for entry in spec.states + spec.inputs], dtype=float).T
    domain = tuple(_domain(spec, z, s))
    edges, rows, constraints = list(domain), [], []
    values = ca.SX(softened(spec).constraint_values(x, u, s, p))
    for constraint, g in zip(spec.constraints, ca.vertsplit(values), strict=False):
        plain = constraint.soft_weight is None and not constraint.terminal
        if plain and (edge := _edge(-g, z)):
            edges.append(edge)
        else:
            rows.append(g / constraint.scale)
            constraints.append(constraint)
    for edge in edges:
        ends, tighter = (low, max) if edge.side > 0 else (high, min)
        ends[edge.index] = tighter(ends[edge.index], edge.value)
    change = drift(spec, x, u, s, p) / scales(spec)[: spec.nx]
    return Equilibria(
        z, s, change, low, high, domain, ca.vertcat(ca.SX(0, 1), *rows), tuple(constraints)
    )
