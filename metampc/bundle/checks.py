"""What must hold of a stored problem and tuning before their names and sizes go into C."""

import math
from collections import Counter

import numpy as np

from metampc.bundle.tuning import Tuning
from metampc.cnames import check_name
from metampc.errors import InputError
from metampc.spec import limits
from metampc.spec.data import UNBOUNDED, Input, Parameter, Signal, Spec, State
from metampc.spec.features import guess_features, policy_features, terminal_features
from metampc.spec.givens import live_parameters
from metampc.spec.graph import Graph


def _require(condition: object, message: str) -> None:
    if not condition:
        raise InputError(message)


def check_spec(spec: Spec) -> None:
    """Refuses a problem that `Problem.finish` could not have made."""
    _check_names(spec)
    _check_sizes(spec)
    _check_numbers(spec)
    x, u, s, p = spec.nx, spec.nu, spec.ns, len(spec.parameters)
    _check_graph("dynamics", spec.dynamics, (x, u, s, p), (x,))
    _check_graph("stage_cost", spec.stage_cost, (x, u, s, p), (1,))
    _check_graph("terminal_cost", spec.terminal_cost, (x, s, p), (1,))
    _check_graph(
        "constraint_values", spec.constraint_values, (x, u, s, p), (len(spec.constraints),)
    )
    _require(bool(spec.outputs) == bool(spec.output_values), "the outputs have no expressions")
    if spec.output_values:
        _check_graph("output_values", spec.output_values, (x, u, s, p), (len(spec.outputs),))
    if steady := spec.steady:
        s += len(live_parameters(spec))
        w = sum(map(len, steady.guess.outputs))
        _require((len(steady.x), len(steady.u)) == (x, u), "the steady state has the wrong size")
        _require(np.isfinite(steady.x + steady.u).all(), "the steady state is not finite")
        _check_graph("steady.guess", steady.guess, (s,), (w,))
        _check_graph("steady.point", steady.point, (w, s), (x, u))
        _check_graph("steady.residual", steady.residual, (w, s), (w,))
        _require(steady.aim or not steady.rough, "a rough steady state has no aim")
        if steady.aim:
            named = sum(map(len, steady.aim.outputs[1:2]))
            _check_graph("steady.aim", steady.aim, (x + u, s), (1, named))


def check_tuning(spec: Spec, tuning: Tuning) -> None:
    """Refuses a tuning that does not fit the problem, or that leaves a choice to no network."""
    _require(len(tuning.parameters) == len(spec.parameters), "the parameters do not fit")
    _require(len(tuning.rate_weights) == spec.nu, "the rate weights do not fit")
    _require(np.shape(tuning.q) == (spec.nx, spec.nx), f"Q must be {spec.nx} by {spec.nx}")
    _require(np.shape(tuning.r) == (spec.nu, spec.nu), f"R must be {spec.nu} by {spec.nu}")
    numbers = (*tuning.parameters, *tuning.rate_weights, *np.ravel(tuning.q), *np.ravel(tuning.r))
    _require(all(map(math.isfinite, numbers)), "the tuning holds a number that is not finite")
    _require(0 <= tuning.every < 2**31, f"every is {tuning.every}, which is out of range")
    _require(0 <= tuning.horizon <= spec.n_max, f"horizon {tuning.horizon} is out of range")
    _require(0 <= tuning.budget <= limits.MAX_BUDGET, f"budget {tuning.budget} is out of range")
    _require(all(0 < n < math.inf for n in tuning.filter_noise), "filter_noise must be positive")
    _require(tuning.every or tuning.recompute_network, "every is 0 without a recompute network")
    _require(tuning.horizon or tuning.horizon_network, "horizon is 0 without a horizon network")
    features = len(policy_features(spec))
    for network in filter(None, (tuning.recompute_network, tuning.horizon_network)):
        fits = (network.inputs, network.outputs) == (features, 1)
        _require(fits, f"a policy network must have {features} inputs and one output")
    if terminal := tuning.terminal_network:
        features = len(terminal_features(spec))
        _require(terminal.inputs == features, f"the terminal network must have {features} inputs")
    if guess := tuning.guess_network:
        features, width = len(guess_features(spec)), len(guess.layers[0].bias)
        shape = [(len(layer.bias), layer.activation) for layer in guess.layers]
        wanted = [(width, "relu"), (width, "relu"), (spec.nu, "identity")]
        _require(
            guess.inputs == features and shape == wanted,
            f"the guess network must take {features} inputs through two ReLU layers of one width "
            f"to {spec.nu} outputs",
        )


