"""A graph whose operations are replaced, within a width of their edge, by ones that stay finite."""

import math
from collections.abc import Mapping

import casadi as ca

from metampc.spec.edges.finding import Edge, factors
from metampc.spec.graph import Graph, applied


def _clipped(value: ca.SX, low: float, high: float) -> ca.SX:
    """On an end the slope is 1, where fmin and fmax would halve it."""
    value = ca.if_else(value < low, low, value)
    return value if high == math.inf else ca.if_else(high < value, high, value)


def _side(value: ca.SX) -> ca.SX:
    """The sign, but 1 at 0."""
    return ca.if_else(value < 0, -1, 1)


class Rewriter:
    """The rule for `Graph.rebuilt`.

    A root runs straight from its edge to its true value a width inside, and is held beyond the
    edge. A pole goes on along its tangent, or without `continued` is NaN beyond its edge.
    """

    def __init__(
        self, graph: Graph, edges: Mapping[int, Edge], widths: Mapping[int, float], continued: bool
    ) -> None:
        self._graph, self._edges, self._widths, self._continued = graph, edges, widths, continued
        self._divisors: dict[int, ca.SX] = {}
        """Forms of roots, and of their products, that stay clear of 0."""
        self._one_sided = self._signed_roots()

    def _signed_roots(self) -> set[int]:
        """The sign and fabs in sign(a) * sqrt(fabs(a)), whose slopes at 0 would cancel its own."""
        graph, found = self._graph, set[int]()
        sizes = {
            edge.node: [n for n in factors(graph, edge.arguments[0]) if graph.nodes[n][0] == "fabs"]
            for edge in self._edges.values()
            if edge.kind == "root"
        }
        for index, (operation, a, _) in enumerate(graph.nodes if any(sizes.values()) else ()):
            if operation not in ("mul", "copysign"):
                continue
            parts = factors(graph, index if operation == "mul" else a)
            inner = [size for part in parts for size in sizes.get(part, ())]
            signs = [part for part in parts if graph.nodes[part][0] == "sign"]
            if inner and (signs or operation == "copysign"):
                found.update(inner, signs)
        return found

    def __call__(self, index: int, values: list[ca.SX]) -> ca.SX | None:
        operation, a, b = self._graph.nodes[index]
        if edge := self._edges.get(index):
            return self._near_edge(edge, values)
        if index in self._one_sided:
            return _side(values[a]) * (values[a] if operation == "fabs" else 1)
        operands = self._graph.operands(index)
        if operation == "copysign" and self._one_sided:
            return _side(values[b]) * _side(values[a]) * values[a]
        if operation in ("div", "inv") and operands[-1] in self._divisors:
            return (values[a] if operation == "div" else 1) / self._divisors[operands[-1]]
        if operation in ("mul", "div", "neg", "twice") and self._divisors.keys() & operands:
            clear = (self._divisors.get(node, values[node]) for node in operands)
            self._divisors[index] = applied(operation, *clear)
        return None

    def _near_edge(self, edge: Edge, values: list[ca.SX]) -> ca.SX:
        operation, a, b = self._graph.nodes[edge.node]
        first, second, width = values[a], values[b], self._widths[edge.node]
        if operation == "hypot":
            return ca.sqrt(first**2 + second**2 + width**2)
        if edge.kind == "size":
            return (values[edge.arguments[0]] ** 2 + width**2) ** ((edge.power or 1) / 2)
        if edge.kind == "norm":
            return applied(operation, first + width**2, second)
        if edge.kind == "angle":
            near = ca.fabs(first) + ca.fabs(second) < width
            return ca.atan2(first, ca.if_else(near, width, second))
        if edge.kind == "quotient":
            return first / ca.if_else(ca.fabs(second) < width, width * _side(second), second)

        low, high = edge.domain
        corner, inside = ca.SX(low + width), _clipped(first, low + width, high - width)
        value = applied(operation, inside, second)
        if edge.kind == "root":
            self._divisors[edge.node] = value
            on_edge = ca.SX(0) if low == 0 else applied(operation, ca.SX(low))
            chord = (applied(operation, corner, second) - on_edge) / width
            return value + chord * (_clipped(first, low, high) - inside)
        if not self._continued:
            beyond = ca.logic_or(first < low, high < first)
            return ca.if_else(beyond, applied(operation, first, second), value)
        t = ca.SX.sym("t")
        tangent = ca.substitute(ca.gradient(applied(operation, t, second), t), t, corner)
        return value + tangent * (first - inside)
