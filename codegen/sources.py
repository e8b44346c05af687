"""The controller's C: the runtime, a solver, and what is generated from the problem."""

from metampc.bundle.network import MAX_WIDTH
from metampc.bundle.tuning import Tuning
from metampc.codegen.model.emitter import Emitter
from metampc.codegen.model.expressions import Expressions, expressions
from metampc.codegen.model.functions import model_bodies, plant_bodies
from metampc.codegen.model.jacobian import step_jacobian
from metampc.codegen.model.literals import Literals
from metampc.codegen.model.rows import constraint_rows, input_rows, reading_rows
from metampc.codegen.templates import render, runtime_files
from metampc.export import Build, Recording
from metampc.files.folders import Files
from metampc.spec.data import Spec
from metampc.spec.features import policy_features
from metampc.spec.lqr import gentle_gains, steady_lqr

_PLANT_SUBSTEPS = 4
"""Per substep of the model, which makes the plant's integration error 256 times smaller."""
_SHARED = ("controller", "model", "policy", "solver")
"""The folders under runtime/c/ that every controller has."""


def _solver_sources(spec: Spec, model: Expressions, build: Build) -> Files:
    if not build.facts.needs_acados:
        return runtime_files(spec.name, build.solver)
    from metampc.codegen.acados.sources import acados_sources

    return acados_sources(spec, model, build)


def controller_sources(spec: Spec, tuning: Tuning, build: Build) -> Files:
    """include/ and src/, less the self-test, and the simulated plant under sil/."""
    name, literals = spec.name, Literals(build.precision)
    model = expressions(spec, tuning, build.training)
    previous_inputs = spec.nu if any(entry.rate_weight for entry in spec.inputs) else 0
    jacobian = step_jacobian(spec, model, previous_inputs)
    chosen = {
        "recompute": None if tuning.every else tuning.recompute_network,
        "horizon": None if tuning.horizon else tuning.horizon_network,
    }
    networks = {label: network for label, network in chosen.items() if network}
    widths = [network.width for network in networks.values()]
    features = len(policy_features(spec))
    steady_value, steady_gain = steady_lqr(spec, tuning.q, tuning.r)
    context = {
        "spec": spec,
        "build": build,
        "tuning": tuning,
        "real": literals.real,
        "reals": literals.reals,
        "jacobian": jacobian,
        "previous_inputs": previous_inputs,
        "weighty_stages": sum(spec.discount**k > 1e-3 for k in range(spec.n_max)),
        "feature_count": features,
        "network_width": max(features, MAX_WIDTH if build.training else 0, *widths),
        "networks": networks,
        "readings": reading_rows(spec, literals),
        "inputs": input_rows(spec, literals),
        "constraints": constraint_rows(spec),
        "gentle_gains": gentle_gains(spec),
        "steady_value": steady_value,
        "steady_gain": steady_gain,
        "parameter_values": model.parameter_values,
    }
    bodies = model_bodies(spec, model, jacobian, Emitter(literals, name))
    plant = {"substeps": _PLANT_SUBSTEPS * spec.substeps, "real": Literals("double").real}
    sources = {
        **runtime_files(name, *_SHARED),
        **_solver_sources(spec, model, build),
        f"include/{name}_config.h": render("mpc_config.h.j2", name, **context),
        "src/tables.h": render("tables.h.j2", name, **context),
        "src/weights.h": render("weights.h.j2", name, **context),
        "src/tuning.c": render("tuning.c.j2", name, **context),
        "src/model.c": render("model.c.j2", name, **(context | bodies)),
        "sil/plant_model.h": render(
            "plant_model.h.j2", name, spec=spec, **plant, **plant_bodies(spec)
        ),
    }
    return dict(sorted(sources.items()))


def self_test_sources(spec: Spec, build: Build, recording: Recording) -> Files:
    """The self-test, which can only be written once the controller has been run."""
    reals = Literals(build.precision).reals
    return {
        **runtime_files(spec.name, "self_test"),
        "src/recording.h": render("recording.h.j2", spec.name, recording=recording, reals=reals),
    }
