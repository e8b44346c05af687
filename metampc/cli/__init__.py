"""The command line. It parses and prints; the work is done in `metampc.commands`."""

import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import NoReturn

from metampc.errors import MetampcError
from metampc.extras import EXTRAS, install_command

_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Runs one command, and exits with 0, with 1 for a failed job or with 2 for bad input."""
    interrupts: list[KeyboardInterrupt] = []

    def interrupt(*_: object) -> None:
        interrupts.append(KeyboardInterrupt())
        raise interrupts[-1]

    previous = signal.signal(signal.SIGINT, interrupt)
    try:
        _run(arguments)
    except BaseException as error:
        # CasADi and half-done imports turn Ctrl-C into exceptions of their own.
        if interrupts:
            advice = getattr(interrupts[0], "__notes__", [])
            _fail(". ".join(["interrupted", *advice]), _INTERRUPTED)
        if isinstance(error, BrokenPipeError):
            _fail("", 1)
        if not (known := _explain(error)):
            raise
        _fail(f"error: {known}", known.exit_status)
    finally:
        signal.signal(signal.SIGINT, previous)
    sys.exit(0)


def _run(arguments: Sequence[str] | None) -> None:
    if os.name != "posix":
        raise MetampcError("metampc runs on Linux and macOS. On Windows, use it inside WSL")
    for descriptor, name in ((1, "stdout"), (2, "stderr")):
        if getattr(sys, name) is None:  # The caller closed it.
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
            setattr(sys, name, os.fdopen(descriptor, "w"))
        if reconfigure := getattr(getattr(sys, name), "reconfigure", None):
            reconfigure(errors="backslashreplace")  # A path need not fit the terminal's encoding.
    from metampc.cli.app import app

    app(arguments, prog_name="metampc")


def _explain(error: BaseException) -> MetampcError | None:
    """What to tell the user, or None for a fault of metampc's, whose traceback is wanted."""
    if isinstance(error, MetampcError):
        return error
    if isinstance(error, OSError):
        place = f"{error.filename}: " if error.filename else ""
        return MetampcError(f"{place}{error.strerror or error}")
    if isinstance(error, MemoryError):
        return MetampcError("out of memory. Use fewer episodes, or a smaller problem")
    if isinstance(error, ModuleNotFoundError):
        for extra, modules in EXTRAS.items():
            if (error.name or "").partition(".")[0] in modules:
                return MetampcError(f"this needs the `{extra}` extra: {install_command(extra)}")
    return None


def _fail(message: str, status: int) -> NoReturn:
    with suppress(OSError):
        print(message, end="\n" if message else "", file=sys.stderr)
    try:
        sys.stdout.flush()
    except OSError:  # Python would try again as it exits, and print a traceback.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(status)
