"""An event trigger of a few numbers, as recompute and horizon networks.

What skipping a solve saves is tiny beside the noise in an episode's cost, so PPO alone finds it
slowly. A search over these numbers finds most of it, and PPO starts from there.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from metampc.arrays import Floats
from metampc.bundle.network import Layer, Network
from metampc.bundle.tuning import Tuning
from metampc.spec.data import Spec
from metampc.spec.features import policy_features
from metampc.training.search.coordinates import Coordinates
from metampc.training.search.schedules import horizon_logit, stretched_to_horizons
from metampc.training.search.survey import Survey
from metampc.training.settings import Part

SHARPNESS = 12.0
"""The recompute logit's rise per step of age, which leaves little to the draw."""
_NEWS = 0.1
"""A previewed change of a signal counts from this share of its scale."""


@dataclass(frozen=True)
class Trigger:
    """A schedule for when the plant is busy, and another for when it is calm."""

    every: float
    horizon: float
    calm_every: float
    calm_horizon: float
    calm_below: float = 0.1
    """The plant is calm while its stage cost is this many spreads above the lowest, or fewer."""
    news: float = 0.0
    """How much of the wait is cut once the signals foretell a change that the plan has not seen."""
    surprise: float = 0.0
    """How much of the wait is cut once the plant is far from its plan."""
    surprised_reach: float = 0.0
    """What that adds to the horizon's logit."""


def _hidden(spec: Spec, survey: Survey, trigger: Trigger) -> Layer:
    """Units for age, calm and deviation, then for a rise and a fall of each signal."""
    names = policy_features(spec)
    cost = names.index("stage_cost")
    steep = 2 / (trigger.calm_below * survey.spread[cost])
    units = [
        ("age", 1 / max(trigger.every, trigger.calm_every), 0.0),
        ("stage_cost", -steep, 2 + steep * survey.lowest[cost]),
        ("deviation", 1 / (3 * survey.spread[names.index("deviation")]), 0.0),
    ]
    for signal in spec.signals:
        slope = 3 / (_NEWS * signal.scale)
        units += [(f"preview.{signal.name}", sign * slope, -3.0) for sign in (1, -1)]
    weight = np.array([slope * (np.array(names) == name) for name, slope, _ in units])
    return Layer(weight, np.array([bias for *_, bias in units]) + weight @ survey.mean, "tanh")


def _readout(
    spec: Spec, busy: float, age: float, calm: float, news: float, deviation: float
) -> tuple[Floats, Floats]:
    """The units for calm and news run from -1 to 1; their terms here run from 0 to the given."""
    weight = np.array([[age, calm / 2, deviation, *[news / 2] * (2 * spec.ns)]])
    return weight, np.array([busy + calm / 2 + news * spec.ns])


def trigger_networks(spec: Spec, survey: Survey, trigger: Trigger) -> tuple[Network, Network]:
    """The recompute network and the horizon network."""
    hidden, longest = _hidden(spec, survey, trigger), max(trigger.every, trigger.calm_every)
    # The ages at which a solve falls due, as the age's unit sees them
    busy, calm = np.tanh((np.array([trigger.every, trigger.calm_every]) - 0.5) / longest)
    terms = np.array([-busy, 1, busy - calm, trigger.news * calm, trigger.surprise * calm])
    recompute = Layer(*_readout(spec, *(SHARPNESS * longest * terms)), "sigmoid")
    far, near = horizon_logit(spec, trigger.horizon), horizon_logit(spec, trigger.calm_horizon)
    horizon = Layer(
        *_readout(spec, far, 0, near - far, max(far - near, 0), trigger.surprised_reach), "tanh"
    )
    return (
        Network(survey.mean, (hidden, recompute)),
        stretched_to_horizons(spec, Network(survey.mean, (hidden, horizon))),
    )


def trigger_coordinates(
    spec: Spec, survey: Survey, every: int, horizon: int, parts: tuple[Part, ...], pace: int
) -> Coordinates:
    """The numbers that act while the plant is calm, from the fixed schedule given.

    The busy stretches, where a small change can send an episode another way, stay as they are.
    That keeps their noise out of the comparison. Where the plant is disturbed they are what
    matters, so there they move too, and so does the answer to a surprise.

    `pace` is the steps that really pass between solves.
    """
    longest = spec.guard.max_age
    moves: dict[str, Callable[[float], float]] = {}
    disturbed = any(state.push != 0 or state.process_noise for state in spec.states)
    if "recompute" in parts:
        moves["calm_every"] = lambda z: np.clip(2 * pace * np.exp(0.5 * z), 1, longest)
        moves["news"] = lambda z: 0.5 + 0.4 * z
        if disturbed:
            moves["every"] = lambda z: np.clip(pace * np.exp(0.4 * z), 1, longest)
            moves["surprise"] = lambda z: np.exp(np.clip(1 + z, -5, 5))
    if "horizon" in parts:
        moves["calm_horizon"] = lambda z: horizon * np.exp(0.2 * z)
        if disturbed:
            moves["horizon"] = lambda z: horizon * np.exp(0.15 * z)
            moves["surprised_reach"] = lambda z: 0.4 * z

    def move(tuning: Tuning, z: Floats) -> Tuning:
        trigger = Trigger(every, horizon, every, horizon, 0.1 * np.exp(np.clip(z[0], -5, 5)))
        numbers = {name: moves[name](entry) for name, entry in zip(moves, z[1:], strict=True)}
        when, how_far = trigger_networks(spec, survey, replace(trigger, **numbers))
        if "recompute" in parts:
            tuning = replace(tuning, every=0, recompute_network=when)
        if "horizon" in parts:
            tuning = replace(tuning, horizon=0, horizon_network=how_far)
        return tuning

    return Coordinates(1 + len(moves), move) if moves else Coordinates()
