"""What a solve is given: the signals, and after them the parameters that change at run time."""

from dataclasses import replace
from functools import lru_cache

from metampc.spec.data import Parameter, Signal, Spec
from metampc.spec.graph import Graph


def live_parameters(spec: Spec) -> tuple[Parameter, ...]:
    """Those that firmware sets or the estimator finds, in the order in which they are givens."""
    return tuple(p for p in spec.parameters if p.adjustable or p.estimated)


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
        parameters=tuple(replace(e, adjustable=False, estimated=False) for e in spec.parameters),
        dynamics=stage_function(spec.dynamics),
        stage_cost=stage_function(spec.stage_cost),
        terminal_cost=Graph.of([x, givens, p], [spec.terminal_cost(x, s, values)]),
        constraint_values=stage_function(spec.constraint_values),
        output_values=spec.output_values and stage_function(spec.output_values),
    )