def _check_names(spec: Spec) -> None:
    check_name(spec.name, "problem")
    groups: dict[str, tuple[State | Input | Signal | Parameter, ...]] = {
        "state": spec.states,
        "input": spec.inputs,
        "signal": spec.signals,
        "parameter": spec.parameters,
    }
    names = Counter[str]()
    for what, group in groups.items():
        for entry in group:
            check_name(entry.name, what)
            names[entry.name] += 1
    for output in spec.outputs:  # a sensor may have the name of the state that it reads
        names[f"output {check_name(output.name, 'output')}"] += 1
    for name, count in names.items():
        _require(count == 1, f"the name '{name}' is used twice")


def _check_sizes(spec: Spec) -> None:
    added = 3 * spec.nx + spec.nu  # disturbances, and the slopes that centre the cost
    sizes = (
        ("the number of states", spec.nx, 1, limits.MAX_STATES),
        ("the number of inputs", spec.nu, 1, limits.MAX_INPUTS),
        ("the number of signals", spec.ns, 0, limits.MAX_SIGNALS),
        ("the number of parameters", len(spec.parameters), 0, limits.MAX_PARAMETERS + added),
        ("the number of outputs", len(spec.outputs), 0, limits.MAX_OUTPUTS),
        ("push_every", min((e.push_every for e in spec.states), default=0), 0, 2**31 - 1),
        ("delay", spec.delay, 0, limits.MAX_DELAY),
        ("newton_steps", spec.newton_steps, 1, limits.MAX_NEWTON_STEPS),
        ("the horizon", spec.n_max, 1, limits.MAX_HORIZON),
        ("episode_steps", spec.episode_steps, 1, limits.MAX_EPISODE_STEPS),
        ("substeps", spec.substeps, 0, limits.MAX_SUBSTEPS),
        ("max_iterations", spec.max_iterations, 1, limits.MAX_ITERATIONS),
        ("max_dropout", spec.max_dropout, 0, limits.MAX_EPISODE_STEPS),
        ("guard.lookahead", spec.guard.lookahead, 0, limits.MAX_HORIZON),
    )
    for what, size, low, high in sizes:
        _require(low <= size <= high, f"{what} is {size}, beyond the limits {low} and {high}")


def _check_numbers(spec: Spec) -> None:
    shortest, longest = spec.horizon
    _require(1 <= shortest <= spec.baseline_horizon <= longest, "the horizons are out of order")
    scales = [entry.scale for group in (spec.states, spec.inputs, spec.signals) for entry in group]
    numbers = (spec.dt, spec.discount, spec.cost_scale, *scales)
    _require(all(0 < n < math.inf for n in numbers), "dt, discount and scales must be positive")
    for entry in spec.states + spec.inputs:
        _require(entry.bounds[0] <= entry.bounds[1], f"the bounds of '{entry.name}' are crossed")
    for input_ in spec.inputs:
        low, high = input_.rate_bounds
        _require(low <= 0 <= high, f"the rate bounds of '{input_.name}' leave out 0")
    for output in spec.outputs:
        sound = 0 <= output.noise < math.inf and 0 < output.scale < math.inf
        _require(sound, f"the noise or scale of output '{output.name}' is out of range")
    for parameter in live_parameters(spec):
        low, high = parameter.limits or UNBOUNDED
        sound = 0 < parameter.scale < math.inf and 0 <= parameter.drift < math.inf
        sound &= low <= parameter.value <= high and parameter.slope_of < 2 * spec.nx + spec.nu
        _require(sound, f"a number of parameter '{parameter.name}' is out of range")
    for row in spec.constraints:
        _require(0 < row.scale < math.inf, f"the scale of limit '{row.name}' must be positive")
        sound = not (row.terminal and row.uses_input) and (row.uses_input or not row.inputs_only)
        _require(sound, f"the kind of limit '{row.name}' contradicts itself")
    mixed = spec.stiff or any(state.discrete for state in spec.states)
    _require(spec.substeps or not mixed, "a stiff or mixed model must have substeps")


def _check_graph(
    name: str, graph: Graph, inputs: tuple[int, ...], outputs: tuple[int, ...]
) -> None:
    fits = graph.inputs == inputs and tuple(map(len, graph.outputs)) == outputs
    _require(fits, f"{name} does not fit the numbers of states, inputs, signals and parameters")
