"""Messages over a byte stream: each is followed by its CRC-32, and framed as in SLIP (RFC 1055)."""

import re
import zlib

END = b"\xc0"
_CHECKSUM_SIZE = 4
_BAD_ESCAPE = re.compile(rb"\xdb(?![\xdc\xdd])")


def encode_frame(message: bytes) -> bytes:
    """The bytes to send. The first END cuts off any noise that came before."""
    body = message + _checksum(message)
    return END + body.replace(b"\xdb", b"\xdb\xdd").replace(END, b"\xdb\xdc") + END


def decode_frame(frame: bytes) -> bytes | None:
    """The message in the bytes between two ENDs, or None if they are damaged."""
    body = frame.replace(b"\xdb\xdc", END).replace(b"\xdb\xdd", b"\xdb")
    message, checksum = body[:-_CHECKSUM_SIZE], body[-_CHECKSUM_SIZE:]
    intact = message and checksum == _checksum(message) and not _BAD_ESCAPE.search(frame)
    return message if intact else None


def _checksum(message: bytes) -> bytes:
    return zlib.crc32(message).to_bytes(_CHECKSUM_SIZE, "little")
