"""What a problem file is written with."""

import inspect
import math
from dataclasses import replace
from typing import Any, Literal, TypeAlias

import casadi as ca
from numpy.typing import ArrayLike

from metampc import arguments as check
from metampc.arguments import AUTOMATIC, UNBOUNDED
from metampc.cnames import check_name
from metampc.errors import InputError
from metampc.problem.draft import Draft, Row
from metampc.problem.finishing import finish
from metampc.problem.lookup import Lookup, declare_table
from metampc.spec import limits
from metampc.spec.data import Guard, Input, Output, Parameter, Range, Signal, Spec, State
from metampc.spec.distributions import Value

Bounds = tuple[float | None, float | None]
Expression: TypeAlias = ca.SX | float


def _caller() -> str:
    """The file and line of the nearest call from outside this file."""
    frame = inspect.currentframe()
    while frame and frame.f_code.co_filename == __file__:
        frame = frame.f_back
    return f"{frame.f_code.co_filename}:{frame.f_lineno}" if frame else ""


def _scale(value: float | None, what: str) -> float:
    return AUTOMATIC if value is None else check.positive(value, f"{what}: scale")


def _tolerance(value: float | None, what: str) -> float:
    return AUTOMATIC if value is None else check.number(value, f"{what}: tolerance", 0)


def _steps(value: int | None, what: str) -> int:
    return 0 if value is None else check.whole(value, what, 1, 2**31 - 1)


def _valid(value: Bounds | None, what: str) -> Range | None:
    return None if value is None else check.interval(value, f"{what}: the ends of valid")


