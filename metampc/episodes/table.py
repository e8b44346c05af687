"""Tables of numbers as people and spreadsheets save them: any encoding, separator and locale."""

import codecs
import csv
import math
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from metampc.arrays import Floats
from metampc.errors import InputError

MAX_BYTES = 100_000_000
MAX_ROWS = 1_000_000

_SEPARATORS = ",;\t| "
_MAX_TITLE_LINES = 100
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = "\ufeff\u200b\u200e\u200f\x1a"
_TRANSLATION = str.maketrans("\u2212\u2013", "--", _INVISIBLE)
NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_UNIT = re.compile(r"([^\[(]*)(?:\[(.*)\]|\((.*)\))")
EMPTY = frozenset({"", "NA", "<NA>", "N/A", "n/a", "NaN", "nan", "NAN", "NULL", "null"})
"""What R, MATLAB, NumPy, pandas and databases write for a cell without a value."""


@dataclass(frozen=True)
class Cell:
    """`line` and `column` count from 1."""

    text: str
    line: int
    column: int
    heading: str = ""

    def error(self, message: str) -> InputError:
        heading = f" ({self.heading})" if self.heading else ""
        return InputError(f"line {self.line}, column {self.column}{heading}: {message}")


@dataclass(frozen=True)
class Table:
    """The rows below a header, comments included, each as long as it was written."""

    header: tuple[Cell, ...]
    rows: Sequence[Sequence[str]]
    lines: Sequence[int]
    """Where each row begins."""
    separator: str

    def cell(self, row: int, column: int) -> Cell:
        """Both count from 0."""
        texts = self.rows[row]
        heading = self.header[column].text if column < len(self.header) else ""
        text = texts[column] if column < len(texts) else ""
        return Cell(text, self.lines[row], column + 1, heading)

    def column(self, column: int) -> list[str]:
        return [texts[column] if column < len(texts) else "" for texts in self.rows]

    def without(self, rows: Collection[int]) -> "Table":
        kept = [row for row in range(len(self.rows)) if row not in rows]
        return replace(self, rows=[self.rows[i] for i in kept], lines=[self.lines[i] for i in kept])


def fold(name: str) -> str:
    """The same for spellings that differ in letter case, or in spaces for underscores."""
    return re.sub(r"[\s_-]+", "_", name.casefold())


def split_unit(heading: str) -> tuple[str, str]:
    """The name and the unit of `pos [m]` or `pos (m)`. The unit is empty where there is none."""
    match = _UNIT.fullmatch(heading)
    return (match[1].rstrip(" _"), (match[2] or match[3] or "").strip()) if match else (heading, "")


def read_table(data: bytes, keys: Collection[str]) -> Table:
    """The table whose header is the first row that holds all of `keys`."""
    if len(data) > MAX_BYTES:
        raise InputError(f"it is larger than the limit of {MAX_BYTES // 10**6} MB. Split it")
    text = _decode(data).replace("\r\n", "\n").replace("\r", "\n")
    lines = [*text.split("\n"), ""]  # Only an open quote runs into the last.
    start, separator = _find_header(lines, keys)
    body = _split(lines, start, separator)
    line, written = next(body)
    names = (written[0].lstrip("# "), *written[1:])
    header = tuple(Cell(name, line, column) for column, name in enumerate(names, 1))
    rows: list[tuple[str, ...]] = []
    places = []
    for line, texts in body:
        if EMPTY.issuperset(texts) or texts == names:
            continue
        if len(rows) == MAX_ROWS:
            raise InputError(f"line {line}: it has more than the limit of {MAX_ROWS:,} rows")
        rows.append(texts)
        places.append(line)
    return Table(header, rows, places, separator)


def read_numbers(table: Table, columns: Sequence[int]) -> Floats:
    """(rows, columns), with NaN for an empty cell. One decimal mark holds for them all."""
    values = np.empty((len(table.rows), len(columns)))
    marks: set[str] = set()
    for place, column in enumerate(columns):
        texts = table.column(column)
        # Each spelling is read once: most cells of a long table are empty or repeat another.
        known = {text: _number(text) for text in dict.fromkeys(texts)}
        for text, value in known.items():
            if not math.isfinite(value) and text not in EMPTY:
                raise table.cell(texts.index(text), column).error(
                    f"{text[:40]!r} is not a finite number. Write it without a unit or thousands "
                    "separators, or leave the cell empty"
                )
        values[:, place] = [known[text] for text in texts]
        marks.update(map(_mark, known))
    _check_decimal_marks(table, columns, marks - {""})
    return values


def _number(text: str) -> float:
    return float(text.replace(",", ".")) if NUMBER.fullmatch(text) else math.nan


def _mark(text: str) -> str:
    return "," if "," in text else "." if "." in text else ""


def _check_decimal_marks(table: Table, columns: Sequence[int], marks: set[str]) -> None:
    def marked() -> Iterator[Cell]:
        for row, texts in enumerate(table.rows):
            yield from (table.cell(row, c) for c in columns if c < len(texts) and _mark(texts[c]))

    usual = "," if table.separator == ";" else "."
    if marks <= {usual}:
        return
    proof = next((cell for cell in marked() if not _MAYBE_THOUSANDS.fullmatch(cell.text)), None)
    decimal = _mark(proof.text) if proof else usual
    if marks == {decimal}:
        return
    cell = next(cell for cell in marked() if _mark(cell.text) != decimal)
    if proof:
        raise cell.error(
            f"{cell.text!r} and {proof.text!r} in line {proof.line} differ in their decimal "
            "mark. Use one mark throughout, and no thousands separators"
        )
    raise cell.error(
        f"{cell.text!r} may be a fraction or thousands. Write {cell.text}0 for the one, or "
        f"{cell.text.replace(_mark(cell.text), '')} for the other"
    )


def _decode(data: bytes) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("this is a spreadsheet's own file. Save the sheet as CSV")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) / 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding).translate(_TRANSLATION)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"it is cut off or damaged at byte {error.start}") from error
        # Names and numbers are ASCII, so a wrong code page can only garble titles and notes.
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")


def _split(lines: list[str], start: int, separator: str) -> Iterator[tuple[int, tuple[str, ...]]]:
    """Each row from `lines[start]` on, with the number of the line where it begins."""
    rest = islice(lines, start, None)
    source = map(str.strip, rest) if separator == " " else rest
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True)
    line = start + 1
    try:
        for row in reader:
            if reader.line_num == len(lines) - start and line < len(lines):
                raise InputError(f"line {line}: a quotation mark is never closed")
            yield line, tuple(map(str.strip, row))
            line = start + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: {error}") from error


def _find_header(lines: list[str], keys: Collection[str]) -> tuple[int, str]:
    """The header's index and its separator."""
    found = [
        (start, separator)
        for separator in _SEPARATORS
        for start, line in enumerate(lines[:_MAX_TITLE_LINES])
        for _, row in _split([line], 0, separator)
        if set(keys) <= {fold(split_unit(text.lstrip("# "))[0]) for text in row}
    ]
    if not found:
        raise InputError(f"no line is a header with the columns {' and '.join(keys)}")
    # Spaces come last, since a title may well speak of the keys. So may a comment.
    return min(found, key=lambda at: (at[1] == " ", lines[at[0]].startswith("#"), at[0]))
