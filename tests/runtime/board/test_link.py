"""The host's side of the link, against scripted targets."""

import struct
import time

import numpy as np
import pytest
from targets import classical, expected

from metampc.errors import MetampcError
from metampc.runtime.board.frames import END, decode_frame, encode_frame
from metampc.runtime.board.link import START, Link
from metampc.runtime.board.remote import Target


class Scripted:
    """Answers each request with the next function of it, a byte at a time."""

    name = "the target"

    def __init__(self, *answers):
        self.answers, self.waiting = iter(answers), b""

    def write(self, data):
        self.waiting += next(self.answers, lambda _: b"")(decode_frame(data.strip(END)))

    def read(self, timeout):
        if not self.waiting:
            time.sleep(timeout)
        byte, self.waiting = self.waiting[:1], self.waiting[1:]
        return byte


def reply(body):
    return lambda request: encode_frame(request[:2] + body)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda request: b"", "did not answer within 0.2 s"),
        (lambda request: reply(b"")(request)[:-2], "broke off in the middle of a frame"),
        (lambda request: END + b"B\x01wrong" + END, "a damaged frame came from the target"),
        (lambda request: encode_frame(b"D\0"), "the target received a damaged frame"),
        (lambda request: encode_frame(b"R\1"), "refused a request"),
        (lambda request: encode_frame(b"B\x63"), "something that was not asked"),
        (reply(b"too long"), "something that was not asked"),
        (lambda request: encode_frame(b"X\0\x34\x12\0\x08"), "fault at address 0x08001234"),
        (lambda request: b"pendulum: self-test passed\r\n", "has restarted"),
    ],
)
def test_a_fault_on_the_line_is_named(answer, message):
    with pytest.raises(MetampcError, match=message):
        Link(Scripted(answer), 0.2).ask(START, bytes(4), 0)


def test_the_greeting_outlasts_a_start_and_stale_answers():
    stale = encode_frame(b"S\x09old") + encode_frame(b"H\x01late")
    answers = (lambda _: b"", lambda request: b"booting\r\n" + stale + reply(b"here")(request))
    assert Link(Scripted(*answers), 30).greet() == b"here"


@pytest.mark.parametrize(("noise", "message"), [(b"", "did not answer"), (b"\xff", "baud rate")])
def test_a_failed_greeting_tells_silence_from_noise(noise, message):
    with pytest.raises(MetampcError, match=message):
        Link(Scripted(lambda _: noise), 0.2).greet()


def greeted(*answers, shift=None, **changes):
    wanted = expected(classical(), shift)
    report = {"version": 1, "identity": wanted.identity, "test": 0, "hz": 0, "loop": 0, "stack": 0}
    hello = reply(struct.pack("<I8siIII", *(report | changes).values()))
    return Target(Link(Scripted(hello, *answers), 30), wanted)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "another metampc version"),
        ({"identity": bytes(8)}, r"another export \(0000000000000000, where"),
        ({"test": -1}, "could not be initialised"),
        ({"test": 3}, "self-test failed on the target, at step 3"),
    ],
)
def test_the_wrong_target_is_turned_away(change, message):
    with pytest.raises(MetampcError, match=message):
        greeted(**change)


@pytest.mark.parametrize(
    ("counter", "unit", "ticks"),
    [
        ({"hz": 0, "loop": 30_000, "shift": 8}, "cycles", [640, 64, 320, 128]),
        ({"hz": 25_000_000, "loop": 128_050, "shift": 8}, "instructions", [100, 10, 50, 20]),
        ({"hz": 25_000_000, "loop": 30_000, "shift": 8}, None, [640, 64, 320, 128]),
        ({"hz": 25_000_000, "loop": 128_050}, None, [640, 64, 320, 128]),
    ],
)
def test_ticks_are_labelled_as_what_they_count(counter, unit, ticks):
    answer = reply(struct.pack("<bBBHHI4If", 0, 0, 1, 31, 2, 9, 640, 64, 320, 128, 1.5))
    target = greeted(answer, **counter)
    step, counted = target.step(np.zeros(4), np.zeros((1, 1)))
    assert (target.unit, counted, step.u.tolist(), step.horizon) == (unit, ticks, [1.5], 31)
