"""HTML and SVG files that end with their own checksum, so that only these are ever replaced.

Unlike a folder's ledger, the proof goes wherever the file goes, as into version control.
"""

import os
import re
from pathlib import Path

from metampc.errors import InputError
from metampc.files.folders import check_writable, checksum, write_atomically

_SEAL = re.compile(rb"\n<!-- metampc report ([0-9a-f]{64}) -->\s*\Z")


def check_replaceable(path: Path) -> None:
    """Refuses a path that holds anything but an unchanged file of `write_sealed`'s."""
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if path.is_file():
        data = path.read_bytes().replace(b"\r\n", b"\n")  # Git may change the line ends.
        seal = _SEAL.search(data)
        if data and not (seal and seal[1].decode() == checksum(data[: seal.start()])):
            raise InputError(
                f"{path} was not written by `metampc report`, or has changed since. "
                "Nothing was overwritten: move it away, or choose another name"
            )
    elif not path.exists():
        check_writable(os.path.dirname(os.path.realpath(path)))


def write_sealed(texts: dict[Path, str]) -> None:
    """Writes none of the files unless all may be written."""
    for path in texts:
        check_replaceable(path)
    for path, text in texts.items():
        data = text.replace("\r", "").encode(errors="replace")
        write_atomically(path, data + f"\n<!-- metampc report {checksum(data)} -->\n".encode())
