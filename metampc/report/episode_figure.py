"""One episode: states and inputs with their limits, and the moments of solving."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from metampc.arrays import Floats
from metampc.report import canvas
from metampc.report.canvas import CLASSICAL, INK, LIMIT, OWN, SOLVE, legend, panels
from metampc.report.content import Episode
from metampc.spec.data import Range, Spec
from metampc.spec.givens import live_parameters

_OPEN: Range = (-math.inf, math.inf)
_REACH = 1.0
"""A limit further from the curves than this share of their span is written, not drawn."""
_MOST_CONSTRAINTS = 6
_LINES: dict[str, dict[str, Any]] = {
    "This controller": {"color": OWN},
    "Classical MPC": {"color": CLASSICAL, "linewidth": 1.1},
    "Target": {"color": INK, "linewidth": 0.9, "linestyle": (0, (1.5, 2))},
    "Limit": {"color": LIMIT, "linewidth": 0.9},
    "Soft limit": {"color": LIMIT, "linewidth": 0.9, "linestyle": (0, (4, 3))},
}


@dataclass(frozen=True, eq=False)
class _Panel:
    """`held` values last from one step to the next."""

    name: str
    description: str
    own: Floats
    classical: Floats | None = None
    held: bool = False
    bounds: Range = _OPEN
    soft_bounds: Range = _OPEN
    target: Floats | None = None
    limit_in_note: bool = False


def episode_figure(spec: Spec, own: Episode, classical: Episode) -> Figure:
    """The last panel shows each solve with its horizon."""
    contents = [*_variables(spec, own, classical), *_constraints(spec, own, classical)]
    count = len(contents) + 1
    columns = 1 if count < 4 else 2 if count <= 10 else 3
    rows = math.ceil(count / columns)
    figure, axes = panels(0.7 + 1.4 * rows, rows, columns, sharex=True)
    solved = np.flatnonzero(own.horizon)
    dotted = len(solved) <= 0.6 * len(own.horizon)  # More dots would hide the curves.
    drawn = set[str]()
    for axis, panel in zip(axes, contents, strict=False):
        drawn |= _draw(axis, panel, spec.dt, 96 // columns)
        if dotted:
            axis.plot(solved * spec.dt, panel.own[solved], "o", color=SOLVE, ms=3.6, mew=0)
    last = axes[count - 1]
    last.vlines(solved * spec.dt, 0, own.horizon[solved], color=SOLVE, lw=1.2, clip_on=False)
    last.set(ylim=(0, 1.08 * spec.n_max), xlim=(0, spec.episode_steps * spec.dt))
    last.yaxis.set_major_locator(MaxNLocator(3, integer=True, steps=[1, 2, 5, 10]))
    canvas.titles(
        last, "Horizon", f"{len(solved)} solves in {len(own.horizon)} steps", 96 // columns
    )
    canvas.finish_time_axes(axes, count, columns)
    handles = [_line([], [], name) for name in _LINES if name in drawn]
    if dotted:
        handles.insert(1, Line2D([], [], color=SOLVE, marker="o", ms=4, ls="", label="Solve"))
    legend(figure, handles)
    return figure


def _line(x: ArrayLike, y: ArrayLike, name: str) -> Line2D:
    line = Line2D(x, y, label=name)
    line.set(**_LINES[name])
    return line


def _variables(spec: Spec, own: Episode, classical: Episode) -> list[_Panel]:
    targets = _targets(spec, own.signals)
    states = [
        _Panel(s.name, s.description, x, other, False, s.bounds, s.soft_bounds, targets.get(i))
        for i, (s, x, other) in enumerate(zip(spec.states, own.x.T, classical.x.T, strict=True))
    ]
    inputs = [
        _Panel(entry.name, entry.description, u, other, True, entry.bounds)
        for entry, u, other in zip(spec.inputs, own.u.T, classical.u.T, strict=True)
    ]
    signals = [
        _Panel(entry.name, entry.description, values, held=True)
        for entry, values in zip(spec.signals, own.signals.T, strict=True)
        if not any(np.allclose(values, target) for target in targets.values())
    ]
    return [*states, *inputs, *signals]


def _targets(spec: Spec, signals: Floats) -> dict[int, Floats]:
    """The steady states that move with the signals, where they are known in closed form."""
    if spec.steady is None or spec.steady.point.inputs[0] or not spec.ns:
        return {}
    live = [parameter.value for parameter in live_parameters(spec)]
    signals = np.hstack([signals, np.tile(live, (len(signals), 1))])
    path = np.array([spec.steady.point([], row)[0].nonzeros() for row in signals]).T
    return {i: x for i, x in enumerate(path) if not np.allclose(x, spec.steady.x[i])}


def _constraints(spec: Spec, own: Episode, classical: Episode) -> list[_Panel]:
    """The rows that came nearest to their limit, but for state bounds, which are drawn already."""

    def values(episode: Episode) -> Floats:
        steps = zip(episode.x, episode.u, episode.signals, strict=False)
        rows = [spec.constraint_values(*step, spec.nominal_parameters).nonzeros() for step in steps]
        return np.array(rows).T

    if not spec.constraints:
        return []
    bounds = [
        sign * (x[:-1] - end)
        for state, x in zip(spec.states, own.x.T, strict=True)
        for ends in (state.bounds, state.soft_bounds)
        for sign, end in zip((-1, 1), ends, strict=True)
    ]
    found = []
    for row, g, other in zip(spec.constraints, values(own), values(classical), strict=True):
        if not row.terminal and not any(np.allclose(g, bound) for bound in bounds):
            limit = (-math.inf, 0.0)
            hard, soft = (limit, _OPEN) if row.soft_weight is None else (_OPEN, limit)
            kind = "limit" if row.soft_weight is None else "soft limit"
            note = f"excess over its {kind}: at most {g.max():.3g}".replace("-", "−")
            panel = _Panel(row.name, note, g, other, False, hard, soft, limit_in_note=True)
            found.append((-g.max() / row.scale, panel))
    return [panel for _, panel in sorted(found, key=lambda pair: pair[0])[:_MOST_CONSTRAINTS]]


def _draw(axes: Axes, panel: _Panel, dt: float, room: int) -> set[str]:
    """Gives the names of the lines that it drew."""
    curves = {"Classical MPC": panel.classical, "Target": panel.target}
    drawn = set()
    for name, values in (*curves.items(), ("This controller", panel.own)):
        if values is not None:
            held = panel.held or name == "Target"
            y = np.append(values, values[-1]) if held else values
            line = axes.add_line(_line(np.arange(len(y)) * dt, y, name))
            line.set_drawstyle("steps-post" if held else "default")
            drawn.add(name)
    low, high = axes.dataLim.intervaly
    reach, distant = _REACH * (high - low), []
    for name, ends in (("Limit", panel.bounds), ("Soft limit", panel.soft_bounds)):
        finite = [end for end in ends if math.isfinite(end)]
        near = [end for end in finite if low - reach <= end <= high + reach]
        for end in near:
            axes.axhline(end).set(**_LINES[name])
            drawn.add(name)
        if near != finite and not panel.limit_in_note:
            distant.append(("limit " if name == "Limit" else "soft ") + _in_words(ends))
    axes.margins(y=0.08)
    axes.autoscale_view()
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    canvas.titles(axes, panel.name, " · ".join(filter(None, [*distant, panel.description])), room)
    return drawn


def _in_words(ends: Range) -> str:
    low, high = (f"{end:.4g}".replace("-", "−") for end in ends)
    if ends[0] == -ends[1]:
        return f"±{high}"
    if math.isinf(ends[0]) or math.isinf(ends[1]):
        return f"≤ {high}" if math.isinf(ends[0]) else f"≥ {low}"
    return f"{low} to {high}"
