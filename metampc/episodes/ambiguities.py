"""Rows that can be read in two ways: as a comment or as data, and with a comma of either kind."""

import re
from collections.abc import Collection, Sequence

from metampc.episodes.table import EMPTY, NUMBER, Table

_FAILED_FORMULA = re.compile(r"#(\S+[!?]|N/?[ADV])")
"""#REF!, #NAME?, #N/A and the like, in a spreadsheet's language."""
_WHOLE = re.compile(r"[+-]?[0-9]+")
_FRACTION = re.compile(r"[0-9]+([eE][+-]?[0-9]+)?")


def data_rows(table: Table, keys: Collection[int], values: Collection[int]) -> Table:
    """The table without its comments. The columns `keys` and `values` are read, others are notes.

    Refuses a row whose cells may not stand under the headings that they were meant for.
    """
    first = table.column(0)
    marked = [row for row, text in enumerate(first) if text.startswith("#")]
    if 0 in keys or 0 in values:
        comments = {row for row in marked if _is_comment(table, row, keys)}
    else:
        comments = {row for row in marked if not _has_keys(table, row, keys)}
        _check_labels(table, [row for row in marked if row not in comments], set(first))
    table = table.without(comments) if comments else table
    _check_widths(table)
    if table.separator == ",":
        for column in range(min(values) + 1, len(table.header)):
            if column not in keys and column not in values:
                _check_note(table, column, values)
    return table


def _has_keys(table: Table, row: int, keys: Collection[int]) -> bool:
    """Whether its keys, apart from the first column, are those of a row of data."""
    texts = [text for key in keys if key and (text := table.cell(row, key).text)]
    return bool(texts) and all(NUMBER.fullmatch(t) or _FAILED_FORMULA.fullmatch(t) for t in texts)


def _is_comment(table: Table, row: int, keys: Collection[int]) -> bool:
    """Where the first column holds numbers. What is no comment is then refused as no number."""
    texts = table.rows[row]
    after = texts[0].lstrip("#")
    if len(texts) == 1 or texts[0] == "#" or after[:1].isspace() or NUMBER.fullmatch(after):
        return True
    return not _FAILED_FORMULA.fullmatch(texts[0]) and not _has_keys(table, row, keys)


def _check_labels(table: Table, rows: Sequence[int], labels: set[str]) -> None:
    """`#42` is a label, unless the other labels suggest that the row was commented out."""
    numbered = bool(rows) and any(map(NUMBER.fullmatch, labels))
    for row in rows:
        label = table.rows[row][0]
        after = label.lstrip("#")
        if not after[:1].strip() or after in labels or (numbered and NUMBER.fullmatch(after)):
            raise table.cell(row, 0).error(
                f"{label[:40]!r} may be a label, or comment this row out. Remove the # to use "
                "the row, or delete the row"
            )


def _check_widths(table: Table) -> None:
    width = len(table.header)
    # pandas and R leave the first column unnamed.
    unnamed = [column for column in range(1, width) if not table.header[column].text]
    for row, texts in enumerate(table.rows):
        if table.separator == " " and len(texts) < width:
            raise table.cell(row, len(texts) - 1).error(
                "spaces cannot mark an empty cell; use commas"
            )
        if not unnamed and len(texts) <= width:
            continue
        for column in (*unnamed, *range(width, len(texts))):
            if column < len(texts) and texts[column] not in EMPTY:
                hint = ". With decimal commas, separate by semicolons" * (table.separator == ",")
                raise table.cell(row, column).error(
                    f"{texts[column]!r} stands under no heading{hint}"
                )


def _check_note(table: Table, note: int, values: Collection[int]) -> None:
    """A decimal comma pushes the rest of its row to the right, and so a number into a note."""
    texts = table.column(note)
    numbers_only = all(text in EMPTY or NUMBER.fullmatch(text) for text in set(texts))
    suspect = None
    for row, text in enumerate(texts):
        if not NUMBER.fullmatch(text):
            continue
        split = _possible_split(table.rows[row], note, values)
        if split is None and numbers_only:
            return  # This number is the column's own, so the others are too.
        if split is not None and suspect is None:
            suspect = row, split
    if suspect:
        row, split = suspect
        whole, fraction = table.rows[row][split : split + 2]
        raise table.cell(row, split).error(
            f"'{whole},{fraction}' is ambiguous: one number with a decimal comma, or two cells, "
            f"with {texts[row]} under '{table.header[note].text}'. Write {whole}.{fraction} for "
            f"the one, or {whole}.0,{fraction} for the other"
        )


def _possible_split(texts: Sequence[str], note: int, values: Collection[int]) -> int | None:
    """The nearest value before the note that may go on in the next cell."""
    has_point = any("." in texts[column] for column in values if column < note)
    for column in [note - 1] if has_point else reversed(range(note)):
        halves = _WHOLE.fullmatch(texts[column]) and _FRACTION.fullmatch(texts[column + 1])
        if column in values and halves:
            return column
    return None
