"""Tables of one or two arguments, as piecewise polynomials over constant data."""

import math
import re
import struct
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from metampc.arrays import Floats
from metampc.errors import InputError
from metampc.spec.lookup import Table, called_table

_DEGREES = {"linear": 1, "cubic": 3}
_MAX_POINTS = 100_000
_MAX_AXIS = 2000
"""Points along each of two arguments."""
_INTERPOLANTS = {"LinearInterpolant": "linear", "BSplineInterpolant": "cubic"}

Lookup = Callable[..., ca.SX]


def _numbers(data: Any, what: str) -> Floats:
    try:
        array = np.array(data.full().squeeze() if isinstance(data, ca.DM) else data, dtype=float)
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"{what} must be plain numbers, in rows of equal length") from None
    if not np.isfinite(array).all():
        raise InputError(f"{what} must be finite numbers, and one is NaN, infinite or a symbol")
    return array


def _axes(grid: Any, what: str) -> list[Floats]:
    listed = isinstance(grid, Sequence | np.ndarray) and len(np.shape(grid[:1])) > 1
    axes = [_numbers(axis, f"{what}: the grid") for axis in (grid if listed else [grid])]
    if len(axes) > 2 or any(axis.ndim != 1 or len(axis) < 2 for axis in axes):
        raise InputError(
            f"{what}: the grid must be a list of at least two points, or a pair of such lists"
        )
    for axis in axes:
        steps = np.diff(axis) * (1 if axis[-1] > axis[0] else -1)
        if (steps <= 0).any():
            raise InputError(
                f"{what}: the grid must rise or fall throughout, and at "
                f"{axis[1 + np.argmax(steps <= 0)]:g} it does not: sort it, and drop repeats"
            )
        if len(axis) > (most := _MAX_POINTS if len(axes) == 1 else _MAX_AXIS):
            raise InputError(f"{what}: the grid has {len(axis)} points; the limit is {most}")
    return axes


def _spline(axis: Floats, values: Floats, degree: int) -> BSpline:
    """Along the values' first dimension. A cubic one has no knot at the second point."""
    return make_interp_spline(axis, values, min(degree, len(axis) - 1))


def _taylor(spline: BSpline, axis: Floats) -> Floats:
    """(power, cell, ...): the coefficients of (argument - the cell's start) ** power."""
    return np.array([spline(axis[:-1], n) / math.factorial(n) for n in range(spline.k + 1)])


def _columns(axis: Floats, columns: Sequence[Floats]) -> Callable[[ca.SX], list[ca.SX]]:
    """argument -> its cell's start, and that cell's entry in each column.

    A column that is the same in all cells is not stored.
    """
    stored = [i for i, column in enumerate(columns) if np.ptp(column) > 1e-14 * abs(column).max()]
    rows = np.column_stack([axis[:-1], *(columns[i] for i in stored)])
    table = Table(rows.shape[1], True, tuple(rows.ravel().tolist()))

    def fetch(argument: ca.SX) -> list[ca.SX]:
        start, *row = ca.vertsplit(table.row(argument) if len(rows) > 1 else ca.SX(rows[0]))
        found = dict(zip(stored, row, strict=True))
        return [start, *(found.get(i, ca.SX(column[0])) for i, column in enumerate(columns))]

    return fetch


def _horner(coefficients: Sequence[ca.SX], offset: ca.SX) -> ca.SX:
    value = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        value = coefficient + offset * value
    return value


def _curve(axis: Floats, values: Floats, degree: int) -> Lookup:
    fetch = _columns(axis, list(_taylor(_spline(axis, values, degree), axis)))

    def curve(argument: ca.SX) -> ca.SX:
        start, *coefficients = fetch(argument)
        return _horner(coefficients, argument - start)

    return curve


def _basis(axis: Floats, spline: BSpline) -> Callable[[ca.SX], tuple[ca.SX, ca.SX]]:
    """argument -> the index of the first B-spline that is not 0 there, and those B-splines."""
    order, cells = spline.k + 1, np.arange(len(axis) - 1)
    first = np.searchsorted(spline.t, axis[:-1], "right") - order
    taylor = _taylor(BSpline(spline.t, np.eye(len(axis)), spline.k), axis)
    powers = [taylor[n, cells, first + i] for i in range(order) for n in range(order)]
    fetch = _columns(axis, [first.astype(float), *powers])

    def basis(argument: ca.SX) -> tuple[ca.SX, ca.SX]:
        start, index, *rest = fetch(argument)
        pieces = (rest[i * order : (i + 1) * order] for i in range(order))
        return index, ca.vertcat(*(_horner(piece, argument - start) for piece in pieces))

    return basis


def _surface(axes: list[Floats], values: Floats, degree: int) -> Lookup:
    """A tensor product of B-splines, which stores one number per point of the grid."""
    down = _spline(axes[0], values, degree)
    across = _spline(axes[1], down.c.T, degree)
    table = Table(across.k + 1, False, tuple(across.c.T.ravel().tolist()))
    bases, length = (_basis(axes[0], down), _basis(axes[1], across)), len(axes[1])

    def surface(first: ca.SX, second: ca.SX) -> ca.SX:
        (i, along_first), (j, along_second) = bases[0](first), bases[1](second)
        rows = (table.row(i * length + j + n * length) for n in range(down.k + 1))
        return ca.dot(along_first, ca.vertcat(*(ca.dot(row, along_second) for row in rows)))

    return surface


