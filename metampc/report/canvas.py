"""The look that all figures share, and their way to SVG."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from metampc.episodes.statistics import Interval

INK, MUTED, GRID = "#1d2530", "#5d6877", "#e8ebef"
OWN, CLASSICAL, SOLVE, LIMIT = "#1f5fbf", "#a3acb9", "#e08a1e", "#c23b3b"
SERIES = (OWN, SOLVE, "#1b8a6b", "#8a4fbf", LIMIT, "#2aa3c7", "#7a6a3a")
WIDTH = 9.6
"""In inches: the page's column, where a point is 4/3 pixels."""

_FONTS = "system-ui,'Segoe UI',Helvetica,Arial,sans-serif"
_STYLE: dict[str, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": "#c5cbd4",
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.labelcolor": MUTED,
    "axes.spines.left": False,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 9.5,
    "axes.titleweight": "bold",
    "figure.constrained_layout.h_pad": 0.08,
    "figure.constrained_layout.use": True,
    "figure.constrained_layout.w_pad": 0.14,
    # Text is laid out in this wide font, so it fits in whichever the viewer has.
    "font.family": "DejaVu Sans",
    "font.size": 9,
    "grid.color": GRID,
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "svg.fonttype": "none",
    "svg.hashsalt": "metampc",
    "text.color": INK,
    "text.parse_math": False,
    "xtick.color": "#c5cbd4",
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "ytick.major.size": 0,
    "ytick.minor.size": 0,
}


@contextmanager
def styled() -> Iterator[None]:
    """Surrounds the making of figures. The user's own matplotlib settings play no part."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The viewer's fonts draw them.
        yield


def panels(
    height: float, rows: int = 1, columns: int = 1, **more: Any
) -> tuple[Figure, list[Axes]]:
    """A figure as wide as the page, and its axes row by row."""
    figure = Figure((WIDTH, height))
    return figure, list(figure.subplots(rows, columns, squeeze=False, **more).flat)


def legend(figure: Figure, handles: Sequence[Artist]) -> None:
    """Above the panels, in one line if that fits."""
    widths = [len(str(handle.get_label())) + 8 for handle in handles]  # in characters
    columns = len(handles) if sum(widths) < 135 else 135 // max(widths)
    figure.legend(handles=handles, loc="outside upper left", ncols=columns, handlelength=1.6)


def plain(text: str, longest: int) -> str:
    """A user's text on one short line, without the characters that XML forbids."""
    line = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    return line if len(line) <= longest else f"{line[: longest - 1].rstrip()}…"


def titles(axes: Axes, name: str, note: str, room: int) -> None:
    """A panel's name on the left and a note on the right, in about `room` characters."""
    axes.set_title(name := plain(name, 2 * room // 3))
    note = plain(note, max(round(1.2 * (room - len(name))), 2))
    axes.set_title(note, loc="right", color=MUTED, fontsize=8.5, fontweight="normal")


def finish_time_axes(axes: Sequence[Axes], count: int, columns: int) -> None:
    """Keeps the first `count` panels, and labels the lowest of each column."""
    for axis in axes[count:]:
        axis.remove()
    for axis in axes[max(count - columns, 0) : count]:
        axis.tick_params(labelbottom=True)
        axis.set_xlabel("Time (s)")


def whiskers(axes: Axes, interval: Interval, y: float, colour: str = INK) -> None:
    """A horizontal interval. One without bounds draws nothing."""
    axes.plot([interval.low, interval.high], [y, y], color=colour, lw=1.1, marker="|", ms=6)


def label_rows(axes: Axes, labels: Sequence[str]) -> None:
    """Sets axes up for horizontal bars at 0, 1, ..., from the top."""
    axes.set_yticks(range(len(labels)), labels, color=INK)
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.grid(False, axis="y")
    axes.grid(True, axis="x")


def svg(figure: Figure) -> str:
    """A small <svg> element on white, which can stand alone or beside others in a page."""
    buffer = io.StringIO()
    metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    figure.savefig(buffer, format="svg", facecolor="white", metadata=metadata)
    text = buffer.getvalue()
    # Only tags are touched, since the text between them may be a user's.
    text = re.sub(r"<[^>]+>", lambda tag: _compact(tag[0]), text[text.index("<svg") :])
    return re.sub(r">\s*\n\s*<", ">\n<", text).strip()


def _compact(tag: str) -> str:
    tag = re.sub(r'^<g id="[^"]*"', "<g", " ".join(tag.split()))
    return re.sub(r"(\d\.\d\d)\d+", r"\1", tag).replace("'DejaVu Sans'", _FONTS)
