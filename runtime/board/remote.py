"""The controller on a target, for the simulator to step as it would one on the host."""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby
from typing import Literal

import numpy as np

from metampc.arrays import Floats
from metampc.errors import MetampcError
from metampc.export import Precision
from metampc.runtime.board.link import HELLO, START, STEP, Link
from metampc.runtime.results import Reason, Source, Status, Step, preview_rows
from metampc.spec.data import Spec
from metampc.spec.givens import has_filter, live_parameters, named_parameters

Unit = Literal["cycles", "instructions"]

_PROTOCOL_VERSION = 1
_REPORT = struct.Struct("<I8siIII")
_STEP_REPLY = struct.Struct("<bBBHHI4I")
_PREPARE = b"P"
_UNREACHABLE = 0x80
"""A flag in a reply's source."""
_LOOP_INSTRUCTIONS = 20_000
"""The length of the loop that the firmware times when it starts."""


@dataclass(frozen=True)
class Expected:
    """What the firmware of an export is like."""

    spec: Spec
    precision: Precision
    identity: bytes
    icount_shift: int | None
    """Of the board's emulator, if it has one."""


class Target:
    """A target that runs the expected firmware and has passed its self-test.

    Its ticks are in `unit`. Where that is None, it has no counter that means anything.
    """

    def __init__(self, link: Link, expected: Expected) -> None:
        self._link = link
        self._spec = expected.spec
        self._real = np.dtype("<f4" if expected.precision == "float" else "<f8")
        self._beliefs: Floats = np.zeros(0)
        self.on_start: Callable[[], None] = lambda: None
        timer_hz, loop_ticks = self._check(link.greet(), expected)
        self.unit: Unit | None = None if timer_hz else "cycles"
        self._ticks_per_unit = 1.0
        if timer_hz and expected.icount_shift is not None:
            per_instruction = timer_hz * 2**expected.icount_shift / 1e9
            if abs(loop_ticks / per_instruction / _LOOP_INSTRUCTIONS - 1) < 0.01:
                self.unit, self._ticks_per_unit = "instructions", per_instruction

    def start(self, seed: int) -> None:
        """Begins an episode."""
        self.on_start()
        self._link.ask(START, struct.pack("<I", seed), 0)

    def prepare(self, x: Floats, signals: Floats) -> Status:
        """Solves the episode's first plan, untimed."""
        return Status(*struct.unpack("<b", self._link.ask(_PREPARE, self._request(x, signals), 1)))

    def step(self, x: Floats, signals: Floats) -> tuple[Step, list[int]]:
        """The step, and the ticks of the whole of it, the networks, the solver and the LQR.

        Where the problem has outputs, x holds their readings.
        """
        spec = self._spec
        filtered, live = has_filter(spec), len(live_parameters(spec))
        reals = spec.nu + spec.nx * filtered + live
        size = _STEP_REPLY.size + reals * self._real.itemsize + filtered
        reply = self._link.ask(STEP, self._request(x, signals), size)
        status, source, reason, horizon, iterations, work, *ticks = _STEP_REPLY.unpack_from(reply)
        values = np.frombuffer(reply, self._real, reals, _STEP_REPLY.size).astype(np.float64)
        u, self._beliefs = (
            values[: spec.nu],
            values[spec.nu : reals - live + len(named_parameters(spec))],
        )
        origin = Source(source & ~_UNREACHABLE), Reason(reason)
        step = Step(
            u,
            Status(status),
            horizon,
            *origin,
            iterations,
            work,
            source >= _UNREACHABLE,
            reply[-1] if filtered else 0,
        )
        return step, [round(count / self._ticks_per_unit) for count in ticks]

    def beliefs(self) -> Floats:
        """Of the last step: the estimate, where there is one, then the `named_parameters`."""
        return self._beliefs

    def stack_used(self) -> int:
        """The most bytes of stack that the firmware has used since it started."""
        return int(_REPORT.unpack(self._link.ask(HELLO, b"", _REPORT.size))[-1])

    def _request(self, x: Floats, signals: Floats) -> bytes:
        with np.errstate(over="ignore"):  # the target rejects what has become infinite
            return x.astype(self._real).tobytes() + self._runs(signals)

    def _runs(self, signals: Floats) -> bytes:
        """The rows within the longest horizon. Signals seldom change, and a UART is slow."""
        if not self._spec.ns:
            return b""
        data = signals[: preview_rows(self._spec)].astype(self._real).tobytes()
        size = self._spec.ns * self._real.itemsize
        rows = (data[start : start + size] for start in range(0, len(data), size))
        return b"".join(struct.pack("<H", len(list(run))) + row for row, run in groupby(rows))

    def _check(self, report: bytes, expected: Expected) -> tuple[int, int]:
        name = self._link.name
        if len(report) != _REPORT.size or _REPORT.unpack(report)[0] != _PROTOCOL_VERSION:
            raise MetampcError(f"{name} runs firmware of another metampc version: flash it again")
        _, identity, self_test, timer_hz, loop_ticks, _ = _REPORT.unpack(report)
        if identity != expected.identity:
            raise MetampcError(
                f"{name} runs the firmware of another export ({identity.hex()}, where this one is "
                f"{expected.identity.hex()}): write this one to it with `metampc flash`"
            )
        if self_test < 0:
            raise MetampcError(
                f"the controller could not be initialised on {name}: its solver may lack memory, "
                "which fewer --horizons would save"
            )
        if self_test > 0:
            raise MetampcError(
                f"the self-test failed on {name}, at step {self_test}: the controller computes "
                "other inputs there than on the host. Check the board's cpu_flags"
            )
        return timer_hz, loop_ticks
