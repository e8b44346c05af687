"""Why a simulated episode ended early."""

from metampc.spec.data import Spec


def causes(spec: Spec) -> tuple[str, ...]:
    """In words. `Runs.cause` is 1 + an index into these, as `plant.c` counts them."""
    return (
        *(row.name for row in spec.constraints),
        *(f"the rate bound of {entry.name}" for entry in spec.inputs),
        *(f"the state {state.name} is not finite" for state in spec.states),
        "the cost is not finite",
    )


def is_limit(spec: Spec, cause: int) -> bool:
    """Whether this `Runs.cause` is a broken limit, as opposed to a plant that has diverged."""
    return 0 < cause <= len(spec.constraints) + spec.nu
