"""The bodies of the estimator's generated functions, and of the simulated sensors."""

import casadi as ca
import numpy as np

from metampc.bundle.tuning import Tuning
from metampc.codegen.model.emitter import Emitter
from metampc.codegen.model.literals import Literals
from metampc.problem.sensed_targets import cost_slopes
from metampc.spec.data import Spec
from metampc.spec.edges import held, softened
from metampc.spec.givens import live_parameters, with_givens
from metampc.spec.integrators import tidied, transition
from metampc.spec.symbolic import symbols


def estimator_bodies(spec: Spec, tuning: Tuning, training: bool, emit: Emitter) -> dict[str, str]:
    """By the names in estimator_model.h, without their prefix; empty where there is no such."""
    seen, live = with_givens(spec), live_parameters(spec)
    x, u, s = symbols(seen)
    p = ca.SX.sym("p", len(spec.parameters) if training else 0)
    beliefs = ca.SX(ca.DM(tuning.parameters))
    for i, entry in enumerate(spec.parameters):
        if training and entry.tunable:
            beliefs[i] = p[i]

    estimated = [entry for entry in live if entry.estimated]
    unknown = ca.SX.sym("estimated", len(estimated))
    z, givens, written = ca.vertcat(x, unknown), ca.SX(s), ca.SX(s)
    for place, entry in enumerate(live, spec.ns):
        if entry.estimated:
            givens[place] = unknown[estimated.index(entry)]
        elif entry.slope_of >= 0:
            written[place] = 0
    sizes = np.array([entry.scale for entry in spec.states] + [entry.scale for entry in estimated])

    def linearised(name: str, values: ca.SX, scale: list[float]) -> str:
        slopes = tidied(ca.jacobian(values, z)) * ca.DM(np.outer(1 / np.array(scale), sizes))
        results = {name: ca.densify(values), "jacobian": ca.densify(slopes)}
        return emit.body({"z": z, "u": u, "s": s, "p": p}, results)

    following = ca.SX(transition(seen, x, u, givens, beliefs))
    bodies = {"step": linearised("next", following, [entry.scale for entry in spec.states])}
    bodies |= {"outputs": "", "slopes": ""}
    if sensors := softened(seen).output_values:
        readings = ca.SX(sensors(x, u, givens, beliefs))
        bodies["outputs"] = linearised("y", readings, [entry.scale for entry in spec.outputs])
    if centred := [entry.slope_of for entry in live if entry.slope_of >= 0]:
        slopes = ca.densify(cost_slopes(seen, x, u, written, beliefs)[centred])
        bodies["slopes"] = emit.body({"x": x, "u": u, "s": s, "p": p}, {"slopes": slopes})
    return bodies


def sensor_body(spec: Spec) -> str:
    """In double precision with libm, from the problem alone."""
    sensors = held(spec).output_values
    assert sensors is not None
    (x, u, s), p = symbols(spec), ca.SX.sym("p", len(spec.parameters))
    readings = {"y": sensors(x, u, s, p)}
    return Emitter(Literals("double")).body({"x": x, "u": u, "s": s, "p": p}, readings)
