"""A real target, reached through a serial port."""

import select
from collections.abc import Iterator
from contextlib import contextmanager

import serial
from serial.tools.list_ports import comports

from metampc.errors import InputError, MetampcError


class SerialPort:
    """The `Stream` to a board."""

    def __init__(self, port: serial.Serial) -> None:
        self.name = f"the board on {port.port}"
        self._port = port

    def write(self, data: bytes) -> None:
        with self._reporting():
            self._port.write(data)

    def read(self, timeout: float) -> bytes:
        with self._reporting():
            # Changing pyserial's own timeout would set up the port anew at every read.
            select.select([self._port], [], [], timeout)
            return bytes(self._port.read(4096))

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise MetampcError(f"lost {self.name}: {error}") from error


@contextmanager
def open_port(port: str, baud: int, timeout: float) -> Iterator[SerialPort]:
    """Opens a port at 8N1, for this process alone. `timeout` limits a write, in seconds."""
    try:
        opened = serial.Serial(port, baud, timeout=0, write_timeout=timeout, exclusive=True)
    except (OSError, ValueError) as error:
        found = ", ".join(sorted(entry.device for entry in comports())) or "none"
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"cannot use the serial port {port} ({reason}); ports here: {found}"
        ) from error
    with opened:
        yield SerialPort(opened)
