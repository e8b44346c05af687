"""The framing in Python, and the firmware's parser under the sanitizers."""

import random
import struct
import subprocess

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from targets import FIRMWARE, STRICT, SUPPORT, classical, run

from metampc.cnames import rename
from metampc.runtime.board.frames import END, decode_frame, encode_frame

AWKWARD = [0xC0, 0xDB, 0xDC, 0xDD, 0, 0xFF]


def test_a_frame_holds_the_published_check_value():
    assert encode_frame(b"123456789") == b"\xc0123456789\x26\x39\xf4\xcb\xc0"


@settings(deadline=None, derandomize=True)
@given(st.lists(st.sampled_from(AWKWARD) | st.integers(0, 255), min_size=1).map(bytes))
def test_any_message_comes_back(message):
    before, frame, after = encode_frame(message).split(END)
    assert (before, decode_frame(frame), after) == (b"", message, b"")


def flipped(frame):
    """`frame` with each one of its bits wrong, the two ends left alone."""
    for bit in range(8, 8 * len(frame) - 8):
        yield (int.from_bytes(frame) ^ 1 << bit).to_bytes(len(frame))


def test_every_flipped_bit_is_noticed():
    for damaged in flipped(encode_frame(bytes(AWKWARD * 3))):
        assert {decode_frame(part) for part in damaged.split(END)} == {None}


@pytest.fixture(scope="module")
def serve(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parser")
    sources = [*FIRMWARE.glob("*.h"), FIRMWARE / "serial_frame.c", FIRMWARE / "host_requests.c"]
    for path in (*sources, SUPPORT / "serve_on_host.c", SUPPORT / "stand_in_controller.c"):
        (folder / path.name).write_text(rename(path.read_text(), "pendulum"))
    flags = ["-std=c99", *STRICT, "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    flags += ["-DPENDULUM_PROFILE", f"-I{classical().path / 'include'}"]
    run("cc", *flags, *folder.glob("*.c"), "-o", folder / "serve")

    def serve(data):
        done = subprocess.run(
            folder / "serve",
            input=data,
            capture_output=True,
            env={"ASAN_OPTIONS": "detect_leaks=0"},
        )
        assert done.returncode == 0, done.stderr.decode()
        return [decode_frame(frame) for frame in done.stdout.split(END) if frame]

    return serve


def step(*runs):
    rows = b"".join(struct.pack("<Hf", *run) for run in runs)
    return encode_frame(b"S\xc0" + struct.pack("<4f", 1, 2, 3, -6) + rows)


def test_the_parser_expands_runs_of_signals(serve):
    start = encode_frame(b"B\xdb" + struct.pack("<I", 100))
    started, short, longest = serve(start + step((2, 1.0), (1, -2.0)) + step(*[(1, 1.0)] * 41))
    assert started == b"B\xdb"
    assert short == b"S\xc0" + struct.pack("<bBBHHI16xf", -3, 1, 6, 3, 300, 70000, 100 + 1 + 2 - 6)
    assert longest[-4:] == struct.pack("<f", 100 + 41 * 42 / 2)


def test_the_parser_refuses_what_makes_no_sense(serve):
    frames = [step((42, 0)), step((41, 0), (1, 0)), step((65535, 0))]
    frames += map(encode_frame, [b"S", b"S1abc", b"S1" + bytes(17), b"B1", b"B1abcde", b"?1"])
    assert [reply[:1] for reply in serve(b"".join(frames))] == [b"R"] * len(frames)


def test_the_parser_notices_every_flipped_bit(serve):
    frames = list(flipped(step((3, -2.0))))
    replies = serve(b"".join(frames))
    assert set(replies) == {b"D"} and len(replies) >= len(frames)


def test_the_parser_survives_noise_and_answers_the_next_frame(serve):
    rng, rounds = random.Random(0), 4000

    def noise(size):
        return bytes(rng.choice([*AWKWARD, 1, rng.randrange(256)]) for _ in range(size))

    def intact_nonsense():
        runs = (struct.pack("<H", rng.randrange(4)) + noise(4) for _ in range(rng.randrange(50)))
        body = rng.choice([noise(rng.randrange(40)), noise(17) + b"".join(runs)])
        return encode_frame(rng.choice([b"S", b"S", b"B", b"H"]) + body)

    marker = encode_frame(b"B\x07" + bytes(4))
    faults = [
        intact_nonsense,
        lambda: noise(rng.randrange(60)),
        lambda: intact_nonsense()[: rng.randrange(1, 80)],
        lambda: b"\x01" * rng.randrange(250, 600),
    ]
    replies = serve(b"".join(rng.choice(faults)() + marker for _ in range(rounds)))
    assert replies.count(b"B\x07") == rounds
    assert {reply[:1] for reply in replies} == {b"B", b"D", b"R", b"S"}
