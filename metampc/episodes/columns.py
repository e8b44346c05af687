"""Which column of a scenario file holds which state and signal."""

import re

from metampc.episodes.table import Cell, Table, fold, split_unit
from metampc.errors import InputError
from metampc.spec.data import Spec

KEYS = ("episode", "step")

_NOT_RADIANS = re.compile(r"(°|deg|degrees?|grad|rev|turns?)(/.*)?|rpm", re.IGNORECASE)
_PREFIXES = ("k", "M", "h", "d", "c", "m", "u", "µ", "μ", "n")


def find_columns(table: Table, spec: Spec) -> list[int]:
    """Of the keys, the states and the signals. Others are notes; a typo shows as missing."""
    entries = {entry.name: entry for entry in spec.states} | {e.name: e for e in spec.signals}
    if clash := set(KEYS) & set(entries):
        raise InputError(f"the problem's '{min(clash)}' has the name of a key column; rename it")
    names = [*KEYS, *entries]
    unsettable = [entry.name for group in (spec.inputs, spec.parameters) for entry in group]
    plain: dict[str, int] = {}
    with_unit: dict[str, int] = {}
    # Plain headings first: beside `pos`, a column `pos (measured)` is a note.
    for cell in sorted(table.header, key=lambda cell: split_unit(cell.text)[0] != cell.text):
        written, unit = split_unit(cell.text)
        name = _meant(cell, written, names, unsettable)
        found = plain if written == cell.text else with_unit
        if name is None or (found is with_unit and name in plain):
            continue
        if found.setdefault(name, cell.column - 1) != cell.column - 1:
            raise cell.error(f"'{name}' is already column {found[name] + 1}")
        if unit and name in entries:
            _check_unit(cell, unit, entries[name].description, entries[name].angle)
    columns = plain | with_unit
    if missing := [name for name in names if name not in columns]:
        headings = ", ".join(repr(cell.text) for cell in table.header if cell.text)
        raise InputError(
            f"line {table.header[0].line}: no column is named {', '.join(missing)}. "
            f"The header has {headings}"
        )
    return [columns[name] for name in names]


def _meant(cell: Cell, written: str, names: list[str], unsettable: list[str]) -> str | None:
    if written in names:
        return written
    alike = [name for name in names if fold(name) == fold(written)]
    if written in unsettable or (not alike and fold(written) in map(fold, unsettable)):
        raise cell.error(f"a scenario sets states and signals only; remove '{cell.text}'")
    if len(alike) > 1:
        raise cell.error(f"'{cell.text}' may mean {' or '.join(alike)}; write it exactly")
    return alike[0] if alike else None


def _check_unit(cell: Cell, unit: str, description: str, angle: bool) -> None:
    """Nothing is converted, so a unit that is plainly not the problem's is refused."""
    own = "rad" if angle else re.split(r"[,;:\s]", description)[0]
    scaled = own and any(unit == p + own or own == p + unit for p in _PREFIXES)
    if scaled or (own.partition("/")[0] == "rad" and _NOT_RADIANS.fullmatch(unit)):
        raise cell.error(
            f"'{cell.text}' is in {unit}, but the problem has it in {own}. Convert the column"
        )
