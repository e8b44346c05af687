"""The checkpoint: a run's costly results, in the order that it needed them.

Training is deterministic, so to resume is to start again and read each result instead of computing
it. The file only grows: a kill or a full disk can tear the last record alone, which is dropped.
"""

import fcntl
import os
import struct
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import FileIO
from pathlib import Path

import numpy as np

from metampc.arrays import Floats
from metampc.errors import InputError, MetampcError

_MAGIC = b"metampc checkpoint 1\n"
_HEAD = struct.Struct("<II")  # a record's length and CRC-32


class Journal:
    """Without a file it remembers nothing."""

    def __init__(self, file: FileIO | None = None, records: tuple[bytes, ...] = ()) -> None:
        self._file = file
        self._records = deque(records)

    def recall(self, compute: Callable[[], Floats]) -> Floats:
        """The next result as a flat array: from the file if it is there, otherwise computed."""
        if self._records:
            return np.frombuffer(self._records.popleft(), "<f8").copy()
        result = np.array(compute(), "<f8").ravel()
        if self._file:
            _append(self._file, _record(result.tobytes()))
        return result


def _record(payload: bytes) -> bytes:
    return _HEAD.pack(len(payload), zlib.crc32(payload)) + payload


def _append(file: FileIO, data: bytes) -> None:
    try:
        while data:
            data = data[file.write(data) :]
    except OSError as error:
        raise MetampcError(
            f"cannot write the checkpoint {file.name}: {error.strerror}. "
            "Put that right, then train again with --resume"
        ) from error


def _whole_records(data: bytes) -> Iterator[bytes]:
    at = len(_MAGIC)
    while at + _HEAD.size <= len(data):
        length, checksum = _HEAD.unpack_from(data, at)
        at += _HEAD.size + length
        payload = data[at - length : at]
        if not length or len(payload) < length or zlib.crc32(payload) != checksum:
            return
        yield payload


def _check_identity(path: Path, stored: bytes, identity: dict[str, str]) -> None:
    lines = stored.decode(errors="replace").splitlines()
    if changed := [name for name, value in identity.items() if f"{name}={value}" not in lines]:
        raise InputError(
            f"{path} belongs to a run that differs in: {', '.join(changed)}. "
            "Resume with the same ones, or leave out --resume to start again"
        )


@contextmanager
def open_journal(path: Path, identity: dict[str, str], resume: bool) -> Iterator[Journal]:
    """The journal in `path`: continued if `resume` and it is there, otherwise started afresh.

    `identity` is all that decides the run's results, in values of one line each.
    """
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = FileIO(path, "a+")
    except OSError as error:
        raise InputError(f"cannot write the checkpoint {path}: {error.strerror}") from error
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another run is using {path}; choose another output") from None
        file.seek(0)
        data = file.readall()
        if not _MAGIC.startswith(data[: len(_MAGIC)]):
            raise InputError(f"{path} is not a checkpoint of this version; move it out of the way")
        records = tuple(_whole_records(data)) if resume else ()
        if records:
            _check_identity(path, records[0], identity)
            file.truncate(len(_MAGIC) + sum(_HEAD.size + len(record) for record in records))
        else:
            file.truncate(0)
            text = "".join(f"{name}={value}\n" for name, value in identity.items())
            _append(file, _MAGIC + _record(text.encode()))
        file.seek(0, os.SEEK_END)
        yield Journal(file, records[1:])