def _interpolation(axes: list[Floats], values: Floats, method: str, held: bool) -> Lookup:
    degree = _DEGREES[method]
    inside = _curve(axes[0], values, degree) if len(axes) == 1 else _surface(axes, values, degree)

    def hold(argument: ca.SX, axis: Floats) -> ca.SX:
        """On an end the slope is the inner one, where fmin and fmax would halve it."""
        capped = ca.if_else(axis[-1] < argument, axis[-1], argument)
        return ca.if_else(capped < axis[0], axis[0], capped)

    return lambda *arguments: inside(*(map(hold, arguments, axes) if held else arguments))


def declare_table(name: str, grid: Any, values: Any, method: str) -> Lookup:
    """The table as a function of CasADi scalars. values[i][j] is at (grid[0][i], grid[1][j])."""
    what = f"table {name!r}"
    if not isinstance(method, str) or method not in _DEGREES:
        raise InputError(f'{what}: method must be "linear" or "cubic", not {method!r}')
    axes, data = _axes(grid, what), _numbers(values, f"{what}: the values")
    shape = tuple(map(len, axes))
    if data.shape != shape:
        wanted, found = (" by ".join(map(str, sizes)) or "1" for sizes in (shape, data.shape))
        raise InputError(f"{what}: the grid has {wanted} points, but there are {found} values")
    if data.size > _MAX_POINTS:
        raise InputError(f"{what} has {data.size} values; the limit is {_MAX_POINTS}")
    data = data[np.ix_(*(np.argsort(axis) for axis in axes))]
    interpolate = _interpolation([np.sort(axis) for axis in axes], data, method, held=True)

    def look_up(*arguments: Any) -> ca.SX:
        try:
            scalars = ca.vertsplit(ca.densify(ca.vertcat(*map(ca.SX, arguments))))
        except (NotImplementedError, RuntimeError, TypeError):
            scalars = []
        if len(scalars) != len(axes):
            count = "one argument" if len(axes) == 1 else "two arguments"
            raise InputError(f"{what} takes {count}, each a number or a scalar CasADi SX")
        return interpolate(*scalars)

    return look_up


def _serialised(text: bytes, field: bytes, code: str) -> list[Any]:
    """A vector in CasADi's serialisation: its name, its length, and tagged 8-byte elements."""
    found = re.search(field + rb"VJ(.{8})", text, re.DOTALL)
    if not found:
        return []
    starts = range(found.end() + 1, len(text) - 8, 9)[: struct.unpack("<q", found[1])[0]]
    return [struct.unpack_from(code, text, start)[0] for start in starts]


def _grid_of(interpolant: ca.Function) -> list[Floats]:
    """CasADi shows it nowhere but in its serialisation, which has two letters for each byte."""
    letters = np.frombuffer(interpolant.serialize({"debug": True}).encode(), np.uint8) - ord("a")
    text = (letters[::2] + 16 * letters[1::2]).tobytes()
    points = np.array(_serialised(text, b"Interpolant::grid", "<d"))
    return np.split(points, _serialised(text, b"Interpolant::offset", "<q")[1:-1])


def _as_table(interpolant: ca.Function) -> Lookup | None:
    """A table that has been checked to agree with it between the points of its grid."""
    method, axes = _INTERPOLANTS[interpolant.class_name()], _grid_of(interpolant)
    sizes = (interpolant.n_in(), interpolant.numel_in(0), interpolant.numel_out(0))
    if sizes != (1, len(axes), 1) or len(axes) > 2 or min(map(len, axes)) < 2:
        return None
    points = np.array(np.meshgrid(*axes, indexing="ij"))
    values = interpolant(points.reshape(len(axes), -1)).full().reshape(points.shape[1:])
    table = _interpolation(axes, values, method, held=method == "cubic")
    z, rng = ca.SX.sym("z", len(axes)), np.random.default_rng(0)
    probes = np.array([rng.uniform(axis[0], axis[-1], 64) for axis in axes])
    error = ca.Function("f", [z], [table(*ca.vertsplit(z))])(probes) - interpolant(probes)
    return table if abs(error.full()).max() <= 1e-7 * abs(values).max() else None


def _in_place_of(called: ca.Function, arguments: list[ca.SX]) -> ca.SX:
    if found := called_table(called):
        return found.row(arguments[0])
    if called.class_name() in _INTERPOLANTS and (table := _as_table(called)):
        return table(*arguments)
    raise InputError(
        f"the CasADi function {called.name()!r} has no C form. For data on a grid of one or two "
        f'arguments write {called.name()} = problem.table("{called.name()}", grid, values, '
        'method="cubic"), one table for each result. Write anything else with SX operations'
    )


def without_interpolants(expression: ca.SX) -> ca.SX:
    """A scalar with tables in the place of `casadi.interpolant`. Any other call is refused."""
    function = ca.Function("f", ca.symvar(expression), [expression])
    if all(called_table(called) for called in function.find_functions(0)):
        return expression
    held: dict[int, ca.SX] = {}  # by CasADi's work register
    originals = function.instructions_sx()
    for k in range(function.n_instructions() - 1):
        code, sources = function.instruction_id(k), function.instruction_input(k)
        if code == ca.OP_INPUT:
            result = function.sx_in(sources[0])
        elif code == ca.OP_CONST:
            result = ca.SX(function.instruction_constant(k))
        elif code == ca.OP_CALL:
            result = _in_place_of(originals[k].which_function(), [held[i] for i in sources])
        else:
            operation = ca.SX.binary if len(sources) == 2 else ca.SX.unary
            result = operation(code, *(held[i] for i in sources))
        held.update(zip(function.instruction_output(k), ca.vertsplit(result), strict=True))
    return held[function.instruction_input(function.n_instructions() - 1)[0]]
