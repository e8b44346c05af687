"""Dataclasses to and from strict JSON, guided by their type annotations."""

import json
import math
import textwrap
from dataclasses import fields, is_dataclass
from types import NoneType, UnionType
from typing import Any, TypeAlias, TypeVar, Union, get_args, get_origin, get_type_hints

from metampc.errors import InputError
from metampc.spec.graph import UNARY, Graph

JSON: TypeAlias = bool | int | float | str | list["JSON"] | dict[str, "JSON"] | None

_T = TypeVar("_T")
_NOT_FINITE = ("inf", "-inf", "nan")
"""Strict JSON has no such numbers, so they are written as these strings."""
_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
_WIDTH = 100
_Nodes = tuple[tuple[str, int, int], ...]


def _hints(kind: Any) -> dict[str, Any]:
    hints = get_type_hints(kind)
    free = {field.name for field in fields(kind) if field.type == dict[str, JSON]}
    return {f.name: dict[str, Any] if f.name in free else hints[f.name] for f in fields(kind)}


def _optional(kind: Any) -> dict[str, Any]:
    """The keyword-only fields with their defaults. They are written only where they differ."""
    return {field.name: field.default for field in fields(kind) if field.kw_only}


def has_options(value: Any) -> bool:
    """Whether it, or anything in it, sets a field that is written only where it differs."""
    if isinstance(value, tuple):
        return any(has_options(element) for element in value if is_dataclass(element))
    if not is_dataclass(value):
        return False
    changed = any(getattr(value, name) != usual for name, usual in _optional(type(value)).items())
    return changed or any(has_options(getattr(value, field.name)) for field in fields(value))


def _element_kinds(kind: Any, count: int) -> tuple[Any, ...]:
    kinds = get_args(kind)
    return kinds[:1] * count if kinds[-1] is Ellipsis else kinds


def _is_union(kind: Any) -> bool:
    return get_origin(kind) in (Union, UnionType)


def encode(value: Any, kind: Any) -> Any:
    """`value`, which is of the type `kind`, as JSON data."""
    if value is None:
        return None
    if is_dataclass(value):
        optional = _optional(type(value))
        return {
            name: _encode_field(value, name, hint)
            for name, hint in _hints(type(value)).items()
            if name not in optional or getattr(value, name) != optional[name]
        }
    if _is_union(kind):
        plain = (k for k in get_args(kind) if k is not NoneType and not is_dataclass(k))
        return encode(value, next(plain))
    if get_origin(kind) is tuple:
        return [encode(*pair) for pair in zip(value, _element_kinds(kind, len(value)), strict=True)]
    if isinstance(value, dict):
        inner = get_args(kind)[1] if get_origin(kind) is dict else Any
        return {key: encode(value[key], inner) for key in sorted(value)}
    if isinstance(value, list | tuple):
        return [encode(element, Any) for element in value]
    if kind is float or (kind is Any and isinstance(value, float)):
        return float(value) if math.isfinite(value) else str(float(value))
    return kind(value) if kind in _KINDS else value


def _encode_field(owner: Any, name: str, kind: Any) -> Any:
    if isinstance(owner, Graph) and name == "nodes":
        short = (*UNARY, "const")
        return [f"{op} {a}" if op in short else f"{op} {a} {b}" for op, a, b in owner.nodes]
    return encode(getattr(owner, name), kind)


def decode(data: Any, kind: type[_T], where: str) -> _T:
    """The inverse of `encode`. An error names the faulty entry by its path, from `where`."""
    result: _T = _decode(data, kind, where)
    return result


def _decode(data: Any, kind: Any, where: str) -> Any:
    if kind is Any:
        return data
    if _is_union(kind):
        return _decode(data, _choose(data, get_args(kind)), where)
    if kind is NoneType:
        return None
    if kind == _Nodes:
        return tuple(_node(text, where) for text in _decode(data, tuple[str, ...], where))
    if get_origin(kind) is tuple:
        kinds = _element_kinds(kind, len(_expect(data, list, where)))
        if len(kinds) != len(data):
            raise InputError(f"{where} must have {len(kinds)} entries, not {len(data)}")
        return tuple(_decode(data[i], inner, f"{where}[{i}]") for i, inner in enumerate(kinds))
    if get_origin(kind) is dict:
        entries = _expect(data, dict, where).items()
        return {key: _decode(entry, get_args(kind)[1], f"{where}.{key}") for key, entry in entries}
    if isinstance(kind, type) and is_dataclass(kind):
        hints = _hints(kind)
        for key in sorted(
            (_expect(data, dict, where).keys() ^ hints.keys()) - _optional(kind).keys()
        ):
            raise InputError(f"{where}.{key} is {'missing' if key in hints else 'unknown'}")
        return kind(**{key: _decode(data[key], hints[key], f"{where}.{key}") for key in data})
    if kind is float and (data in _NOT_FINITE or (type(data) is int and abs(data) < 1e308)):
        return float(data)
    if kind is int and type(data) is float and data.is_integer():
        return int(data)
    return _expect(data, kind, where)


def _choose(data: Any, kinds: tuple[Any, ...]) -> Any:
    """The member of a union that `data` stands for. Dataclasses differ in their fields' names."""
    if data is None and NoneType in kinds:
        return NoneType
    keys = data.keys() if isinstance(data, dict) else None
    return next((k for k in kinds if is_dataclass(k) and _hints(k).keys() == keys), kinds[0])


def _expect(data: Any, kind: type, where: str) -> Any:
    if type(data) is not kind:
        wanted = _KINDS.get(kind, "a list" if kind is list else "an object")
        raise InputError(f"{where} must be {wanted}, not {json.dumps(data)[:40]}")
    return data


def _node(text: str, where: str) -> tuple[str, int, int]:
    operation, *operands = text.split(" ")
    if len(operands) not in (1, 2) or not all(operand.isdecimal() for operand in operands):
        raise InputError(f"{where} holds {text!r}, which is not a node")
    return operation, int(operands[0]), int(operands[1]) if operands[1:] else 0


def canonical(data: Any) -> bytes:
    """The same bytes for all spellings of the same data: any key order, and 1 or 1.0."""

    def number(text: str) -> float:
        return float(text) + 0.0  # -0 counts as 0

    plain = json.loads(json.dumps(data), parse_float=number, parse_int=number)
    return json.dumps(plain, sort_keys=True, separators=(",", ":")).encode()


def layout(data: Any, indent: str = "", lead: int = 0) -> str:
    """JSON text for people: what fits stays on one line, and long plain lists fill theirs."""
    line = json.dumps(data, allow_nan=False)
    if not data or not isinstance(data, list | dict) or len(indent) + lead + len(line) < _WIDTH:
        return line
    inner = indent + "  "
    if isinstance(data, dict):
        rows = [f"{json.dumps(k)}: {layout(v, inner, len(k) + 4)}" for k, v in data.items()]
    elif any(isinstance(element, list | dict) for element in data):
        rows = [layout(element, inner) for element in data]
    else:
        # json.dumps escapes NUL, so it can guard the spaces inside strings from the wrapping.
        words = ", ".join(json.dumps(element).replace(" ", "\0") for element in data)
        lines = textwrap.wrap(
            words, _WIDTH - len(inner), break_long_words=False, break_on_hyphens=False
        )
        rows = [row.removesuffix(",").replace("\0", " ") for row in lines]
    return f"{line[0]}\n{inner}" + f",\n{inner}".join(rows) + f"\n{indent}{line[-1]}"