class Problem:
    """A plant, its model, its cost and its limits. Everything symbolic is a CasADi SX scalar.

    Args:
        name: The prefix of the generated C's names.
        dt: Seconds per step.
        horizon: The shortest and longest horizon, or the longest alone.
        episode_steps: The length of a simulated episode.
        description: Goes into the generated C as a comment.
        discount: Stage k of the MPC counts discount**k. The score is never discounted.
        substeps: Of the integrator, per `dt`; by default as many as the model needs.
        baseline_horizon: Of the classical MPC that results are compared with; by default the
            longest.
        compute_price: The score's charge per stage of each solve.
        violation_penalty: Its charge per step lost when a broken hard limit ends an episode.
        max_iterations: Of one solve.
        max_dropout: Rejected steps in a row that the plan bridges before the safe input applies.
        delay: Whole steps between a step returning an input and the plant getting it.
        offset_free: Estimate the constant disturbances that the sensors can tell apart, and move
            the targets for them.
    """

    def __init__(
        self,
        name: str,
        dt: float,
        horizon: int | tuple[int, int] = (1, 40),
        episode_steps: int = 150,
        *,
        description: str = "",
        discount: float = 1.0,
        substeps: int | None = None,
        baseline_horizon: int | None = None,
        compute_price: float = 0.01,
        violation_penalty: float = 10.0,
        max_iterations: int = 100,
        max_dropout: int = 5,
        delay: int = 0,
        offset_free: bool = False,
    ) -> None:
        ends = check.pair(horizon, "horizon") if isinstance(horizon, tuple | list) else (1, horizon)
        n_min, n_max = (check.whole(end, "horizon", 1, limits.MAX_HORIZON) for end in ends)
        if n_min > n_max:
            raise InputError(f"horizon ({n_min}, {n_max}) is crossed: the shortest comes first")
        baseline = n_max if baseline_horizon is None else baseline_horizon
        self._draft = Draft(
            name=check_name(name, "problem"),
            description=check.text(description, "description"),
            dt=check.positive(dt, "dt"),
            horizon=(n_min, n_max),
            baseline_horizon=check.whole(baseline, "baseline_horizon", n_min, n_max),
            episode_steps=check.whole(episode_steps, "episode_steps", 1, limits.MAX_EPISODE_STEPS),
            discount=check.positive(discount, "discount", 1),
            compute_price=check.number(compute_price, "compute_price", 0),
            violation_penalty=check.number(violation_penalty, "violation_penalty", 0),
            max_iterations=check.whole(max_iterations, "max_iterations", 1, limits.MAX_ITERATIONS),
            max_dropout=check.whole(max_dropout, "max_dropout", 0, limits.MAX_EPISODE_STEPS),
            guard=Guard(deviation=0.15, lookahead=5, max_age=max(n_max, 25)),
            delay=check.whole(delay, "delay", 0, limits.MAX_DELAY),
            offset_free=check.flag(offset_free, "offset_free"),
        )
        if substeps is not None:
            self._draft.substeps = check.whole(substeps, "substeps", 1, limits.MAX_SUBSTEPS)

    def state(
        self,
        name: str,
        initial: Value = 0.0,
        *,
        bounds: Bounds | None = None,
        soft_bounds: Bounds | None = None,
        soft_weight: float | None = None,
        angle: bool = False,
        scale: float | None = None,
        tolerance: float | None = None,
        valid: Bounds | None = None,
        process_noise: float = 0.0,
        measurement_noise: float = 0.0,
        push: Value = 0.0,
        push_every: int | None = None,
        description: str = "",
    ) -> ca.SX:
        """Declares the next state, and returns its symbol.

        Args:
            name: A C identifier.
            initial: Where an episode starts: a number, `Uniform` or `Normal`.
            bounds: Hard (lower, upper); None leaves a side open.
            soft_bounds: Cost the MPC `soft_weight` per unit of violation per step.
            soft_weight: The price of `soft_bounds`.
            angle: It is in radians, and whole turns make no difference.
            scale: The size of a typical excursion; worked out by default.
            tolerance: Breaking `bounds` by more ends a simulated episode; by default 1% of their
                scale.
            valid: Measurements outside this range are rejected; by default only absurd ones are.
            process_noise: The standard deviation of what the plant adds in each step.
            measurement_noise: The standard deviation of the measured state.
            push: A jolt that the plant adds now and then, unknown to the controller: a number,
                `Uniform` or `Normal`.
            push_every: The mean number of steps between pushes; by default a third of an episode.
            description: Goes into the generated C as a comment.
        """
        what = f"state {name!r}"
        state = State(
            name=name,
            description=check.text(description, f"{what}: description"),
            initial=check.drawn(initial, f"{what}: initial"),
            bounds=check.interval(bounds, f"{what}: bounds"),
            soft_bounds=check.interval(soft_bounds, f"{what}: soft_bounds"),
            angle=check.flag(angle, f"{what}: angle"),
            scale=_scale(scale, what),
            valid=_valid(valid, what),
            process_noise=check.number(process_noise, f"{what}: process_noise", 0),
            measurement_noise=check.number(measurement_noise, f"{what}: measurement_noise", 0),
            push=check.drawn(push, f"{what}: push"),
            push_every=_steps(push_every, f"{what}: push_every"),
        )
        if state.push_every and not state.push:
            raise InputError(f"{what}: push_every says how often it is pushed: give push too")
        if (soft_bounds is None) != (soft_weight is None):
            raise InputError(f"{what}: soft_bounds and soft_weight go together; give both")
        weight = (
            None if soft_weight is None else check.positive(soft_weight, f"{what}: soft_weight")
        )
        allowed = _tolerance(tolerance, what)
        symbol = self._declare(name, "state", len(self._draft.states), limits.MAX_STATES)
        for (low, high), soft in ((state.bounds, None), (state.soft_bounds, weight)):
            for bound, sign, relation in ((low, -1, ">="), (high, 1, "<=")):
                if math.isfinite(bound):
                    label = f"{name} {relation} {bound:g}" + (" (soft)" if soft else "")
                    g = symbol - bound if sign > 0 else bound - symbol
                    index = len(self._draft.states)
                    self._draft.rows.append(Row(label, g, soft, AUTOMATIC, allowed, index))
        self._draft.states.append(state)
        return symbol

    def input(
        self,
        name: str,
        *,
        bounds: Bounds | None = None,
        rate_bounds: Bounds | None = None,
        rate_weight: float = 0.0,
        scale: float | None = None,
        initial: float | None = None,
        safe: float | None = None,
        description: str = "",
    ) -> ca.SX:
        """Declares the next input, and returns its symbol.

        Args:
            name: A C identifier.
            bounds: Hard (lower, upper); None leaves a side open.
            rate_bounds: Hard (lower, upper) of the change from one step to the next.
            rate_weight: The MPC pays this times the squared change, per step.
            scale: The size of a typical move; worked out by default.
            initial: Counts as the previous input at an episode's start; by default the steady
                input.
            safe: Applies when nothing better is known; by default the steady input, or without one
                the value nearest 0.
            description: Goes into the generated C as a comment.
        """
        what = f"input {name!r}"
        ends = check.interval(bounds, f"{what}: bounds")
        rates = check.interval(rate_bounds, f"{what}: rate_bounds")
        if not rates[0] <= 0 <= rates[1]:
            raise InputError(
                f"{what}: rate_bounds ({rates[0]:g}, {rates[1]:g}) would never let it rest: "
                "they bound the change per step, so put 0 between them"
            )
        entry = Input(
            name=name,
            description=check.text(description, f"{what}: description"),
            bounds=ends,
            rate_weight=check.number(rate_weight, f"{what}: rate_weight", 0),
            scale=_scale(scale, what),
            initial=AUTOMATIC
            if initial is None
            else check.number(initial, f"{what}: initial", *ends),
            safe=AUTOMATIC if safe is None else check.number(safe, f"{what}: safe", *ends),
            rate_bounds=rates,
        )
        symbol = self._declare(name, "input", len(self._draft.inputs), limits.MAX_INPUTS)
        self._draft.inputs.append(entry)
        return symbol

    def signal(
        self,
        name: str,
        value: Value = 0.0,
        *,
        every: int | None = None,
        angle: bool = False,
        scale: float | None = None,
        valid: Bounds | None = None,
        description: str = "",
    ) -> ca.SX:
        """Declares the next reference or known disturbance, which the caller passes at each step.

        Args:
            name: A C identifier.
            value: What a simulation draws it from: a number, `Uniform` or `Normal`.
            every: Steps between draws; by default it holds for the episode.
            angle: Whole turns make no difference. One that the cost or a constraint compares with
                an angle is taken for an angle anyway.
            scale: The size of a typical change; worked out by default.
            valid: Values outside this range are rejected; by default only absurd ones are.
            description: Goes into the generated C as a comment.
        """
        what = f"signal {name!r}"
        entry = Signal(
            name=name,
            description=check.text(description, f"{what}: description"),
            value=check.drawn(value, f"{what}: value"),
            every=_steps(every, f"{what}: every"),
            scale=_scale(scale, what),
            valid=_valid(valid, what),
            angle=check.flag(angle, f"{what}: angle"),
        )
        symbol = self._declare(name, "signal", len(self._draft.signals), limits.MAX_SIGNALS)
        self._draft.signals.append(entry)
        return symbol

    def parameter(
        self,
        name: str,
        value: float,
        *,
        plant: Value | None = None,
        tunable: bool | tuple[float, float] = False,
        adjustable: bool = False,
        estimated: bool = False,
        drift: float | None = None,
        bounds: Bounds | None = None,
        scale: float | None = None,
        description: str = "",
    ) -> ca.SX:
        """Declares a number that the model, the cost or a constraint uses, and returns its symbol.

        Args:
            name: A C identifier.
            value: The nominal one, which the score always uses.
            plant: What the simulated plant has instead, drawn per episode.
            tunable: Training may change what the MPC believes: freely, or within (lower, upper).
            adjustable: Firmware may change it with `set_parameter`.
            estimated: The controller finds it while running.
            drift: Of an estimated one: the standard deviation of its change per step. A larger one
                is followed sooner, with more noise.
            bounds: The (lower, upper) that it keeps within, whoever changes it.
            scale: Of one that changes at run time: the size of a typical change.
            description: Goes into the generated C as a comment.
        """
        what = f"parameter {name!r}"
        ends = None if bounds is None else check.interval(bounds, f"{what}: bounds")
        ranged = isinstance(tunable, tuple | list)
        if ranged:
            if ends:
                raise InputError(f"{what} has two ranges: keep bounds, and write tunable=True")
            ends = check.interval(tunable, f"{what}: the ends of tunable")
        nominal = check.number(value, f"{what}: value", *(ends or UNBOUNDED))
        entry = Parameter(
            name=name,
            description=check.text(description, f"{what}: description"),
            value=nominal,
            plant=nominal if plant is None else check.drawn(plant, f"{what}: plant"),
            tunable=ranged or check.flag(tunable, f"{what}: tunable"),
            limits=ends,
            adjustable=check.flag(adjustable, f"{what}: adjustable"),
            estimated=check.flag(estimated, f"{what}: estimated"),
        )
        if entry.tunable:
            for end in ends or ():
                check.number(end, f"{what}: each end of a tunable range")
        if entry.estimated:
            change = 0.0 if drift is None else check.positive(drift, f"{what}: drift")
            entry = replace(entry, drift=change)
        elif drift is not None:
            raise InputError(f"{what}: drift is for an estimated one: add estimated=True")
        if entry.adjustable or entry.estimated:
            if entry.tunable:
                raise InputError(f"{what} changes at run time, so it cannot be tunable as well")
            entry = replace(entry, scale=_scale(scale, what))
        count = len(self._draft.parameters)
        symbol = self._declare(name, "parameter", count, limits.MAX_PARAMETERS)
        self._draft.parameters.append(entry)
        return symbol

    def table(
        self, name: str, grid: ArrayLike, values: ArrayLike, *, method: str = "linear"
    ) -> Lookup:
        """Declares a look-up table, and returns the function that reads it. It holds at its ends.

        Args:
            name: What messages call it.
            grid: The points of its argument, or a pair of such lists for two arguments.
            values: One for each point; for two arguments, a row for each point of the first.
            method: "linear", or "cubic" for a smooth one.
        """
        return declare_table(check_name(name, "table"), grid, values, method)

    def output(
        self,
        name: str,
        expression: Expression,
        *,
        noise: float | None = None,
        angle: bool = False,
        scale: float | None = None,
        description: str = "",
    ) -> None:
        """Declares the next sensor, whose readings `step_measured` takes.

        Args:
            name: A C identifier. It may be that of a state.
            expression: What it reads. An input in it is the one that the plant had last.
            noise: A reading's standard deviation; by default there is none in simulation, and the
                estimator assumes a little.
            angle: Whole turns make no difference. One that reads an angle is taken for one anyway.
            scale: The size of a typical excursion; worked out by default.
            description: Goes into the generated C as a comment.
        """
        what = f"output {check_name(name, 'output')!r}"
        draft = self._draft
        if any(output.name == name for output in draft.outputs):
            raise InputError(f"{what} is declared twice: give each its own name")
        if len(draft.outputs) >= limits.MAX_OUTPUTS:
            raise InputError(f"{what} is one too many: the limit is {limits.MAX_OUTPUTS}")
        reading = draft.scalar(expression, what)
        if not draft.uses(reading, ("state", "parameter")):
            raise InputError(f"{what} uses no state, so it tells the controller nothing")
        entry = Output(
            name=name,
            description=check.text(description, f"{what}: description"),
            noise=0.0 if noise is None else check.number(noise, f"{what}: noise", 0),
            scale=0.0 if scale is None else _scale(scale, what),
            angle=check.flag(angle, f"{what}: angle"),
        )
        draft.outputs.append(entry)
        draft.readings.append(reading)
        draft.places[what] = _caller()

    def ode(self, /, **derivatives: Expression) -> None:
        """Gives derivatives in time. Several calls, of `discrete` too, add up to the whole model.

        Args:
            derivatives: Each state's, by its name.
        """
        self._set_dynamics(derivatives, continuous=True)

    def discrete(self, /, **next_states: Expression) -> None:
        """Gives values one step later. Several calls, of `ode` too, add up to the whole model.

        Args:
            next_states: Each state's, by its name.
        """
        self._set_dynamics(next_states, continuous=False)

    def cost(self, stage: Expression, terminal: Expression | Literal["lqr"] = 0.0) -> None:
        """Sets the cost. Terms written as `weight * error**2` are treated by Gauss-Newton.

        Args:
            stage: Per step. With the horizon N, it covers the plan's states and inputs 0 to N - 1.
            terminal: Of state N: an expression, or "lqr" for the steady state's cost to go.
        """
        if self._draft.stage_cost is not None:
            raise InputError("cost is given twice: add the terms up and give it once")
        stage = self._draft.scalar(stage, "the stage cost")
        if isinstance(terminal, str):
            if terminal != "lqr":
                raise InputError(f'the terminal cost must be an expression or "lqr": {terminal!r}')
            self._draft.terminal_lqr, terminal = True, 0.0
        self._draft.terminal_cost = self._draft.scalar(terminal, "the terminal cost", ("input",))
        self._draft.stage_cost = stage
        self._draft.places["the cost"] = _caller()

    def constraint(
        self,
        name: str,
        inequality: ca.SX,
        *,
        terminal: bool = False,
        soft_weight: float | None = None,
        scale: float | None = None,
        tolerance: float | None = None,
    ) -> None:
        """Adds a limit.

        Args:
            name: What messages call it.
            inequality: `a <= b` or `a >= b`; with `terminal`, `a == b` too.
            terminal: It holds for the plan's last state alone.
            soft_weight: Makes it soft, at this cost per unit of violation per step.
            scale: How far a - b typically moves; worked out by default.
            tolerance: Breaking a hard one by more ends a simulated episode; by default 1% of the
                scale.
        """
        what = f"constraint {check_name(name, 'constraint')!r}"
        if any(row.name == name for row in self._draft.rows):
            raise InputError(f"{what} is declared twice: give each its own name")
        if len(self._draft.rows) >= limits.MAX_CONSTRAINTS:
            raise InputError(f"{what} is one too many: the limit is {limits.MAX_CONSTRAINTS}")
        last = check.flag(terminal, f"{what}: terminal")
        condition = self._draft.scalar(inequality, what, ("input",) if last else ())
        if not self._draft.uses(condition, ("state", "input")):
            raise InputError(f"{what} is true or false whatever the states and inputs are")
        equality = condition.op() == ca.OP_EQ
        if condition.op() not in (ca.OP_LE, ca.OP_LT) and not (equality and last):
            hint = ". An equality needs terminal=True" if equality else ""
            raise InputError(f"{what} must be one inequality, such as g <= 0 or x >= 1{hint}")
        weight = (
            None if soft_weight is None else check.positive(soft_weight, f"{what}: soft_weight")
        )
        sides = [condition.dep(0), condition.dep(1)]
        if not equality and (sides[0].is_minus_inf() or sides[1].is_inf()):
            return  # an open end, as with bounds
        g = sides[0] - sides[1]
        row = Row(name, g, weight, _scale(scale, what), _tolerance(tolerance, what), terminal=last)
        self._draft.rows += [row, replace(row, g=-g)] if equality else [row]
        self._draft.places[what] = _caller()

    def steady_state(self, /, **values: Expression) -> None:
        """Names states and inputs at the steady state. The rest is solved for.

        Args:
            values: By name: numbers, or expressions in signals and parameters.
        """
        for name, value in values.items():
            if self._draft.kinds.get(name) not in ("state", "input"):
                raise InputError(f"steady_state names {name!r}, which is no state or input")
            what = f"the steady value of {name!r}"
            self._draft.pinned[name] = self._draft.scalar(value, what, ("state", "input"))
            self._draft.places[what] = _caller()

    def guard(
        self,
        *,
        deviation: float | None = None,
        lookahead: int | None = None,
        max_age: int | None = None,
    ) -> None:
        """Sets when the MPC solves although the learned trigger would not.

        Args:
            deviation: A state is this many scales off the plan (0.15).
            lookahead: The LQR would break a hard limit within this many steps (5; 0 turns it off).
            max_age: The plan is this many steps old (the longest horizon, and at least 25).
        """
        changes: dict[str, Any] = {}
        if deviation is not None:
            changes["deviation"] = check.positive(deviation, "guard: deviation")
        if lookahead is not None:
            changes["lookahead"] = check.whole(lookahead, "guard: lookahead", 0, limits.MAX_HORIZON)
        if max_age is not None:
            changes["max_age"] = check.whole(max_age, "guard: max_age", 1, 2**31 - 1)
        self._draft.guard = replace(self._draft.guard, **changes)

    def finish(self) -> Spec:
        """Checks the whole, and works out scales, substeps and the steady state."""
        return finish(self._draft)

    def _declare(self, name: str, kind: str, count: int, limit: int) -> ca.SX:
        check_name(name, kind)
        if kind in ("state", "signal") and name.lower() in ("episode", "step"):
            raise InputError(f"{kind} name {name!r} is a column of scenario files: choose another")
        if name in self._draft.kinds:
            raise InputError(f"the name {name!r} is used twice: it is a {self._draft.kinds[name]}")
        if count >= limit:
            raise InputError(f"{kind} {name!r} is one too many: the limit is {limit} {kind}s")
        self._draft.kinds[name] = kind
        self._draft.symbols[name] = ca.SX.sym(name)
        self._draft.places[f"{kind} {name!r}"] = _caller()
        return self._draft.symbols[name]

    def _set_dynamics(self, expressions: dict[str, Expression], continuous: bool) -> None:
        draft = self._draft
        for name, expression in expressions.items():
            what = f"the dynamics of {name!r}"
            if draft.kinds.get(name) != "state":
                raise InputError(f"dynamics are given for {name!r}, which is not a declared state")
            if name in draft.dynamics:
                raise InputError(f"{what} are given twice")
            draft.dynamics[name] = draft.scalar(expression, what)
            draft.places[what] = _caller()
            if not continuous:
                draft.discrete.add(name)
