"""Episodes with everything random drawn in advance, so that controllers compare in pairs."""

from dataclasses import dataclass, fields
from typing import Literal

import numpy as np

from metampc.arrays import Floats
from metampc.spec.data import Spec, State
from metampc.spec.distributions import draw

Purpose = Literal["evaluation", "training", "validation"]
_PURPOSES: tuple[Purpose, ...] = ("evaluation", "training", "validation")


@dataclass(frozen=True, eq=False)
class Episodes:
    """E episodes of T steps."""

    initial: Floats
    """(E, NX)"""
    signals: Floats
    """(E, T, NS); the last row holds beyond the episode's end."""
    plant_parameters: Floats
    """(E, NP)"""
    process_noise: Floats
    """(E, T, NX): added to the state, pushes included."""
    measurement_noise: Floats
    """Added to what the controller is given: (E, T, NX), or (E, T, NY) where the problem has
    outputs. There, NaN makes a reading go missing."""

    def __len__(self) -> int:
        return len(self.initial)

    def __getitem__(self, which: slice) -> "Episodes":
        return Episodes(*(getattr(self, field.name)[which] for field in fields(self)))

    @property
    def steps(self) -> int:
        return int(self.signals.shape[1])


def push_chance(spec: Spec, state: State) -> float:
    """That the state is pushed in a step."""
    return 1 / (state.push_every or max(spec.episode_steps / 3, 1)) if state.push != 0 else 0.0


def draw_episodes(
    spec: Spec, count: int, seed: int = 0, purpose: Purpose = "evaluation", first: int = 0
) -> Episodes:
    """Episodes number `first` onwards of the endless series that `seed` and `purpose` name.

    Purposes have separate random streams: no seed makes training meet an evaluation episode.

    spec: the problem, which says what is drawn.
    count: how many episodes.
    """
    steps = spec.episode_steps
    initial = np.empty((count, spec.nx))
    signals = np.empty((count, steps, spec.ns))
    parameters = np.empty((count, len(spec.parameters)))
    noise = np.zeros((2, count, steps, spec.nx))
    deviations = np.array([[s.process_noise, s.measurement_noise] for s in spec.states]).T
    sensors = np.array([output.noise for output in spec.outputs])
    readings = np.zeros((count, steps, len(sensors)))
    for episode in range(count):
        key = (_PURPOSES.index(purpose), first + episode)
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
        initial[episode] = [draw(state.initial, rng) for state in spec.states]
        for column, signal in enumerate(spec.signals):
            every = signal.every or steps
            for start in range(0, steps, every):
                signals[episode, start : start + every, column] = draw(signal.value, rng)
        parameters[episode] = [draw(parameter.plant, rng) for parameter in spec.parameters]
        if deviations.any():
            noise[:, episode] = rng.standard_normal((2, steps, spec.nx)) * deviations[:, None]
        for column, state in enumerate(spec.states):
            if chance := push_chance(spec, state):
                for step in np.flatnonzero(rng.random(steps) < chance):
                    noise[0, episode, step, column] += draw(state.push, rng)
        if sensors.any():
            readings[episode] = rng.standard_normal((steps, len(sensors))) * sensors
    return Episodes(initial, signals, parameters, noise[0], readings if spec.outputs else noise[1])
