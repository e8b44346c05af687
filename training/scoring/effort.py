"""Estimates of arithmetic. Budgets count these, since a clock would make runs differ."""

import numpy as np

from metampc.bundle.tuning import Tuning
from metampc.runtime.results import WORK_PER_STAGE, Runs
from metampc.spec.data import Spec

OPERATIONS_PER_STEP = 8e5
"""What all searches together may spend for each of `Settings.steps`."""
_EPISODE_OVERHEAD = 6e5
"""Python's part in drawing and scoring, which outweighs the solver's on a small problem."""


def _stage_operations(spec: Spec) -> float:
    """One stage of one iteration: the model with its derivatives, and a Riccati step."""
    model = len(spec.dynamics.nodes) * max(1, 4 * spec.substeps)
    size = spec.nx + spec.nu
    return (
        4 * (model + len(spec.stage_cost.nodes) + len(spec.constraint_values.nodes)) + 2 * size**3
    )


def solver_stages(spec: Spec, tuning: Tuning, runs: Runs) -> float:
    """The solver's work per episode, in stages of one iteration.

    The solver does not count the terminal network, which lengthens each pass over the plan.
    """
    layers = tuning.terminal_network.layers if tuning.terminal_network else ()
    network = sum(2 * (spec.nx + 2) * layer.weight.size + 20 * len(layer.bias) for layer in layers)
    horizon = max(int(runs.stages.sum()), 1) / max(int(runs.solves.sum()), 1)
    lengthening = 1 + network / _stage_operations(spec) / horizon
    return float(np.mean(runs.work) / WORK_PER_STAGE * lengthening)


def episode_operations(spec: Spec, stages: float) -> float:
    """An episode whose solver works through `stages`; the plant and the LQR add to each step."""
    return (stages + 3 * spec.episode_steps) * _stage_operations(spec) + _EPISODE_OVERHEAD
