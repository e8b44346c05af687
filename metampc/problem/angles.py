"""Signals and outputs that are angles, although the problem file does not say so."""

import math
from dataclasses import dataclass, field, replace

import casadi as ca

from metampc.spec.data import Spec
from metampc.spec.graph import Graph
from metampc.spec.symbolic import symbols

_Form = dict[tuple[int, int], float]
"""The linear part of an expression: the factor of each (argument, element)."""
_STATE, _SIGNAL = 0, 2
_PERIODIC = ("sin", "cos", "tan")
_DEGREES = 180 / math.pi


def _combined(*parts: tuple[float, _Form]) -> _Form:
    total: _Form = {}
    for factor, form in parts:
        for key, value in form.items():
            total[key] = total.get(key, 0) + factor * value
    return {key: value for key, value in total.items() if value}


def _linear_parts(graph: Graph) -> list[tuple[str, _Form]]:
    """Each greatest linear part, with the operation that takes it: the results come last."""
    forms: list[_Form] = []
    parts = []
    constants = {
        index: graph.constants[a]
        for index, (kind, a, _) in enumerate(graph.nodes)
        if kind == "const"
    }
    for index, (operation, a, b) in enumerate(graph.nodes):
        form: _Form = {}
        if operation == "input":
            form = {(a, b): 1.0}
        elif operation in ("add", "sub"):
            form = _combined((1, forms[a]), (1 if operation == "add" else -1, forms[b]))
        elif operation in ("neg", "twice"):
            form = _combined((-1 if operation == "neg" else 2, forms[a]))
        elif operation == "mul" and (a in constants or b in constants):
            form = _combined((constants.get(a, 0), forms[b]), (constants.get(b, 0), forms[a]))
        elif operation == "div" and constants.get(b):
            form = _combined((1 / constants[b], forms[a]))
        elif operation in ("lt", "le"):
            parts.append((operation, _combined((1, forms[a]), (-1, forms[b]))))
        else:
            parts += [(operation, forms[node]) for node in graph.operands(index)]
        forms.append(form)
    return parts + [("result", forms[node]) for nodes in graph.outputs for node in nodes]


@dataclass
class _Uses:
    """Of the signals, by their indices."""

    compared: set[int] = field(default_factory=set)
    """Added to an angle, or taken from one."""
    in_degrees: set[int] = field(default_factory=set)
    plain: set[int] = field(default_factory=set)
    """Used where a whole turn would make a difference."""


def _uses(graph: Graph, angles: list[int]) -> _Uses:
    uses = _Uses()
    for operation, form in _linear_parts(graph):
        factors = [abs(form[_STATE, i]) for i in angles if (_STATE, i) in form]
        for (argument, index), factor in form.items():
            if argument != _SIGNAL:
                continue
            if any(math.isclose(abs(factor), other) for other in factors):
                uses.compared.add(index)
            elif any(math.isclose(abs(factor) * _DEGREES, f, rel_tol=1e-3) for f in factors):
                uses.in_degrees.add(index)
            elif operation not in _PERIODIC or not float(factor).is_integer():
                uses.plain.add(index)
    return uses


def with_angles(spec: Spec, named: Graph) -> Spec:
    """Marks each signal that is compared with an angle, and each output that reads one.

    `named` is (x, u, s, p) -> how far each variable that `steady_state` names is from its value.
    An angle with bounds cannot take the short way round, so its reference stays a plain number.
    """
    angles = [i for i, state in enumerate(spec.states) if state.angle]
    if not angles:
        return spec
    (x, u, s), p = symbols(spec), ca.DM(spec.nominal_parameters)
    free = [i for i in angles if not any(map(math.isfinite, spec.states[i].bounds))]
    aims = [graph(x, u, s, p) for graph in (spec.stage_cost, spec.constraint_values, named)]
    wanted = _uses(Graph.of([x, u, s], [*aims, spec.terminal_cost(x, s, p)]), free)
    moved = _uses(Graph.of([x, u, s], [spec.dynamics(x, u, s, p)]), free)
    signals, notes = list(spec.signals), list(spec.notes)
    for index, signal in enumerate(spec.signals):
        if index in wanted.in_degrees:
            notes.append(
                f"Signal {signal.name} seems to be an angle in degrees, so it must not wrap from "
                "180 to -180. In radians it may."
            )
        elif index in wanted.compared - wanted.plain - moved.plain:
            signals[index] = replace(signal, angle=True)
        elif index in wanted.compared and not signal.angle:
            notes.append(
                f"Signal {signal.name} is compared with an angle, but is used as a plain number "
                "too, so it must not wrap from pi to -pi. Declare it with angle=True if it does."
            )
    outputs = list(spec.outputs)
    if spec.output_values:
        parts = _linear_parts(Graph.of([x, u, s], [spec.output_values(x, u, s, p)]))
        for index, (_, form) in enumerate(parts[-len(outputs) :]):
            if any(math.isclose(abs(form.get((_STATE, i), 0)), 1) for i in angles):
                outputs[index] = replace(outputs[index], angle=True)
    return replace(spec, signals=tuple(signals), outputs=tuple(outputs), notes=tuple(notes))
