"""What training changed, as rows of a table."""

from collections.abc import Iterator

import numpy as np

from metampc.bundle.network import Network
from metampc.bundle.tuning import Tuning, classical_tuning
from metampc.report.canvas import plain
from metampc.spec.data import Spec
from metampc.studies.tables import Row

HEADS = ("Classical MPC", "This controller")


def changed_rows(spec: Spec, tuning: Tuning) -> list[Row]:
    """Under `HEADS`. What is as the classical MPC has it is left out."""
    before, after = (dict(_described(spec, t)) for t in (_classical(spec), tuning))
    return [
        Row(plain(label, 60), (before[label], value))
        for label, value in after.items()
        if value != before[label]
    ]


def _classical(spec: Spec) -> Tuning:
    return classical_tuning(spec, spec.baseline_horizon)


def _network(network: Network | None) -> str:
    if network is None:
        return "none"
    return f"a network of {len(network.flat())} numbers"


def _fixed_in(network: Network | None) -> tuple[float, float] | None:
    """The slope and bias of a network that reads nothing but the age, which is its last feature."""
    if network is None or len(network.layers) > 1 or network.layers[0].weight[0, :-1].any():
        return None
    return float(network.layers[0].weight[0, -1]), float(network.layers[0].bias[0])


def _when(tuning: Tuning) -> str:
    if tuning.every:
        return "every step" if tuning.every == 1 else f"every {tuning.every} steps"
    slope, bias = _fixed_in(tuning.recompute_network) or (0, 0)
    if slope > 0:
        return f"every {max(np.ceil(-bias / slope), 1):g} steps, with the guard"
    return _network(tuning.recompute_network)


def _how_far(tuning: Tuning) -> str:
    if tuning.horizon:
        return str(tuning.horizon)
    line = _fixed_in(tuning.horizon_network)
    return f"{line[1]:.0f}" if line and not line[0] else _network(tuning.horizon_network)


def _described(spec: Spec, tuning: Tuning) -> Iterator[tuple[str, str]]:
    yield "Budget, in instructions", f"{tuning.budget:,}" if tuning.budget else "none"
    yield "First plan", "before the loop" if tuning.prepared else "in the loop"
    yield "When it solves", _when(tuning)
    yield "Horizon", _how_far(tuning)
    yield "Terminal value", _network(tuning.terminal_network)
    yield "First guess", _network(tuning.guess_network)
    for parameter, value in zip(spec.parameters, tuning.parameters, strict=True):
        yield f"Parameter {parameter.name}", f"{value:.4g}"
    for entry, weight in zip(spec.inputs, tuning.rate_weights, strict=True):
        yield f"Rate weight of {entry.name}", f"{weight:.4g}"
    names = [state.name for state in spec.states] + [entry.name for entry in spec.inputs]
    for name, weight in zip(names, [*np.diag(tuning.q), *np.diag(tuning.r)], strict=True):
        yield f"LQR weight of {name}", f"{weight:.4g}"
    for label, factor in zip(("process noise", "drift"), tuning.filter_noise, strict=True):
        yield f"Factor on the estimator's {label}", f"{factor:.3g}"
