"""A table's data in C, and the search for its row in a fixed number of steps."""

import math
import textwrap
from dataclasses import dataclass

import numpy as np

from metampc.arrays import Floats
from metampc.codegen.model.literals import Literals
from metampc.spec.lookup import Table

_BUCKETS_PER_ROW = 8
_ROUNDING = 4 * float(np.finfo(np.float32).eps)


def c_array(kind: str, name: str, entries: str) -> str:
    lines = textwrap.fill(
        entries, 96, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False
    )
    return f"static const {kind} {name}[] = {{\n{lines}\n}};"


@dataclass(frozen=True)
class _Search:
    """Equal buckets from `origin`. A bucket's row is one of `span`, from its `first` on."""

    origin: float
    width: float
    count: int
    first: tuple[int, ...] = ()
    """Empty if each bucket is a row."""
    span: int = 1


def _bucketed(starts: Floats, count: int) -> _Search:
    edges = np.linspace(starts[0], starts[-1], count + 1)
    slack = _ROUNDING * (abs(edges) + (edges - edges[0]) + abs(edges[0]))
    low = np.maximum(np.searchsorted(starts, (edges - slack)[:-1], "right") - 1, 0)
    high = np.searchsorted(starts, (edges + slack)[1:], "right") - 1
    span = int((high - low).max()) + 1
    first = np.minimum(low, len(starts) - span)
    return _Search(starts[0], edges[1] - edges[0], count, tuple(first.tolist()), span)


def _search(table: Table) -> _Search:
    """The fewest comparisons, then the fewest buckets."""
    if not table.searched:
        return _Search(0, 1, len(table.values) - table.width + 1)
    starts = np.array(table.starts)
    rows, width = len(starts), float(np.ptp(starts)) / max(len(starts) - 1, 1) or 1.0
    # Rounding may pick the neighbour of a row at its very end, where the two agree.
    if np.allclose(starts, starts[0] + width * np.arange(rows), rtol=0, atol=1e-6 * width):
        return _Search(starts[0], width, rows)
    counts = (math.ceil(share * rows) for share in np.geomspace(1, _BUCKETS_PER_ROW, 13))
    return min((_bucketed(starts, n) for n in counts), key=lambda s: (s.span - 1).bit_length())


def row_source(
    table: Table, literals: Literals, real: str, argument: str, row: str
) -> tuple[str, list[str]]:
    """The definitions of the data, and statements that point `row` at that of `argument`.

    Any argument gets a row within the data, NaN too.
    """
    search, name, width = _search(table), table.name, table.width
    definitions = [c_array(real, name, literals.reals(table.values))]
    place, last = f"{row}_place", search.count - 1
    index = f"({place} > 0 ? {place} < {last} ? (int32_t){place} : {last} : 0)"
    if search.first:
        bits = next(n for n in (8, 16, 32) if max(search.first) < 2**n)
        entries = ", ".join(map(str, search.first))
        definitions.append(c_array(f"uint{bits}_t", f"{name}_first", entries))
        index = f"{name}_first[{index}]"
    if table.searched:
        origin, slope = literals.real(search.origin), literals.real(1 / search.width)
        position = f"({argument} - ({origin})) * {slope}"
        index = f"{width} * {index}"
    else:
        position = argument
    lines = [f"const {real} {place} = {position};", f"const {real} *{row} = {name} + {index};"]
    span = search.span
    while half := span // 2:
        lines.append(
            f"{row} = {argument} >= {row}[{half * width}] ? {row} + {half * width} : {row};"
        )
        span -= half
    return "\n".join(definitions), lines
