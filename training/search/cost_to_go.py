"""Measures what a controller goes on to pay from a state, to which a terminal value is fitted."""

from dataclasses import replace

import casadi as ca
import numpy as np

from metampc.arrays import Floats
from metampc.bundle.tuning import Tuning
from metampc.spec.data import Spec
from metampc.spec.givens import live_parameters, with_givens
from metampc.spec.symbolic import steady_to_first_order, symbols
from metampc.training.scoring.scorer import Sample, Scorer

_SCATTER = 0.5
"""How far starts lie from visited states, in their spread. A solver seeks out wherever the fitted
value is too low, so the fit must also hold off the beaten track."""
_USED_SHARE = 1 / 3
"""Of an episode's steps; later ones have too little future left to measure."""


def _describe(spec: Spec, tuning: Tuning) -> ca.Function:
    """(x, s) -> the terminal features, the steady state's stage cost, and what the stage cost has
    above the MPC's own terminal cost."""
    spec = with_givens(spec)
    x, _, s = symbols(spec)
    steady = steady_to_first_order(spec, s)
    features = []
    for state, offset in zip(spec.states, ca.vertsplit(x - steady), strict=True):
        features += [ca.sin(offset), 1 - ca.cos(offset)] if state.angle else [offset]
    nominal, believed = ca.DM(spec.nominal_parameters), ca.DM(tuning.parameters)
    u, resting = ca.DM([entry.initial for entry in spec.inputs]), ca.SX(0)
    if spec.steady:
        u = spec.steady.point(spec.steady.guess(s), s)[1]
        resting = spec.stage_cost(steady, u, s, nominal)
    lacking = spec.stage_cost(x, u, s, nominal) - spec.terminal_cost(x, s, believed)
    if spec.steady:
        lacking -= ca.substitute(lacking, x, steady)
    return ca.Function("describe", [x, s], [ca.vertcat(*features, s), resting, lacking])


def measure_cost_to_go(scorer: Scorer, tuning: Tuning, sample: Sample) -> tuple[Floats, Floats]:
    """Terminal features, and what the terminal cost lacks of the cost-to-go there.

    The signals are held, since the terminal value is told only their last row.
    """
    spec, episodes, rng = scorer.spec, sample.plain, np.random.default_rng(sample.seed)
    scouted = episodes[: len(episodes) // 8 + 1]
    runs = scorer.run(tuning, scouted, sample.seed, trace=True)
    assert runs.traces
    which = rng.integers(len(scouted), size=len(episodes))
    # Mostly early steps: the later ones of an episode are much alike.
    when = (rng.random(len(episodes)) ** 2 * runs.steps[which]).astype(int)
    visited = runs.traces.x[which, when]
    low, high = np.transpose([np.clip(state.soft_bounds, *state.bounds) for state in spec.states])
    scatter = _SCATTER * visited.std(axis=0) * rng.standard_normal(visited.shape)
    signals = scouted.signals[which, when][:, None].repeat(episodes.steps, axis=1)
    held = replace(episodes, initial=np.clip(visited + scatter, low, high), signals=signals)

    runs = scorer.run(tuning, held, sample.seed, trace=True)
    assert runs.traces
    whole, used = ~runs.violated, max(int(_USED_SHARE * episodes.steps), 1)
    if not whole.any():
        return np.zeros((0, 0)), np.zeros(0)
    states = runs.traces.x[whole, :used].reshape(-1, spec.nx)
    rows = signals[whole, :used].reshape(len(states), spec.ns)
    live = np.tile([entry.value for entry in live_parameters(spec)], (len(states), 1))
    if (believed := runs.traces.parameters) is not None:
        live[:, : believed.shape[-1]] = believed[whole, :used].reshape(len(states), -1)
    rows = np.hstack([rows, live])
    described = _describe(spec, tuning).map(len(states))(states.T, rows.T)
    features, resting, lacking = (part.full().T for part in described)
    to_go = runs.traces.cost[whole] - resting[::used]
    for t in reversed(range(episodes.steps - 1)):
        to_go[:, t] += spec.discount * to_go[:, t + 1]
    targets = spec.discount * to_go[:, :used].ravel() + lacking[:, 0]
    if spec.steady is None:
        # Some cost runs on for ever; only what a state adds to that is its value.
        targets = (targets.reshape(-1, used) - targets.reshape(-1, used).min(axis=0)).ravel()
    sound = np.isfinite(targets) & np.isfinite(features).all(axis=1)
    return features[sound], np.maximum(targets[sound], 0)
