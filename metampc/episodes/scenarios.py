"""Episodes from a CSV file: step 0 gives the initial state, and signals hold until changed."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from metampc.arguments import whole
from metampc.arrays import Flags, Floats
from metampc.episodes.ambiguities import data_rows
from metampc.episodes.columns import KEYS, find_columns
from metampc.episodes.drawn import Episodes, draw_episodes
from metampc.episodes.table import MAX_BYTES, Cell, Table, read_numbers, read_table
from metampc.errors import InputError
from metampc.files.folders import PathLike
from metampc.spec.data import Spec

MAX_EPISODES = 100_000

_EPISODE, _STEP, _STATES = 0, 1, len(KEYS)
"""Places in a row of numbers. The signals follow the states."""
_LARGEST_KEY = 2**53 - 1
"""Beyond it, two whole numbers may read as the same."""


def choose_episodes(
    spec: Spec, scenarios: PathLike | None, count: int | None, seed: int, default: int
) -> Episodes:
    """What a command's --scenarios, --episodes and --seed ask for. `default` is a count to draw."""
    return numbered_episodes(spec, scenarios, count, seed, default)[0]


def numbered_episodes(
    spec: Spec, scenarios: PathLike | None, count: int | None, seed: int, default: int
) -> tuple[Episodes, Sequence[int]]:
    """As `choose_episodes`, with the number that the user knows each episode by."""
    seed = whole(seed, "--seed", 0, 2**32 - 1)
    count = None if count is None else whole(count, "--episodes", 1, MAX_EPISODES)
    if scenarios is None:
        return draw_episodes(spec, count or default, seed), range(count or default)
    return _read(scenarios, spec, seed, count)


def read_scenarios(path: PathLike, spec: Spec, seed: int = 0) -> Episodes:
    """The episodes of the file `path` for the problem `spec`, in ascending order.

    `seed` draws the plant's parameters and noise.
    """
    return _read(path, spec, seed, None)[0]


def _read(path: PathLike, spec: Spec, seed: int, count: int | None) -> tuple[Episodes, list[int]]:
    try:
        with Path(path).open("rb") as file:
            table = read_table(file.read(MAX_BYTES + 1), KEYS)
        columns = find_columns(table, spec)
        table = data_rows(table, columns[:_STATES], columns[_STATES:])
        return _episodes(_checked_rows(table, columns, spec), spec, seed, count)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _checked_rows(table: Table, columns: list[int], spec: Spec) -> Floats:
    """The table's numbers, by episode and step."""
    if not table.rows:
        raise InputError("there is no episode below the header")
    values = read_numbers(table, columns)

    def first(faults: Flags, offset: int) -> Cell | None:
        found = np.argwhere(faults.reshape(len(values), -1))
        return table.cell(found[0, 0], columns[offset + found[0, 1]]) if len(found) else None

    keys, given = values[:, :_STATES], ~np.isnan(values[:, _STATES:])
    if cell := first(~((keys >= 0) & (keys <= _LARGEST_KEY) & (keys == np.floor(keys))), _EPISODE):
        raise cell.error(f"this must be a whole number from 0, not {cell.text!r}")
    episode, step = keys.T.astype(np.int64)
    if cell := first(step >= spec.episode_steps, _STEP):
        raise cell.error(f"an episode's last step is {spec.episode_steps - 1}")
    order = np.lexsort((step, episode))
    repeats = np.flatnonzero((keys[order[1:]] == keys[order[:-1]]).all(axis=1))
    if len(repeats):
        earlier, row = order[repeats[0] : repeats[0] + 2]
        raise table.cell(row, columns[_STEP]).error(
            f"episode {episode[row]}, step {step[row]} is already in line {table.lines[earlier]}"
        )
    if len(headless := np.flatnonzero(~np.isin(episode, episode[step == 0]))):
        cell = table.cell(headless[0], columns[_STEP])
        raise cell.error(f"episode {episode[headless[0]]} has no row for step 0")
    if cell := first((step == 0)[:, None] & ~given, _STATES):
        written = f"; {cell.text!r} is not a finite number" if cell.text else ""
        raise cell.error(f"step 0 needs a value for every state and signal{written}")
    if cell := first((step > 0)[:, None] & given[:, : spec.nx], _STATES):
        raise cell.error("only step 0 sets a state; leave this cell empty")
    return values[order]


def _episodes(rows: Floats, spec: Spec, seed: int, count: int | None) -> tuple[Episodes, list[int]]:
    starts = rows[rows[:, _STEP] == 0][:count]
    if len(starts) > MAX_EPISODES:
        raise InputError(f"it has {len(starts):,} episodes; the limit is {MAX_EPISODES:,}")
    rows = rows[rows[:, _EPISODE] <= starts[-1, _EPISODE]]
    steps, first_signal = spec.episode_steps, _STATES + spec.nx
    # With the episodes end to end, each value holds until the next one's time.
    time = (np.cumsum(rows[:, _STEP] == 0) - 1) * steps + rows[:, _STEP].astype(np.int64)
    signals = np.empty((len(starts), steps, spec.ns))
    for signal, values in enumerate(rows[:, first_signal:].T):
        given = ~np.isnan(values)
        lengths = np.diff(time[given], append=len(starts) * steps)
        signals[..., signal] = np.repeat(values[given], lengths).reshape(-1, steps)
    drawn = draw_episodes(spec, len(starts), seed)
    episodes = replace(drawn, initial=starts[:, _STATES:first_signal].copy(), signals=signals)
    return episodes, starts[:, _EPISODE].astype(np.int64).tolist()
