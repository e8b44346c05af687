"""All that reaches the terminal. Results go to standard output, and the rest to standard error.

Nothing here reads markup, so users' text is shown as it is.
"""

import ctypes
import json
import math
import os
import shlex
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import asdict, is_dataclass
from typing import Any

from metampc.progress import Progress, silent


def say(text: str = "") -> None:
    """Prints a result. Control characters, which would steer the terminal, are spelt out."""
    shown = (c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
    print("".join(shown), flush=True)


def say_next(*words: object, program: str = "metampc") -> None:
    """The last line: a command that can be pasted into a shell."""
    say(f"Next: {shlex.join([program, *map(str, words)])}")


def say_table(rows: Sequence[Sequence[str]], left: int = 1) -> None:
    """Columns that are never cut off or wrapped. The first `left` are text, the rest figures."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (
            cell.ljust(widths[i]) if i < left else cell.rjust(widths[i])
            for i, cell in enumerate(row)
        )
        say(("  " + "   ".join(cells)).rstrip())


def say_json(result: object) -> None:
    """Strict JSON, in which a number that is not finite becomes null."""
    say(json.dumps(_plain(result), indent=2, allow_nan=False, default=str))


def figure(value: float) -> str:
    """Four significant digits, but no exponent for a large count."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"


def counted(count: int, thing: str) -> str:
    """As in "1 episode" and "25 episodes"."""
    return f"{count} {thing}{'s' * (count != 1)}"


@contextmanager
def working(title: str) -> Iterator[Progress]:
    """Surrounds a command's work, and shows its progress on a terminal.

    What a problem file or a C library prints meanwhile goes to standard error.
    """
    with _output_diverted():
        if not sys.stderr.isatty():
            yield silent
            return
        with _progress_bar(title) as progress:
            yield progress


def _plain(value: Any) -> Any:
    if is_dataclass(value) and not isinstance(value, type):
        return _plain(asdict(value))
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def _output_diverted() -> Iterator[None]:
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        ctypes.CDLL(None).fflush(None)
        os.dup2(original, 1)
        os.close(original)


@contextmanager
def _progress_bar(title: str) -> Iterator[Progress]:
    from rich import progress as bars
    from rich.console import Console

    display = bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(),
        bars.TextColumn("{task.fields[left]}"),
        console=Console(stderr=True, markup=False, highlight=False),
        transient=True,
        refresh_per_second=4,
        # The estimate looks back over whole phases, whose reports can be far apart.
        speed_estimate_period=3600,
    )
    task = display.add_task(title, total=None, left="")
    current = (title, False)

    def report(phase: str, done: int, total: int) -> None:
        nonlocal task, current
        if (phase, total > 0) != current:
            current = (phase, total > 0)
            display.remove_task(task)
            left = "left" if total else ""
            task = display.add_task(phase, total=total or None, completed=done, left=left)
        display.update(task, completed=done, total=total or None)

    with display:
        yield report
