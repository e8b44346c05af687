"""Requests and replies between the host and a target, over any stream of bytes."""

import time
from contextlib import suppress
from typing import Protocol

from metampc.errors import MetampcError
from metampc.runtime.board.frames import END, decode_frame, encode_frame

HELLO, START, STEP = b"H", b"B", b"S"
_REFUSED, _DAMAGED, _HALTED = b"R", b"D", b"X"
_FIRST_PATIENCE = 0.1
"""Seconds before hello is said again. It doubles, so that a slow target can catch up."""
_LONGEST_FRAME = 1 << 16
_CHECK_THE_LINE = "check the cable and the baud rate"


class Stream(Protocol):
    """The way to a target. Its methods raise MetampcError once the target is gone."""

    name: str

    def write(self, data: bytes) -> None: ...

    def read(self, timeout: float) -> bytes:
        """What has arrived, as soon as anything has; nothing after `timeout` seconds."""


class Link:
    """One request at a time. Any fault ends the run: no step is ever repeated or guessed."""

    def __init__(self, stream: Stream, timeout: float) -> None:
        self.name = stream.name
        self._stream = stream
        self._timeout = timeout
        self._sequence = 0
        self._received = b""

    def greet(self) -> bytes:
        """Says hello until the target, which may be starting or printing, answers."""
        deadline = time.monotonic() + self._timeout
        patience, heard = _FIRST_PATIENCE, False
        while time.monotonic() < deadline:
            header = self._send(HELLO, b"")
            retry = min(deadline, time.monotonic() + patience)
            patience *= 2
            with suppress(TimeoutError):
                while not (message := self._receive(retry) or b"").startswith(header):
                    heard = True
                return message[len(header) :]
        if heard or self._received:
            raise MetampcError(
                f"{self.name} sends only text or damaged frames: {_CHECK_THE_LINE}, and that it "
                "runs the firmware that `metampc flash` writes without --main"
            )
        raise MetampcError(
            f"{self.name} did not answer within {self._timeout:g} s: check that it is powered and "
            "connected, and that it runs the firmware that `metampc flash` writes without --main"
        )

    def ask(self, kind: bytes, body: bytes, size: int) -> bytes:
        """The body of the reply, which must have `size` bytes."""
        header = self._send(kind, body)
        try:
            message = self._receive(time.monotonic() + self._timeout)
        except TimeoutError:
            if b"self-test" in self._received:
                fault = "has restarted: check its power supply"
            elif self._received:
                fault = f"broke off in the middle of a frame: {_CHECK_THE_LINE}"
            else:
                fault = f"did not answer within {self._timeout:g} s: it hangs, or needs more time"
            raise MetampcError(f"{self.name} {fault}") from None
        if message is None:
            raise MetampcError(f"a damaged frame came from {self.name}: {_CHECK_THE_LINE}")
        if message.startswith(_DAMAGED):
            raise MetampcError(f"{self.name} received a damaged frame: {_CHECK_THE_LINE}")
        if message.startswith(_REFUSED):
            raise MetampcError(f"{self.name} refused a request: flash it again")
        if not message.startswith(header) or len(message) != len(header) + size:
            raise MetampcError(f"{self.name} answered something that was not asked: reset it")
        return message[len(header) :]

    def _send(self, kind: bytes, body: bytes) -> bytes:
        self._sequence = (self._sequence + 1) % 256
        header = kind + bytes([self._sequence])
        self._stream.write(encode_frame(header + body))
        return header

    def _receive(self, deadline: float) -> bytes | None:
        """The next message, or None for a damaged one."""
        while END not in (pending := self._received.lstrip(END)):
            remaining = deadline - time.monotonic()
            if remaining <= 0:
                self._received = pending
                raise TimeoutError
            self._received = pending[-_LONGEST_FRAME:] + self._stream.read(remaining)
        frame, _, self._received = pending.partition(END)
        message = decode_frame(frame)
        if message and message.startswith(_HALTED):
            address = int.from_bytes(message[2:], "little")
            raise MetampcError(
                f"{self.name} stopped with a fault at address {address:#010x}: "
                "arm-none-eabi-addr2line finds that place in the firmware's ELF file"
            )
        return message
