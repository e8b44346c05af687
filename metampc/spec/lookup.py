"""Constant data inside an expression.

Only the fetching of a row is a CasADi call, and its derivative is zero. What a table does with the
row is plain arithmetic, which CasADi differentiates like any other.
"""

from __future__ import annotations

import hashlib
import math
import re
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

from metampc.errors import InputError

if TYPE_CHECKING:
    import casadi as ca

_CALLED: dict[str, tuple[Table, ca.Function]] = {}
"""By the function's name, which is all that an expression keeps of a table."""


@dataclass(frozen=True)
class Table:
    """Rows of `width` numbers. An argument beyond either end gets the row at that end.

    In a `searched` table the rows follow one another, and each begins with the lowest argument that
    gets it. Otherwise the argument is the position in `values` at which the row begins.
    """

    width: int
    searched: bool
    values: tuple[float, ...]

    def __post_init__(self) -> None:
        sound = 0 < self.width <= len(self.values) and all(map(math.isfinite, self.values))
        if sound and self.searched:
            ascending = all(a < b for a, b in pairwise(self.starts))
            sound = ascending and len(self.values) % self.width == 0
        if not sound:
            raise InputError("a table of an expression is damaged")

    @property
    def starts(self) -> tuple[float, ...]:
        """Of a searched table's rows."""
        return self.values[:: self.width]

    @cached_property
    def name(self) -> str:
        """The same for equal tables, and fit for C."""
        content = repr((self.width, self.searched, [float(value) for value in self.values]))
        return f"table_{hashlib.sha256(content.encode()).hexdigest()[:12]}"

    def row(self, argument: ca.SX) -> ca.SX:
        import casadi as ca

        if self.name not in _CALLED:
            _CALLED[self.name] = (self, self._function())
        function = _CALLED[self.name][1]
        return ca.SX(function(float(argument) if argument.is_constant() else argument))

    def _function(self) -> ca.Function:
        import casadi as ca

        argument = ca.MX.sym("argument")
        if self.searched:
            grid = ca.MX(ca.DM([*self.starts, 2 * abs(self.starts[-1]) + 1]))
            first = self.width * ca.low(grid, argument, {"lookup_mode": "binary"})
        else:
            first = ca.floor(ca.fmin(ca.fmax(argument, 0), len(self.values) - self.width))
        row = ca.MX(ca.DM(self.values))[first + ca.DM(range(self.width))]
        # This adds 0, but keeps every derivative structurally nonzero. Otherwise CasADi says that
        # the row depends on nothing, and puts NaN for the derivative of the call.
        row += (argument < -1e300) * argument**4
        return ca.Function(self.name, [argument], [row], {"never_inline": True})


def called_table(function: ca.Function) -> Table | None:
    """The table whose rows this function fetches, if any."""
    return _CALLED[function.name()][0] if function.name() in _CALLED else None


def is_table_derivative(function: ca.Function) -> bool:
    """Whether CasADi made this function by differentiating a table's. All its results are 0."""
    found = re.fullmatch(r"(?:(?:fwd|adj)\d+_)+(\w+)", function.name())
    return found is not None and found[1] in _CALLED
