"""The C that stands between the sensors and the controller."""

from metampc.bundle.tuning import Tuning
from metampc.codegen.estimator.functions import estimator_bodies, sensor_body
from metampc.codegen.estimator.tables import (
    factored_noise,
    live_rows,
    sensor_curvature,
    sensor_rows,
    unknown_rows,
)
from metampc.codegen.model.emitter import Emitter
from metampc.codegen.model.literals import Literals
from metampc.codegen.templates import render, runtime_source
from metampc.export import Build
from metampc.files.folders import Files
from metampc.spec.data import Spec
from metampc.spec.givens import has_filter, live_parameters


def patience(spec: Spec) -> int:
    """Steps without a reading, after which `step_measured` no longer trusts the model alone."""
    return max(4 * spec.max_dropout, spec.n_max)


def _runtime_files(spec: Spec) -> list[str]:
    """Only those that the problem has a use for."""
    filtered, live = has_filter(spec), bool(live_parameters(spec))
    wanted = {
        ("entry.c", "estimator.h"): True,
        ("undeclared.c",): not (spec.outputs and live),
        ("estimator.c",): filtered or live or spec.delay > 0,
        ("view.c",): filtered or spec.delay > 0,
        ("filter.c", "filter.h", "correction.c", "covariance.c", "covariance.h"): filtered,
    }
    return [file for files, used in wanted.items() if used for file in files]


def estimator_sources(spec: Spec, tuning: Tuning, build: Build) -> Files:
    """`spec` is the problem as it was written."""
    name, literals, filtered = spec.name, Literals(build.precision), has_filter(spec)
    sources = {f"src/{f}": runtime_source(f"estimator/{f}", name) for f in _runtime_files(spec)}

    def generate(template: str, **context: object) -> bytes:
        return render(f"estimator/{template}.j2", name, spec=spec, **context)

    live = live_parameters(spec)
    sources[f"include/{name}_estimator_state.h"] = generate(
        "mpc_estimator_state.h",
        build=build,
        live=live,
        has_filter=filtered,
        estimated=sum(entry.estimated for entry in live),
    )
    if "src/estimator.c" in sources:
        sources["src/estimator_model.h"] = generate(
            "estimator_model.h",
            reals=literals.reals,
            live=live_rows(spec),
            slopes=[entry for entry in live if entry.slope_of >= 0],
            patience=patience(spec),
            unknowns=unknown_rows(spec) if filtered else (),
            sensors=sensor_rows(spec, literals) if filtered else (),
            process_noise=factored_noise(spec) if filtered else (),
            curvature=sensor_curvature(spec),
            noise_factors=[factor**2 for factor in tuning.filter_noise],
        )
    if filtered:
        bodies = estimator_bodies(spec, tuning, build.training, Emitter(literals, name))
        sources["src/estimator_model.c"] = generate("estimator_model.c", **bodies)
    if spec.outputs:
        sources["sil/plant_sensors.h"] = generate("plant_sensors.h", values=sensor_body(spec))
    return sources
