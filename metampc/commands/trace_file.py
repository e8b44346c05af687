"""Every step of simulated episodes as a CSV file."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

from metampc.episodes.drawn import Episodes
from metampc.errors import InputError
from metampc.files.folders import PathLike, check_writable, write_atomically
from metampc.runtime.results import Reason, Source, Status, Traces
from metampc.spec.data import Spec

# A dot keeps these apart from the problem's names, which are C identifiers and so never formulas.
_HEADER_END = "stage.cost,info.status,info.horizon,info.source,info.reason,info.iterations"
_LONGEST_HEADER = 2**16


def check_trace_path(path: PathLike) -> None:
    """Refuses a place that cannot be written, and a file that holds anything but traces."""
    target = Path(path)
    if target.is_file():
        with target.open("rb") as file:
            header = file.readline(_LONGEST_HEADER)
        if header and not header.rstrip().endswith(_HEADER_END.encode()):
            raise InputError(f"{path} exists and holds no traces. Move it, or choose another name")
    elif target.is_dir():
        raise InputError(f"{path} is a folder; name a CSV file for the traces")
    elif not target.exists():
        check_writable(target.parent)


def write_traces(
    path: PathLike,
    spec: Spec,
    episodes: Episodes,
    traces: Traces,
    steps: list[int],
    numbers: Sequence[int] | None = None,
) -> None:
    """One row per step taken, and one more for the state that each episode ends in.

    `numbers` names the episodes, which are otherwise counted from 0.
    """
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    names = [entry.name for group in (spec.states, spec.signals, spec.inputs) for entry in group]
    header = ["episode", "step", *names, *_HEADER_END.split(",")]
    writer.writerow(header)
    for episode, count in enumerate(steps):
        number = episode if numbers is None else numbers[episode]
        for step in range(count):
            at = (episode, step)
            writer.writerow(
                [
                    number,
                    step,
                    *traces.x[at].tolist(),
                    *episodes.signals[at].tolist(),
                    *traces.u[at].tolist(),
                    float(traces.cost[at]),
                    Status(traces.status[at]).name.lower(),
                    traces.horizon[at],
                    Source(traces.source[at]).name.lower(),
                    Reason(traces.reason[at]).name.lower(),
                    traces.iterations[at],
                ]
            )
        last = [number, count, *traces.x[episode, count].tolist()]
        writer.writerow(last + [""] * (len(header) - len(last)))
    check_trace_path(path)
    write_atomically(path, text.getvalue().encode())
