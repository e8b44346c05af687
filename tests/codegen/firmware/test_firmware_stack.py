import pytest
from targets import CROSS, require, run

from metampc.codegen.firmware.boards import load_board
from metampc.codegen.firmware.stack import stack_depth

EXCEPTION_FRAME = 108
PROGRAM = """
#define KEPT __attribute__((noipa))
volatile int count;
KEPT float leaf(float a) { volatile char bytes[5000]; bytes[count] = 1; return a + bytes[1]; }
KEPT float keeps_floats(float a, float b, float c) { return leaf(a) * b + leaf(c) * a; }
KEPT float shallow(float a) { volatile char bytes[3000]; bytes[count] = 1; return a + bytes[1]; }
KEPT float tail(float a) { return keeps_floats(a, 2, 3); }
KEPT void on_fault(void) { volatile char bytes[40]; bytes[count] = 1; }
KEPT void extra(void);
KEPT void on_reset(void) { count = (int)(shallow(1) + tail(2)); extra(); for (;;) {} }
"""


def traced(folder, extra):
    """The depth from the linked image, and each function's frame as the compiler gives it."""
    require(CROSS)
    (folder / "program.c").write_text(PROGRAM + extra)
    flags = [*load_board("stm32f405").cpu_flags, "-O2"]
    run(CROSS, *flags, "-fstack-usage", "-c", "program.c", cwd=folder)
    run(CROSS, *flags, "-nostdlib", "-eon_reset", "program.o", "-lgcc", cwd=folder)
    listing = run("arm-none-eabi-objdump", "-d", "--no-show-raw-insn", folder / "a.out")
    rows = (line.split("\t") for line in (folder / "program.su").read_text().splitlines())
    return stack_depth(listing), {place.split(":")[-1]: int(size) for place, size, _ in rows}


def test_the_deepest_path_matches_the_compilers_frames(tmp_path):
    depth, frames = traced(tmp_path, "void extra(void) {}")
    path = ("on_reset", "tail", "keeps_floats", "leaf", "on_fault")
    assert (depth.size, depth.unknown) == (sum(map(frames.get, path)) + EXCEPTION_FRAME, None)


def test_libgccs_assembler_routines_are_followed(tmp_path):
    body = "volatile double d[800]; volatile long long n = 3; d[count] = d[1] / d[2] - n / count;"
    depth, frames = traced(tmp_path, f"void extra(void) {{ {body} }}")
    compiled = frames["on_reset"] + frames["extra"] + frames["on_fault"] + EXCEPTION_FRAME
    assert depth.unknown is None and compiled + 16 < depth.size < compiled + 200


@pytest.mark.parametrize(
    ("extra", "reason"),
    [
        ("void (*volatile f)(void); void extra(void) { f(); }", "extra calls through a pointer"),
        ("void extra(void) { if (count--) extra(); count = 1; }", "extra is recursive"),
        (
            "KEPT void back(void) { extra(); count = 1; } void extra(void) { if (count) back(); }",
            "extra is recursive",
        ),
        (
            "void extra(void) { volatile char bytes[count]; bytes[0] = 1; }",
            "extra moves the stack by a computed amount",
        ),
    ],
)
def test_what_cannot_be_bounded_is_said(tmp_path, extra, reason):
    assert traced(tmp_path, extra)[0].unknown == reason
