"""The steady state's place in a problem that is being finished."""

from dataclasses import replace

import casadi as ca
import numpy as np

from metampc.arguments import given
from metampc.errors import InputError
from metampc.problem.draft import Draft
from metampc.problem.steady.finding import find_steady_state
from metampc.problem.steady.posing import Pins
from metampc.problem.steady.reach import as_needed, reach_note, reach_of
from metampc.problem.steady.schedule import given_ranges, needs_schedule
from metampc.problem.steady.terminal import lqr_terminal
from metampc.spec.data import Spec
from metampc.spec.equilibria import MISSED
from metampc.spec.givens import live_parameters, with_givens
from metampc.spec.graph import Graph
from metampc.spec.lqr import initial_weights, steady_regulator
from metampc.spec.symbolic import mean_signals, symbols

_AFTERWARDS = "The controller therefore solves again whenever its plan runs out."


def _pins(draft: Draft, seen: Spec) -> Pins:
    names = [entry.name for entry in seen.states + seen.inputs]

    def pins(s: ca.SX) -> dict[int, ca.SX]:
        givens = {signal.name: s[i] for i, signal in enumerate(seen.signals)}
        known = ca.vertcat(
            ca.SX(0, 1),
            *(givens[e.name] for e in draft.signals),
            *(givens.get(e.name, e.value) for e in draft.parameters),
        )
        free = draft.vector("signal", "parameter")
        return {names.index(n): ca.substitute(v, free, known) for n, v in draft.pinned.items()}

    return pins


def _without(spec: Spec, reason: str) -> Spec:
    notes = (note for note in spec.notes if not note.endswith(_AFTERWARDS))
    return replace(spec, steady=None, notes=(*notes, f"{reason}. {_AFTERWARDS}"))


def with_steady_state(draft: Draft, seen: Spec, checked: bool) -> Spec:
    """Of a problem whose signals are all its givens. If `checked`, an LQR must stabilise it."""
    pins, entries = _pins(draft, seen), seen.states + seen.inputs
    for index, value in pins(ca.SX(mean_signals(seen))).items():
        if not np.isfinite(float(ca.evalf(value))):
            thing = f"the steady value of {entries[index].name!r}"
            raise draft.error(thing, f"{thing} is NaN or infinite at the signals' means")
    steady = find_steady_state(seen, pins)
    if isinstance(steady, str):
        return _without(seen, f"There is no steady state: {steady}")
    inputs = tuple(
        replace(entry, initial=given(declared.initial, np.clip(value, *entry.bounds)))
        for declared, entry, value in zip(draft.inputs, seen.inputs, steady.u, strict=True)
    )
    notes = tuple(note for note in seen.notes if not note.endswith(_AFTERWARDS))
    seen = replace(seen, steady=steady, inputs=inputs, notes=notes)
    if checked and not (regulator := steady_regulator(seen, *initial_weights(seen))).solution():
        name = seen.states[regulator.stuck_state()].name
        reason = f"The steady state cannot be stabilised: the inputs have no hold on state {name}"
        return _without(seen, reason)
    return seen


def _with_terminal(spec: Spec, value: ca.Function) -> Spec:
    """`value` is a function of x and the givens."""
    x, _, s = symbols(spec)
    p = ca.SX.sym("p", len(spec.parameters))
    givens = ca.vertcat(s, *(p[spec.parameters.index(e)] for e in live_parameters(spec)))
    return replace(spec, terminal_cost=Graph.of([x, s, p], [value(x, givens)]))


def _with_safe_inputs(spec: Spec, resting: tuple[float, ...]) -> Spec:
    inputs = tuple(
        replace(entry, safe=given(entry.safe, np.clip(value, *entry.bounds)))
        for entry, value in zip(spec.inputs, resting, strict=True)
    )
    return replace(spec, inputs=inputs)


def with_target(draft: Draft, spec: Spec, aimed: Spec | None) -> Spec:
    """Adds all that goes with the steady state to a problem as it was written.

    `aimed` is the same problem with the cost that chooses the steady state, if that is another.
    """
    if spec.steady and aimed:
        added = with_givens(replace(aimed, steady=None)).ns - spec.steady.guess.inputs[0]
        seen = with_givens(replace(aimed, steady=spec.steady.with_more_givens(added)))
        seen = with_steady_state(draft, seen, checked=True)
        spec = replace(spec, steady=seen.steady, notes=seen.notes)
    else:
        seen = with_givens(spec)
    if seen.steady is None:
        if draft.terminal_lqr:
            reason = next(note for note in spec.notes if note.endswith(_AFTERWARDS))
            complaint = f'terminal="lqr" needs a steady state. {reason.removesuffix(_AFTERWARDS)}'
            raise draft.error("the cost", complaint + "Write the terminal cost out instead")
        return _with_safe_inputs(spec, (0.0,) * spec.nu)

    reach, ranges = reach_of(seen, seen.steady, _pins(draft, seen)), given_ranges(spec)
    notes = (*spec.notes, *filter(None, [reach_note(reach)]))
    steady, reach = as_needed(reach), replace(reach, spec=with_givens(spec))
    spec = replace(
        spec, steady=replace(steady, scheduled=needs_schedule(reach, ranges)), notes=notes
    )
    if draft.terminal_lqr:
        try:
            spec = _with_terminal(spec, lqr_terminal(reach, ranges))
        except InputError as error:
            raise draft.error("the cost", str(error)) from None
    # An input that strains for a value which it cannot reach is no safe one.
    misses = reach.named(steady.x + steady.u, mean_signals(seen)).full()
    return _with_safe_inputs(spec, (0.0,) * spec.nu if np.any(abs(misses) > MISSED) else steady.u)
