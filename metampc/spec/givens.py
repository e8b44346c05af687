"""What a solve is given: the signals, and after them the parameters that change at run time."""

from dataclasses import replace
from functools import lru_cache
from itertools import count

from metampc.cnames import MAX_NAME_LENGTH
from metampc.spec.data import Parameter, Signal, Spec
from metampc.spec.graph import Graph


def live_parameters(spec: Spec) -> tuple[Parameter, ...]:
    """Those that change at run time, in the order in which they are givens.

    Those that firmware sets or the estimator finds come before the slopes that centre the cost.
    """
    return tuple(p for p in spec.parameters if p.adjustable or p.estimated or p.slope_of >= 0)


def named_parameters(spec: Spec) -> tuple[Parameter, ...]:
    """Those that `get_parameter` knows, in the order of their numbers."""
    return tuple(p for p in live_parameters(spec) if p.slope_of < 0)


def has_filter(spec: Spec) -> bool:
    """Whether the controller estimates anything."""
    return bool(spec.outputs) or any(p.estimated for p in spec.parameters)


@lru_cache(maxsize=8)
def with_givens(spec: Spec) -> Spec:
    """The problem as the controller sees it, whose signals are all the givens.

    The parameters keep their places, so a tuning fits both forms. The simulated plant and the
    score use the problem as it was written.
    """
    live = live_parameters(spec)
    if not live:
        return spec
    import casadi as ca

    x, u = ca.SX.sym("x", spec.nx), ca.SX.sym("u", spec.nu)
    givens, p = ca.SX.sym("s", spec.ns + len(live)), ca.SX.sym("p", len(spec.parameters))
    s = ca.vec(givens[: spec.ns])
    values = ca.vertcat(
        *(
            givens[spec.ns + live.index(entry)] if entry in live else p[i]
            for i, entry in enumerate(spec.parameters)
        )
    )

    def stage_function(graph: Graph) -> Graph:
        return Graph.of([x, u, givens, p], [graph(x, u, s, values)])

    added = (Signal(e.name, e.description, e.value, 0, e.scale, None) for e in live)
    return replace(
        spec,
        signals=(*spec.signals, *added),
        parameters=tuple(
            replace(e, adjustable=False, estimated=False, slope_of=-1) for e in spec.parameters
        ),
        dynamics=stage_function(spec.dynamics),
        stage_cost=stage_function(spec.stage_cost),
        terminal_cost=Graph.of([x, givens, p], [spec.terminal_cost(x, s, values)]),
        constraint_values=stage_function(spec.constraint_values),
        output_values=spec.output_values and stage_function(spec.output_values),
    )


def with_parameters(spec: Spec, added: tuple[Parameter, ...]) -> Spec:
    """The problem with further parameters, which nothing reads yet. They change at run time."""

    def widened(graph: Graph) -> Graph:
        return replace(graph, inputs=(*graph.inputs[:-1], graph.inputs[-1] + len(added)))

    return replace(
        spec,
        parameters=(*spec.parameters, *added),
        dynamics=widened(spec.dynamics),
        stage_cost=widened(spec.stage_cost),
        terminal_cost=widened(spec.terminal_cost),
        constraint_values=widened(spec.constraint_values),
        output_values=spec.output_values and widened(spec.output_values),
        steady=spec.steady and spec.steady.with_more_givens(len(added)),
    )


def unused_name(spec: Spec, name: str) -> str:
    """`name`, cut to a length that C takes, and numbered if the problem has it already."""
    taken = [e.name for e in spec.states] + [e.name for e in spec.inputs]
    taken += [e.name for e in spec.signals] + [e.name for e in spec.parameters]
    stem = name[: MAX_NAME_LENGTH - 4]
    names = (stem if number == 1 else f"{stem}{number}" for number in count(1))
    return next(candidate for candidate in names if candidate not in taken)
