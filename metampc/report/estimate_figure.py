"""The estimator's view of one episode, against the truth."""

import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from metampc.arrays import Floats
from metampc.report import canvas
from metampc.report.canvas import INK, SOLVE
from metampc.report.content import Episode
from metampc.spec.data import Spec
from metampc.spec.givens import named_parameters


def _curves(spec: Spec, episode: Episode) -> list[tuple[str, Floats, Floats]]:
    """Names, estimates and truths."""
    curves: list[tuple[str, Floats, Floats]] = []
    if episode.estimate is not None:
        for state, estimate, x in zip(spec.states, episode.estimate.T, episode.x.T, strict=True):
            turns = np.round((estimate - x[:-1]) / (2 * np.pi)) * state.angle
            curves.append((state.name, estimate - 2 * np.pi * turns, x[:-1]))
    if episode.parameters is not None and episode.plant_parameters is not None:
        for parameter, values in zip(named_parameters(spec), episode.parameters.T, strict=True):
            true = episode.plant_parameters[spec.parameters.index(parameter)]
            if parameter.estimated:
                curves.append((parameter.name, values, np.full(len(values), true)))
    return curves


def estimate_figure(spec: Spec, episode: Episode) -> Figure | None:
    """None where nothing is estimated."""
    if not (curves := _curves(spec, episode)):
        return None
    columns = min(len(curves), 2 if len(curves) <= 10 else 3)
    rows = math.ceil(len(curves) / columns)
    figure, axes = canvas.panels(0.7 + 1.4 * rows, rows, columns, sharex=True)
    time = np.arange(len(episode.u)) * spec.dt
    for axis, (name, estimate, truth) in zip(axes, curves, strict=False):
        axis.plot(time, truth, color=INK, lw=1.0)
        axis.plot(time, estimate, color=SOLVE, lw=1.2)
        axis.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        error = np.sqrt(np.mean(np.square(estimate - truth)))
        canvas.titles(axis, name, f"RMS error {error:.2g}", 96 // columns)
    canvas.finish_time_axes(axes, len(curves), columns)
    lines = (("Truth", INK), ("Estimate", SOLVE))
    canvas.legend(figure, [Line2D([], [], color=colour, label=name) for name, colour in lines])
    return figure
