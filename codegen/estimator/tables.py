"""The rows of the tables in estimator_model.h."""

import math

import casadi as ca
import numpy as np

from metampc.arrays import Floats
from metampc.codegen.model.literals import Literals
from metampc.codegen.model.rows import TableRow
from metampc.problem.sensed_model import ABSURD, parameter_range, sampled
from metampc.problem.sensed_noise import process_noise
from metampc.spec.data import Output, Spec
from metampc.spec.distributions import mean, spread
from metampc.spec.edges import softened
from metampc.spec.givens import live_parameters
from metampc.spec.symbolic import symbols

_ABSURD_ANGLE = 2.0**18
_LEAST_SPREAD = 0.1
"""Of an initial state, in scales. A real plant never starts just where its problem says."""
_LARGEST_VARIANCE = 1e6
_UNDECLARED_NOISE, _LEAST_NOISE = 1e-3, 1e-5
_LEEWAY = {"declared": 0.02, "undeclared": 0.05}
"""All in the sensor's scales."""


def live_rows(spec: Spec) -> list[TableRow]:
    inputs = range(spec.nx, spec.nx + spec.nu)
    return [
        TableRow(
            entry.name,
            (int(entry.adjustable), int(entry.slope_of >= 0 and entry.slope_of not in inputs)),
            (entry.value, *parameter_range(spec, entry)),
        )
        for entry in live_parameters(spec)
    ]


def _readings(spec: Spec, turned: int = -1) -> Floats:
    """(points, NY), with one state a whole turn further on."""
    assert spec.output_values is not None
    turn = math.tau * (np.arange(spec.nx) == turned)
    values, p = spec.output_values, spec.nominal_parameters
    return np.array([values(x + turn, u, s, p).full().ravel() for x, u, s in sampled(spec).points])


def _counts_turns(spec: Spec, state: int) -> bool:
    if not spec.outputs:
        return False
    change = _readings(spec, state) - _readings(spec)
    change -= math.tau * np.round(change / math.tau) * [entry.angle for entry in spec.outputs]
    return bool((abs(change) > [1e-6 * entry.scale for entry in spec.outputs]).any())


def _aliases(spec: Spec, angle: int) -> bool:
    """Whether its speed is a state that no sensor reads, and is far from half a turn per step."""
    found = sampled(spec)
    pace = abs(found.by_state[:, angle]).max(axis=0) * (np.arange(spec.nx) != angle)
    speed, slow = int(np.argmax(pace)), 0 < pace.sum() * spec.states[angle].scale < math.pi / 2
    return bool(slow and not found.readings_by_state[..., speed].any())


def unknown_rows(spec: Spec) -> list[TableRow]:
    rows = []
    for index, state in enumerate(spec.states):
        turns = state.angle and not _counts_turns(spec, index)
        variance = max(spread(state.initial) / state.scale, _LEAST_SPREAD) ** 2
        numbers = (mean(state.initial), state.scale, variance, _LARGEST_VARIANCE)
        rows.append(
            TableRow(state.name, (-1, int(turns), int(turns and _aliases(spec, index))), numbers)
        )
    for place, entry in enumerate(live_parameters(spec)):
        if entry.estimated:
            # Without excitation the variance would grow, and the estimate jump when it comes.
            ceiling = max(2, 20 * entry.drift / entry.scale) ** 2
            rows.append(TableRow(entry.name, (place, 0, 0), (entry.value, entry.scale, 1, ceiling)))
    return rows


def _sensor(entry: Output, centre: float, literals: Literals) -> TableRow:
    rounding = float(
        np.finfo(np.float32 if literals.precision == "float" else float).eps * abs(centre)
    )
    noise = max(entry.noise, rounding) / entry.scale
    noise = max(noise, _LEAST_NOISE if entry.noise else _UNDECLARED_NOISE)
    leeway = _LEEWAY["declared" if entry.noise else "undeclared"]
    reach = _ABSURD_ANGLE if entry.angle else ABSURD * max(1.0, entry.scale, abs(centre))
    return TableRow(
        entry.name, (int(entry.angle),), (1 / entry.scale, noise**2, leeway, centre, reach)
    )


def sensor_rows(spec: Spec, literals: Literals) -> list[TableRow]:
    """The outputs, then the states where parameters are learned from them."""
    sensors = list(spec.outputs)
    centres = np.nan_to_num(_readings(spec)[0]).tolist() if sensors else []
    if any(entry.estimated for entry in spec.parameters):
        sensors += [Output(e.name, "", e.measurement_noise, e.scale, e.angle) for e in spec.states]
        centres += sampled(spec).points[0][0].tolist()
    return [_sensor(*pair, literals) for pair in zip(sensors, centres, strict=True)]


def sensor_curvature(spec: Spec) -> Floats:
    """(NY, unknowns): the typical length of each row of each output's Hessian, in scales."""
    sensors = softened(spec).output_values
    if sensors is None:
        return np.zeros((0, 0))
    (x, u, s), p = symbols(spec), ca.SX.sym("p", len(spec.parameters))
    estimated = [i for i, entry in enumerate(spec.parameters) if entry.estimated]
    z = ca.vertcat(x, *(p[i] for i in estimated))
    sizes = [state.scale for state in spec.states] + [spec.parameters[i].scale for i in estimated]
    rows = []
    for entry, y in zip(spec.outputs, ca.vertsplit(sensors(x, u, s, p)), strict=True):
        hessian = ca.Function("f", [x, u, s, p], [ca.hessian(y, z)[0]])
        found = [hessian(*point, spec.nominal_parameters).full() for point in sampled(spec).points]
        lengths = np.linalg.norm(np.array(found) * np.outer(sizes, sizes), axis=2)
        rows.append(np.quantile(np.nan_to_num(lengths, posinf=0), 0.75, axis=0) / entry.scale)
    return np.array(rows)


def factored_noise(spec: Spec) -> Floats:
    """Q = U D U' of the unknowns, laid out as a mpc_covariance_t."""
    drifts = [entry.drift / entry.scale for entry in spec.parameters if entry.estimated]
    packed = np.diag(np.append(np.zeros(spec.nx), drifts) ** 2)
    root = np.linalg.cholesky(process_noise(spec)[::-1, ::-1])[::-1, ::-1]
    packed[: spec.nx, : spec.nx] = np.triu(root / np.diag(root), 1) + np.diag(np.diag(root) ** 2)
    return packed
