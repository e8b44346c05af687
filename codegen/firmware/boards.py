"""Boards: a folder with a board.toml, and the C that starts the chip."""

import codecs
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

from metampc import c_templates
from metampc.errors import InputError
from metampc.files.folders import PathLike

SHIPPED = Path(c_templates.__file__).parent / "boards"
_FILE = "board.toml"
_ADDRESSES = 2**32
_KEYS = (
    "description",
    "cpu_flags",
    "clock_hz",
    "sources",
    "baud",
    "flash",
    "ram",
    "emulator",
    "probe",
)


@dataclass(frozen=True)
class Region:
    """A stretch of memory, in bytes."""

    origin: int
    size: int


@dataclass(frozen=True)
class Emulation:
    """How QEMU stands in for a board. An instruction takes 2 ** `icount_shift` ns there."""

    machine: str
    uart: int
    icount_shift: int


@dataclass(frozen=True)
class Board:
    """What a board.toml says."""

    name: str
    description: str
    cpu_flags: tuple[str, ...]
    sources: tuple[Path, ...]
    baud: int
    flash: Region
    ram: Region
    emulation: Emulation | None
    openocd: tuple[str, ...]
    """OpenOCD's configuration files; none if it cannot flash this board."""
    pyocd: str
    """pyOCD's name for the chip; empty if it cannot flash this board."""
    clock_hz: int | None = None
    """The core's, where board.toml says."""


def board_names() -> tuple[str, ...]:
    """The shipped boards."""
    return tuple(sorted(path.parent.name for path in SHIPPED.glob(f"*/{_FILE}")))


def load_board(board: PathLike) -> Board:
    """A shipped board by its name, or any board by the path of its folder."""
    folder = SHIPPED / board if board in board_names() else Path(board)
    folder = folder.parent if folder.name == _FILE else folder
    path = folder / _FILE
    try:
        top = _Table(path, "", tomllib.loads(_decode(path.read_bytes())))
    except (FileNotFoundError, NotADirectoryError) as error:
        raise InputError(
            f"there is no board {str(board)!r}: choose one of {', '.join(board_names())}, "
            f"or give a folder that holds a {_FILE}"
        ) from error
    except UnicodeDecodeError as error:
        raise InputError(f"cannot read {path} at byte {error.start}: save it as UTF-8") from error
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {error}") from error
    folder = folder.resolve()
    top.allow(*_KEYS)
    probe = top.table("probe", {})
    probe.allow("openocd", "pyocd")
    flash, ram = _region(top.table("flash")), _region(top.table("ram"))
    if max(flash.origin, ram.origin) < min(flash.origin + flash.size, ram.origin + ram.size):
        top.refuse("ram", "overlaps flash; both sizes are in kilobytes")
    return Board(
        name=folder.name,
        description=top.text("description", ""),
        cpu_flags=top.texts("cpu_flags"),
        sources=tuple(_source(top, folder, name) for name in top.texts("sources")),
        baud=top.number("baud", 300, 20_000_000, 115_200),
        flash=flash,
        ram=ram,
        emulation=_emulation(top.table("emulator")) if "emulator" in top.values else None,
        openocd=tuple(
            str(folder / name) if (folder / name).is_file() else name
            for name in probe.texts("openocd", [])
        ),
        pyocd=probe.text("pyocd", ""),
        clock_hz=top.number("clock_hz", 10_000, 10**10) if "clock_hz" in top.values else None,
    )


@dataclass(frozen=True)
class _Table:
    """A TOML table whose faults are reported by file and key. No default means required."""

    path: Path
    prefix: str
    values: dict[str, object]

    def refuse(self, key: str, fault: str) -> NoReturn:
        raise InputError(f"{self.path}: {self.prefix}{key} {fault}")

    def allow(self, *keys: str) -> None:
        for key in sorted(self.values.keys() - keys):
            self.refuse(key, f"is not known; the keys here are {', '.join(keys)}")

    def value(self, key: str, default: object) -> object:
        value = self.values.get(key, default)
        return self.refuse(key, "is missing") if value is None else value

    def table(self, key: str, default: object = None) -> "_Table":
        value = self.value(key, default)
        if not isinstance(value, dict):
            self.refuse(key, "must be a table")
        return _Table(self.path, f"{key}.", value)

    def text(self, key: str, default: object = None) -> str:
        value = self.value(key, default)
        if not isinstance(value, str) or "\0" in value:
            self.refuse(key, "must be a string")
        return value

    def texts(self, key: str, default: object = None) -> tuple[str, ...]:
        value = self.value(key, default)
        if not isinstance(value, list) or not all(
            isinstance(entry, str) and entry.isprintable() for entry in value
        ):
            self.refuse(key, "must be a list of strings")
        return tuple(value)

    def number(self, key: str, low: int, high: int, default: object = None) -> int:
        value = self.value(key, default)
        if type(value) is not int or not low <= value <= high:
            self.refuse(key, f"must be a whole number from {low} to {high}, not {value!r}")
        return value


def _decode(data: bytes) -> str:
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if wide else "utf-8-sig")


def _source(top: _Table, folder: Path, name: str) -> Path:
    for path in (folder / name, SHIPPED / name):
        if path.is_file():
            return path
    shipped = ", ".join(sorted(path.name for path in SHIPPED.glob("*.c")))
    top.refuse("sources", f"names {name!r}, which is neither in that folder nor one of {shipped}")
    return None


def _region(table: _Table) -> Region:
    table.allow("origin", "kilobytes")
    origin = table.number("origin", 0, _ADDRESSES - 2048)
    if origin % 8:
        table.refuse("origin", "must be a multiple of 8")
    return Region(origin, 1024 * table.number("kilobytes", 1, (_ADDRESSES - 1 - origin) // 1024))


def _emulation(table: _Table) -> Emulation:
    table.allow("machine", "uart", "icount_shift")
    machine = table.text("machine")
    if not re.fullmatch(r"[\w.-]+", machine):
        table.refuse("machine", "must be a name that `qemu-system-arm -machine help` lists")
    return Emulation(
        machine, table.number("uart", 0, 15, 0), table.number("icount_shift", 0, 10, 0)
    )
