"""Episodes from a CSV file: step 0 gives the initial state, and signals hold until changed."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from metampc.arguments import whole
from metampc.episodes.drawn import Episodes, draw_episodes
from metampc.episodes.table import Cell, Table, fold, read_numbers, read_table
from metampc.errors import InputError
from metampc.files.folders import PathLike
from metampc.spec.data import Spec

_KEYS = ("episode", "step")
_Row = dict[str, Cell]


def choose_episodes(
    spec: Spec, scenarios: PathLike | None, count: int | None, seed: int, default: int
) -> Episodes:
    """What a command's --scenarios, --episodes and --seed ask for. `default` is a count to draw."""
    seed = whole(seed, "--seed", 0, 2**32 - 1)
    count = None if count is None else whole(count, "--episodes", 1, 100_000)
    if scenarios is None:
        return draw_episodes(spec, count or default, seed)
    return read_scenarios(scenarios, spec, seed)[:count]


def read_scenarios(path: PathLike, spec: Spec, seed: int = 0) -> Episodes:
    """The file's episodes in ascending order. `seed` draws the plant's parameters and noise."""
    try:
        table = read_table(Path(path).read_bytes(), _KEYS)
        columns = _columns(table, spec)
        rows = [{name: row[column] for name, column in columns.items()} for row in table.rows]
        values = read_numbers([cell for row in rows for cell in row.values()], table.separator)
        return _episodes(_group(rows, values, spec), values, spec, seed)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _columns(table: Table, spec: Spec) -> dict[str, int]:
    """Where each name stands. Other columns are notes, since a misspelt one shows as missing."""
    names = [*_KEYS, *(entry.name for group in (spec.states, spec.signals) for entry in group)]
    if clash := set(_KEYS) & set(names[len(_KEYS) :]):
        raise InputError(f"the problem's '{min(clash)}' has the name of a key column; rename it")
    unsettable = {entry.name for group in (spec.inputs, spec.parameters) for entry in group}
    columns: dict[str, int] = {}
    for index, cell in enumerate(table.header):
        if cell.text in unsettable:
            raise cell.error(f"a scenario sets states and signals only; remove '{cell.text}'")
        alike = [name for name in names if fold(name) == fold(cell.text)]
        matches = [cell.text] if cell.text in names else alike
        if len(matches) > 1:
            raise cell.error(f"'{cell.text}' may mean {' or '.join(matches)}; write it exactly")
        for name in matches:
            if columns.setdefault(name, index) != index:
                raise cell.error(f"'{name}' is already column {columns[name] + 1}")
    if missing := [name for name in names if name not in columns]:
        found = ", ".join(repr(cell.text) for cell in table.header if cell.text)
        raise InputError(
            f"line {table.header[0].line}: no column is named {', '.join(missing)}. "
            f"The header has {found}"
        )
    return columns


def _group(rows: list[_Row], values: dict[Cell, float], spec: Spec) -> dict[int, dict[int, _Row]]:
    """Episode -> step -> row."""
    episodes: dict[int, dict[int, _Row]] = {}
    for row in rows:
        episode, step = (_whole(row[key], values) for key in _KEYS)
        if step >= spec.episode_steps:
            raise row["step"].error(f"an episode's last step is {spec.episode_steps - 1}")
        first = episodes.setdefault(episode, {}).setdefault(step, row)
        if first is not row:
            line = first["step"].line
            raise row["step"].error(f"episode {episode}, step {step} is already in line {line}")
    if not episodes:
        raise InputError("there is no episode below the header")
    return episodes


def _whole(cell: Cell, values: dict[Cell, float]) -> int:
    value = values.get(cell, -1.0)
    if value < 0 or not value.is_integer():
        raise cell.error(f"this must be a whole number from 0, not {cell.text!r}")
    return int(value)


def _episodes(
    episodes: dict[int, dict[int, _Row]], values: dict[Cell, float], spec: Spec, seed: int
) -> Episodes:
    initial = np.empty((len(episodes), spec.nx))
    signals = np.empty((len(episodes), spec.episode_steps, spec.ns))
    for index, (episode, rows) in enumerate(sorted(episodes.items())):
        if 0 not in rows:
            raise rows[min(rows)]["step"].error(f"episode {episode} has no row for step 0")
        for cell in rows[0].values():
            if cell not in values:
                raise cell.error("step 0 needs a value for every state and signal")
        initial[index] = [values[rows[0][state.name]] for state in spec.states]
        for step, row in sorted(rows.items()):
            for state in spec.states:
                if step and row[state.name] in values:
                    raise row[state.name].error("only step 0 sets a state; leave this cell empty")
            for column, signal in enumerate(spec.signals):
                if row[signal.name] in values:
                    signals[index, step:, column] = values[row[signal.name]]
    return replace(draw_episodes(spec, len(episodes), seed), initial=initial, signals=signals)
