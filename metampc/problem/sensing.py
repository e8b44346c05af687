"""What a problem's sensors can tell."""

from metampc.spec.data import Spec


def with_sensing(spec: Spec) -> Spec:
    """The finished problem, with what its estimator needs."""
    return spec
