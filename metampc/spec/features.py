"""The networks' inputs, by name and in order. All are in the problem's own units."""

from metampc.spec.data import Spec
from metampc.spec.givens import with_givens


def _state_features(spec: Spec, prefix: str) -> list[str]:
    return [
        prefix + form.format(state.name)
        for state in spec.states
        for form in (("sin({})", "cos({})") if state.angle else ("{}",))
    ]


def policy_features(spec: Spec) -> tuple[str, ...]:
    """The inputs of the recompute and horizon networks, as `policy.c` computes them.

    `solved.*` is as at the last solve and `age` the steps since. `error.*` is the state less the
    plan's (the steady state once the plan has run out), and `deviation` its largest element in
    scales. `preview.*` is the signal N_max steps ahead less the one that the plan ends with.

    spec: the finished problem, as in `Bundle.spec`.
    """
    signals = [signal.name for signal in with_givens(spec).signals]
    return (
        *_state_features(spec, "now."),
        *(f"now.{name}" for name in signals),
        *_state_features(spec, "solved."),
        *(f"solved.{name}" for name in signals),
        *(f"error.{state.name}" for state in spec.states),
        *(f"preview.{name}" for name in signals),
        "deviation",
        "stage_cost",
        "horizon",
        "age",
    )


def guess_features(spec: Spec) -> tuple[str, ...]:
    """The inputs of the guess network: a stage's state and signals. `policy_features` begins so."""
    signals = (f"now.{signal.name}" for signal in with_givens(spec).signals)
    return (*_state_features(spec, "now."), *signals)


def terminal_features(spec: Spec) -> tuple[str, ...]:
    """The inputs of the terminal network, whose squared outputs add to the terminal cost.

    `offset.*` is the plan's last state less the steady state (less zero where there is none).
    """
    offsets = [
        form.format(f"offset.{state.name}")
        for state in spec.states
        for form in (("sin({})", "1-cos({})") if state.angle else ("{}",))
    ]
    return (*offsets, *(f"end.{signal.name}" for signal in with_givens(spec).signals))
