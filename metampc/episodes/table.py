"""Tables of numbers as people and spreadsheets save them: any encoding, separator and locale."""

import codecs
import csv
import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from metampc.errors import InputError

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
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")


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
    """Each row has one cell for each cell of the header."""

    header: tuple[Cell, ...]
    rows: tuple[tuple[Cell, ...], ...]
    separator: str


def fold(name: str) -> str:
    """The same for spellings that differ in letter case, or in spaces for underscores."""
    return re.sub(r"[\s_-]+", "_", name.casefold())


def read_table(data: bytes, keys: Collection[str]) -> Table:
    """The table whose header is the first row that holds all of `keys`."""
    lines = [*re.split(r"\r\n|\r|\n", _decode(data)), ""]  # Only an open quote runs into the last.
    start, separator = _find_header(lines, keys)
    (line, names), *body = _split(lines, start, separator)
    names[0] = names[0].lstrip("# ")
    header = tuple(Cell(name, line, column) for column, name in enumerate(names, 1))
    rows = []
    for line, texts in body:
        if not any(texts) or texts[0].startswith("#") or texts == names:
            continue
        for column, text in enumerate(texts[1:], 2):  # pandas leaves the first column unnamed
            if text and (column > len(names) or not names[column - 1]):
                hint = ". With decimal commas, separate by semicolons" if separator == "," else ""
                raise Cell(text, line, column).error(f"{text!r} stands under no heading{hint}")
        if separator == " " and len(texts) < len(names):
            raise Cell("", line, len(texts)).error("spaces cannot mark an empty cell; use commas")
        texts += [""] * len(names)
        rows.append(tuple(Cell(texts[h.column - 1], line, h.column, h.text) for h in header))
    return Table(header, tuple(rows), separator)


def read_numbers(cells: Collection[Cell], separator: str) -> dict[Cell, float]:
    """The values of the cells that are not empty. One decimal mark holds for them all."""
    filled = [cell for cell in cells if cell.text]
    values = {}
    for cell in filled:
        value = float(cell.text.replace(",", ".")) if _NUMBER.fullmatch(cell.text) else math.nan
        if not math.isfinite(value):
            raise cell.error(
                f"{cell.text[:40]!r} is not a finite number. Write it without a unit or thousands "
                "separators, or leave the cell empty"
            )
        values[cell] = value
    _check_decimal_marks([cell for cell in filled if _mark(cell)], separator)
    return values


def _mark(cell: Cell) -> str:
    return "," if "," in cell.text else "." if "." in cell.text else ""


def _check_decimal_marks(cells: list[Cell], separator: str) -> None:
    proof = next((cell for cell in cells if not _MAYBE_THOUSANDS.fullmatch(cell.text)), None)
    decimal = _mark(proof) if proof else "," if separator == ";" else "."
    for cell in cells:
        if _mark(cell) == decimal:
            continue
        if proof:
            raise cell.error(
                f"{cell.text!r} and {proof.text!r} in line {proof.line} differ in their decimal "
                "mark. Use one mark throughout, and no thousands separators"
            )
        raise cell.error(
            f"{cell.text!r} may be a fraction or thousands. Write {cell.text}0 for the one, or "
            f"{cell.text.replace(_mark(cell), '')} for the other"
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


def _split(lines: list[str], start: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row from `lines[start]` on, with the number of the line where it begins."""
    source = (line.strip() if separator == " " else line for line in lines[start:])
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True)
    line = start + 1
    try:
        for row in reader:
            if reader.line_num == len(lines) - start and line < len(lines):
                raise InputError(f"line {line}: a quotation mark is never closed")
            yield line, [text.strip() for text in row]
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
        if set(keys) <= {fold(text.lstrip("# ")) for text in row}
    ]
    if not found:
        raise InputError(f"no line is a header with the columns {' and '.join(keys)}")
    # Spaces come last, since a title may well speak of the keys. So may a comment.
    return min(found, key=lambda at: (at[1] == " ", lines[at[0]].startswith("#"), at[0]))
