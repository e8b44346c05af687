"""Writing outputs all or nothing, without harm to files that metampc did not write.

A folder's hidden ledger lists the checksum of each file written there. Only a file that still
matches it, whatever its line ends, is ever replaced or removed. Bundles and exports have separate
ledgers, so one folder can hold both.
"""

import fcntl
import hashlib
import os
import uuid
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path, PurePosixPath

from metampc.errors import InputError, MetampcError
from metampc.files.folder_swap import Change, apply_change, write_synced

Files = dict[str, bytes]
"""Relative POSIX path -> content."""

PathLike = str | os.PathLike[str]

_LEDGERS = {"bundle.json": ".metampc-bundle", "manifest.json": ".metampc-export"}
_Entries = set[tuple[str, str]]
"""A ledger's lines: path and checksum."""


def checksum(data: bytes) -> str:
    """SHA-256, in hexadecimal."""
    return hashlib.sha256(data).hexdigest()


def publish(
    files: Files, folder: PathLike, replaces: Collection[str] = (), ledger: str | None = None
) -> None:
    """Makes `files` the output in `folder`, in place of the previous output of their kind.

    `replaces` names further files there that the caller knows to be a previous output. `ledger`
    is a hidden file's name, for an output that shares the folder with others of its kind.
    """
    for name in files:
        if not _is_plain(name):
            raise MetampcError(f"{name!r} is not a path inside the output folder")
    check_writable(folder)
    ledger = ledger or _ledger_name(files)
    with _reporting(folder):
        Path(folder).resolve().parent.mkdir(parents=True, exist_ok=True)
        with locked(folder, exclusive=True) as target:
            own = _own_files(target, ledger, replaces)
            changed = {name: data for name, data in files.items() if not _holds(target, name, data)}
            _refuse_obstacles(folder, changed, own)
            entries = {(name, checksum(data)) for name, data in files.items()}
            change = Change(
                write=changed,
                remove=tuple(sorted({name for name, _ in own} - set(files))),
                ledger=ledger,
                ledger_during=_ledger_text(own | entries),
                ledger_after=_ledger_text(entries),
            )
            apply_change(change, target, disposable=lambda spare: _recorded_names(spare, ledger))


def check_writable(
    folder: PathLike,
    names: Collection[str] = (),
    replaces: Collection[str] = (),
    ledger: str | None = None,
) -> None:
    """Refuses, before long work, a folder where `publish` could not write the files `names`.

    For a bundle, call `metampc.bundle.stored.check_bundle_writable`, which knows the names.
    """
    try:
        target = Path(folder).resolve()
        nearest = next(path for path in (target, *target.parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise InputError(f"cannot write to {folder}: {nearest} is not a folder")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"cannot write to {folder}: {nearest} is read-only")
        if names:
            with locked(folder):
                own = _own_files(target, ledger or _ledger_name(names), replaces)
                _refuse_obstacles(folder, names, own)
    except (OSError, RuntimeError) as error:  # RuntimeError: a loop of symbolic links
        raise InputError(f"cannot write to {folder}: {error}") from error


def write_atomically(path: PathLike, data: bytes) -> None:
    """Creates or replaces one file, so that it is never seen half written."""
    with _reporting(path):
        if Path(path).is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        if Path(path).exists() and not Path(path).is_file():
            Path(path).write_bytes(data)  # A pipe or a device must not be replaced by a file.
            return
        target = Path(path).resolve()
        check_writable(target.parent)
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".metampc-{uuid.uuid4().hex}")
        try:
            write_synced(draft, data)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def locked(folder: PathLike, exclusive: bool = False) -> Iterator[Path]:
    """Keeps `publish` away from a folder while its files are read, and gives its real path."""
    with ExitStack() as stack:
        # The parent carries the lock: it stays in place while the folder is swapped, and it takes
        # no lock file. Some network file systems cannot lock a folder; they go without.
        with suppress(OSError):
            parent = os.open(os.path.dirname(os.path.realpath(folder)), os.O_RDONLY)
            stack.callback(os.close, parent)
            fcntl.flock(parent, fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH)
        yield Path(os.path.realpath(folder))


@contextmanager
def _reporting(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise MetampcError(f"cannot write {path}: {error.strerror or error}") from error


def _is_plain(name: str) -> bool:
    path = PurePosixPath(name)
    inside = bool(path.parts) and not path.is_absolute() and ".." not in path.parts
    return inside and str(path) == name and name.isprintable()


def _ledger_name(names: Collection[str]) -> str:
    return next((ledger for mark, ledger in _LEDGERS.items() if mark in names), ".metampc-files")


def _ledger_text(entries: _Entries) -> bytes:
    return "".join(f"{digest}  {name}\n" for name, digest in sorted(entries)).encode()


def _read_ledger(path: Path) -> _Entries:
    if not path.is_file():
        return set()
    lines = (line.partition("  ") for line in path.read_text("utf-8", "replace").splitlines())
    return {(name, digest) for digest, _, name in lines if _is_plain(name)}


def _content(folder: Path, name: str) -> bytes | None:
    """None unless this is a regular file, reached through no symbolic link."""
    path = folder / name
    return path.read_bytes() if path.is_file() and path.resolve() == path else None


def _holds(folder: Path, name: str, data: bytes) -> bool:
    return _content(folder, name) == data


def _own_files(folder: Path, ledger: str, replaces: Collection[str] = ()) -> _Entries:
    recorded = _read_ledger(folder / ledger)
    contents = {name: _content(folder, name) for name in {*replaces, *dict(recorded)}}
    return {
        (name, checksum(data))
        for name, data in contents.items()
        if data is not None
        and (name in replaces or any((name, checksum(one)) in recorded for one in _spellings(data)))
    }


def _spellings(data: bytes) -> Iterator[bytes]:
    """As it is, and for text also as it was before git or an editor changed its line ends."""
    yield data
    if b"\0" not in data:
        unix = data.replace(b"\r\n", b"\n")
        yield from (unix, unix.replace(b"\n", b"\r\n"))


def _recorded_names(folder: Path, ledger: str) -> set[str]:
    return {ledger, *dict(_own_files(folder, ledger))}


def _refuse_obstacles(folder: PathLike, names: Iterable[str], own: _Entries) -> None:
    target, replaceable = Path(folder).resolve(), dict(own)
    obstacles = set()
    for name in names:
        if name not in replaceable and os.path.lexists(target / name):
            obstacles.add(name)
        for parent in PurePosixPath(name).parents[:-1]:
            path = target / parent
            if path.is_symlink() or (path.exists() and not path.is_dir()):
                obstacles.add(str(parent))
    if obstacles:
        raise InputError(
            f"{folder} holds {', '.join(sorted(obstacles))}, which metampc did not write or which "
            "changed since. Nothing was overwritten: move that away, or choose another folder"
        )
