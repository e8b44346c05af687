"""The C that stands between the sensors and the controller."""

from metampc.bundle.tuning import Tuning
from metampc.codegen.templates import runtime_files
from metampc.export import Build
from metampc.files.folders import Files
from metampc.spec.data import Spec


def estimator_sources(spec: Spec, tuning: Tuning, build: Build) -> Files:
    """`spec` is the problem as it was written."""
    return runtime_files(spec.name, "estimator")
