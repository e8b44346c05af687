"""Changing many files of a folder in what looks like one step.

All new data reaches the disk first. A stand-in, made of hard links to the folder's future content,
then takes the folder's name in one atomic exchange. Out of sight the folder is brought up to date,
and exchanged back. So the path always shows a whole output, and the folder keeps its identity for
a shell that stands in it.

Without an exchange (a mount point, a file system that has none) the files are renamed into place
one by one. Only SIGKILL can interrupt that, and the interim ledger lets the next run finish it.
"""

import ctypes
import glob
import os
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

MAX_LINKS = 5000
"""A folder with more entries is somebody's whole project, and too large to mirror."""

_DRAFTS = ".metampc-drafts"
_SPARE = ".metampc-spare-"


@dataclass(frozen=True)
class Change:
    """`ledger_during` covers both the old and the new content of each file."""

    write: dict[str, bytes]
    remove: tuple[str, ...]
    ledger: str
    ledger_during: bytes
    ledger_after: bytes


def write_synced(path: Path, data: bytes) -> None:
    """Writes a new file through to the disk, so that a full disk shows now."""
    with path.open("xb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def apply_change(change: Change, folder: Path, disposable: Callable[[Path], set[str]]) -> None:
    """The caller holds the lock. `disposable` names the outputs in a copy of the folder."""
    beside = folder.parent / f".{folder.name}{_DRAFTS}"
    try:
        shutil.rmtree(beside, ignore_errors=True)
        if folder.exists():
            _update(change, folder, beside)
        else:
            for name, data in {**change.write, change.ledger: change.ledger_after}.items():
                (beside / name).parent.mkdir(parents=True, exist_ok=True)
                write_synced(beside / name, data)
            beside.rename(folder)
    finally:
        with _uninterrupted():
            shutil.rmtree(beside, ignore_errors=True)
            shutil.rmtree(folder / _DRAFTS, ignore_errors=True)
            for spare in folder.parent.glob(f".{glob.escape(folder.name)}{_SPARE}*"):
                with suppress(OSError):
                    _discard(spare, folder, disposable(spare))


def _update(change: Change, folder: Path, beside: Path) -> None:
    drafts = folder / _DRAFTS
    shutil.rmtree(drafts, ignore_errors=True)
    drafts.mkdir()
    with suppress(OSError):  # Fails across a mount point, where the drafts must stay inside.
        drafts = drafts.rename(beside)
    contents = [
        (change.ledger, change.ledger_during),
        *change.write.items(),
        (change.ledger, change.ledger_after),
    ]
    moves = [(drafts / str(index), name) for index, (name, _) in enumerate(contents)]
    for (draft, _), (_, data) in zip(moves, contents, strict=True):
        write_synced(draft, data)
    spare = _stand_in(folder, moves, change.remove) if drafts == beside else None
    with _uninterrupted():
        if spare and _exchange(spare, folder):
            with suppress(OSError):  # The stand-in is whole; after a failure it simply stays.
                _move_in(spare, moves, change.remove)
                _exchange(spare, folder)
        else:
            _move_in(folder, moves, change.remove)


def _stand_in(folder: Path, moves: list[tuple[Path, str]], remove: tuple[str, ...]) -> Path | None:
    entries = list(islice(_entries(folder), MAX_LINKS + 1))
    if len(entries) > MAX_LINKS:
        return None
    drafts = {name: draft for draft, name in reversed(moves)}  # The interim ledger wins.
    ledger = moves[0][1]
    try:
        spare = Path(tempfile.mkdtemp(prefix=f".{folder.name}{_SPARE}", dir=folder.parent))
        os.link(drafts.pop(ledger), spare / ledger)  # First, so that a leftover can be cleared.
        for name in entries:
            if _is_folder(folder / name):
                (spare / name).mkdir()
                shutil.copymode(folder / name, spare / name)
            elif name != ledger and name not in drafts and name not in remove:
                os.link(folder / name, spare / name, follow_symlinks=False)
        for name, draft in drafts.items():
            (spare / name).parent.mkdir(parents=True, exist_ok=True)
            os.link(draft, spare / name)
        shutil.copymode(folder, spare)
    except OSError:
        return None
    return spare


def _move_in(folder: Path, moves: list[tuple[Path, str]], remove: tuple[str, ...]) -> None:
    for _, name in moves:  # What can need space comes before the first replacement.
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
    *files, (last_draft, ledger) = moves
    for draft, name in files:
        draft.replace(folder / name)
    for name in remove:
        (folder / name).unlink(missing_ok=True)
        with suppress(OSError):
            for parent in Path(name).parents[:-1]:
                (folder / parent).rmdir()
    last_draft.replace(folder / ledger)


def _discard(spare: Path, folder: Path, outputs: set[str]) -> None:
    """Removes outputs and second links. Anything else in a leftover is a user's, and stays."""
    for name in reversed(list(_entries(spare))):
        path = spare / name
        with suppress(OSError):
            if _is_folder(path):
                path.rmdir()
            elif name in outputs or os.path.samestat(path.lstat(), (folder / name).lstat()):
                path.unlink()
    spare.rmdir()


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not path.is_symlink()


def _entries(folder: Path) -> Iterator[str]:
    """Everything below `folder`, parents before their content."""
    for parent, folders, files in os.walk(folder):
        for name in folders + files:
            yield (Path(parent) / name).relative_to(folder).as_posix()


def _exchange(first: Path, second: Path) -> bool:
    """Swaps two names atomically, where the system can."""
    libc, a, b = ctypes.CDLL(None), os.fsencode(first), os.fsencode(second)
    at_cwd, exchange = -100, 2  # AT_FDCWD; RENAME_EXCHANGE on Linux and RENAME_SWAP on macOS
    if sys.platform == "darwin":
        return bool(libc.renamex_np(a, b, exchange) == 0)
    return hasattr(libc, "renameat2") and libc.renameat2(at_cwd, a, at_cwd, b, exchange) == 0


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Holds back Ctrl-C and polite kills until the block is done."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    handlers = {n: signal.signal(n, lambda number, _: held.append(number)) for n in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if held:
            signal.raise_signal(held[0])
