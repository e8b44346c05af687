"""The C of the solver for linear problems."""

from metampc.bundle.tuning import Tuning
from metampc.codegen.model.expressions import Expressions
from metampc.export import Build
from metampc.files.folders import Files
from metampc.spec.data import Spec


def linear_sources(spec: Spec, tuning: Tuning, model: Expressions, build: Build) -> Files | None:
    """None for a problem that the general solver has to take."""
    return None
