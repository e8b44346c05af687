"""A target in QEMU, reached through its emulated UART."""

import shutil
import socket
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from metampc.errors import MetampcError

_QEMU = "qemu-system-arm"
_KEEPER = '"$@" <&1 & exec >&-; read -r _; kill -9 $! 2>&-; wait 2>&-'
"""A shell that runs a command on the socket that is its output, and ends it when its own input
closes. The system closes that input when this process dies, however it dies."""


class Emulator:
    """The `Stream` to a running QEMU."""

    def __init__(self, machine: str, uart: socket.socket, log: IO[bytes]) -> None:
        self.name = f"the emulated {machine}"
        self._uart = uart
        self._log = log

    def write(self, data: bytes) -> None:
        try:
            self._uart.sendall(data)
        except OSError:
            raise self._stopped() from None

    def read(self, timeout: float) -> bytes:
        self._uart.settimeout(timeout)
        try:
            data = self._uart.recv(4096)
        except TimeoutError:
            return b""
        except OSError:
            data = b""
        if not data:
            raise self._stopped()
        return data

    def _stopped(self) -> MetampcError:
        self._log.seek(0)
        lines = self._log.read(4096).decode(errors="replace").splitlines()
        said = [line for line in lines if line and "warning" not in line][:2]
        return MetampcError(": ".join([f"QEMU stopped while it ran {self.name}", *said]))


@contextmanager
def emulate(elf: Path, machine: str, uart: int, icount_shift: int) -> Iterator[Emulator]:
    """Runs an image, with time counted in instructions. QEMU never outlives the block."""
    if shutil.which(_QEMU) is None:
        raise MetampcError(
            f"{_QEMU} is not on the PATH: install it (on Debian or Ubuntu, qemu-system-arm), "
            "or give a real board's serial port with --port"
        )
    command = [_QEMU, "-machine", machine, "-nodefaults", "-nic", "none", "-display", "none"]
    command += ["-icount", f"shift={icount_shift}"]
    # The multiplexer buffers input, which triples the link's speed. No byte equals its escape, 256.
    command += ["-chardev", "stdio,id=link,signal=off,mux=on", "-echr", "256"]
    command += ["-serial", "null"] * uart + ["-serial", "chardev:link", "-kernel", str(elf)]
    ours, theirs = socket.socketpair()
    with (
        ours,
        theirs,
        tempfile.TemporaryFile() as log,
        subprocess.Popen(
            ["/bin/sh", "-c", _KEEPER, "sh", *command],
            stdin=subprocess.PIPE,
            stdout=theirs.fileno(),
            stderr=log,
            start_new_session=True,  # a signal to our group must not take the keeper away
        ),
    ):
        theirs.close()
        yield Emulator(machine, ours, log)
