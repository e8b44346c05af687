import itertools
import re
import shutil
import struct

import pytest
from targets import (
    CROSS,
    STRICT,
    classical,
    copy_export,
    other,
    own_board,
    printed,
    require,
    run,
    stand_in,
    symbols,
)

from metampc import commands
from metampc.cli import target
from metampc.codegen.firmware.boards import load_board
from metampc.codegen.firmware.tools import compile_all
from metampc.errors import InputError, MetampcError
from metampc.solvers.acados_install import LIBRARIES, find_acados

THINK = "__attribute__((weak)) int pendulum_think(pendulum_t *c) { return 0; }"


@pytest.fixture(autouse=True)
def toolchain():
    require(CROSS)


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    require(CROSS)
    return commands.firmware(classical().path, "stm32f405", tmp_path_factory.mktemp("the image"))


def read_hex(text):
    memory, base = {}, 0
    for record in (bytes.fromhex(line[1:]) for line in text.splitlines()):
        assert sum(record) % 256 == 0
        if record[3] == 4:
            base = int.from_bytes(record[4:-1]) << 16
        elif record[3] == 0:
            memory.update(enumerate(record[4:-1], base + int.from_bytes(record[1:3])))
    return memory


def test_the_images_agree_with_each_other_and_with_the_reported_sizes(image):
    binary, memory = image.bin.read_bytes(), read_hex(image.hex.read_text())
    assert bytes(memory.get(at, 0) for at in range(0x08000000, max(memory) + 1)) == binary
    stack_top, reset = struct.unpack_from("<2I", binary)
    assert stack_top == 0x20020000 and reset % 2 and reset in memory
    assert image.flash == len(binary)
    rows = (line.split() for line in run("arm-none-eabi-size", "-A", image.elf).splitlines())
    static = sum(int(row[1]) for row in rows if row and row[0] in (".data", ".bss"))
    assert image.ram == static + image.stack
    assert (image.heap, image.stack_note) == (0, None)


def test_the_binary_boots_and_reports_its_self_test(image):
    assert printed(image.bin, "stm32f405") == ["pendulum: self-test passed"]


def test_the_firmwares_own_code_compiles_without_a_warning(tmp_path):
    export = stand_in(tmp_path / "export")
    for like in ("stm32f405", "mps2-an500"):
        flags = [*load_board(like).cpu_flags, *STRICT, "-Wpedantic", "-Wl,--fatal-warnings"]
        board = own_board(tmp_path / like, like, cpu_flags=flags)
        assert commands.firmware(export.path, board).elf.is_file()


@pytest.mark.parametrize(("memory", "origin"), [("flash", 0x08000000), ("ram", 0x20000000)])
def test_what_does_not_fit_is_refused_with_the_numbers(image, tmp_path, memory, origin):
    kilobytes = (getattr(image, memory) - 1) // 1024
    small = {memory: f"{{ origin = {origin}, kilobytes = {kilobytes} }}"}
    board = own_board(tmp_path / "small", "stm32f405", **small)
    with pytest.raises(MetampcError, match="pendulum does not fit small") as raised:
        commands.firmware(classical().path, board, tmp_path / "out")
    for number in (image.flash, image.ram, image.stack, 1024 * kilobytes):
        assert f"{number:,}" in str(raised.value)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("board", "in_interrupt", "period"),
    [
        ("stm32f405", 0, 4000),
        ("stm32f405", 1, 4000),
        ("mps2-an386", 0, 40_000),
        ("mps2-an386", 1, 700_000),
    ],
)
def test_the_example_runs_at_the_problems_rate(tmp_path, board, in_interrupt, period):
    """The longest period is more than SysTick can count."""
    example = (classical().path / "examples/main.c").read_text()
    example = example.replace("UINT64_C(40000)", str(period))
    example = f"#define IN_INTERRUPT {in_interrupt}\n" + example + THINK
    report = "{ static int n; if (n++ < 3) say((unsigned)board_microseconds(), status); }"
    say = """
        #include <stdio.h>
        #include "board_support.h"
        static void say(unsigned time, int status) { printf("%u %d\\n", time, status); }
    """
    (tmp_path / "my main.c").write_text(say + example.replace("(void)status;", report))
    export = stand_in(tmp_path / "export")
    built = commands.firmware(export.path, board, main=tmp_path / "my main.c")
    rows = [[int(word) for word in line.split()] for line in printed(built.elf, board, 3)]
    assert rows[2][0] - rows[1][0] == pytest.approx(
        period, rel=1e-4, abs=10 if in_interrupt else 100
    )
    assert [status for _, status in rows] == [-3] * 3
    assert "cannot be traced" in built.stack_note


def test_the_example_links_with_the_real_controller(tmp_path):
    main = classical().path / "examples/main.c"
    built = commands.firmware(classical().path, "stm32f405", tmp_path, main=main)
    assert built.stack_note is None
    assert {"pendulum_step", "pendulum_self_test"} <= symbols(built.elf)
    assert not {"pendulum_clock", "frame_feed"} & symbols(built.elf)


@pytest.mark.parametrize("suffix", [".elf", ".bin", ".hex", ".map"])
def test_the_users_own_file_is_kept(tmp_path, suffix):
    mine = tmp_path / f"pendulum{suffix}"
    mine.write_bytes(b"mine")
    with pytest.raises(InputError, match=rf"holds pendulum\{suffix}, which metampc did not write"):
        commands.firmware(classical().path, "stm32f405", tmp_path)
    assert list(tmp_path.iterdir()) == [mine] and mine.read_bytes() == b"mine"


@pytest.mark.parametrize("ledger", ["kept", "not written, as by the first release"])
def test_only_images_that_are_unchanged_are_replaced(image, tmp_path, ledger):
    folder, export = tmp_path / "images", stand_in(tmp_path / "export").path
    for place in (tmp_path / "unchanged", folder):
        shutil.copytree(image.elf.parent, place)
        if ledger != "kept":
            (place / ".metampc-firmware-pendulum").unlink()
    replaced = commands.firmware(export, "stm32f405", tmp_path / "unchanged")
    assert replaced.bin.stat().st_size < image.flash / 2
    signed = image.bin.read_bytes() + b"signature"
    (folder / "pendulum.bin").write_bytes(signed)
    with pytest.raises(InputError, match=r"holds pendulum\.bin, which"):
        commands.firmware(export, "stm32f405", folder)
    assert (folder / "pendulum.bin").read_bytes() == signed


def test_two_exports_images_share_a_folder_and_a_build_tells_its_progress(image, tmp_path):
    shutil.copytree(image.elf.parent, tmp_path / "both")
    export, heard = copy_export(other(), tmp_path / "export"), []
    commands.firmware(
        export.path, "stm32f405", tmp_path / "both", progress=lambda *said: heard.append(said)
    )
    assert sorted(path.name for path in tmp_path.glob("both/*.bin")) == [
        "other.bin",
        "pendulum.bin",
    ]
    phases, done, totals = zip(*heard, strict=True)
    assert set(phases) == {"Compiling"} and len(set(done)) > 5
    assert list(done) == sorted(done) and (done[0], done[-1]) == (0, totals[0])


def test_a_long_build_is_heard_of_where_there_is_no_terminal(tmp_path, monkeypatch, capfd):
    """One file takes as long as the log stays silent."""
    slow = tmp_path / CROSS
    slow.write_text(f'#!/bin/sh\nuntil test -e "{tmp_path}/heard"; do sleep 0.1; done\n')
    slow.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    monkeypatch.setattr(target, "_LOG_EVERY", 0.5)
    said, calls = "", itertools.count()

    def listen(*report):
        nonlocal said
        progress(*report)
        said += capfd.readouterr().err
        if said or next(calls) > 20:
            (tmp_path / "heard").touch()

    with target.building("Cross-compiling") as progress:
        compile_all([slow], [], tmp_path / "objects", listen)
    assert re.match(r"Compiling: 0% after \d+ s\n", said)


def test_a_changed_source_is_compiled_again(tmp_path):
    export = stand_in(tmp_path / "export")
    commands.firmware(export.path, "mps2-an386")
    source = export.path / "src/stand_in.c"
    source.write_text("#define SELF_TEST 1\n" + source.read_text())
    built = commands.firmware(export.path, "mps2-an386")
    assert printed(built.elf, "mps2-an386") == ["pendulum: self-test FAILED"]
    assert len(list(export.path.glob("build/cross/*"))) == 1


def test_position_independent_code_and_odd_sections_are_initialised(tmp_path):
    (tmp_path / "main.c").write_text("""
        #include "board_support.h"
        __attribute__((section(".mine"))) volatile char first = 'o';
        __attribute__((section(".table"))) const char letters[] = "ak";
        volatile int which = 1;
        int main(void) { board_send(first); board_send(letters[which]); board_send(10); }
    """)
    flags = [*load_board("stm32f405").cpu_flags, "-fPIC"]
    board = own_board(tmp_path / "pic", "stm32f405", cpu_flags=flags)
    built = commands.firmware(stand_in(tmp_path / "export").path, board, main=tmp_path / "main.c")
    assert printed(built.bin, board) == ["ok"]


def test_the_users_handlers_run_on_a_core_without_an_fpu(tmp_path):
    (tmp_path / "main.c").write_text("""
        #include "board_support.h"
        static volatile int ticks = 3;
        void board_interrupt(int irq) { if (ticks) { ticks--; board_send('1' + irq); } }
        void board_halt(uint32_t address) { board_send('!'); board_send(10); for (;;) {} }
        int main(void) {
            BOARD_REGISTER(0xE000E014) = 10000; /* SysTick's period, then its start */
            BOARD_REGISTER(0xE000E010) = 7;
            while (ticks) {}
            return 0;
        }
    """)
    m3 = {"cpu_flags": ["-mcpu=cortex-m3", "-mthumb"], "machine": '"mps2-an385"'}
    board = own_board(tmp_path / "m3", "mps2-an386", **m3)
    built = commands.firmware(stand_in(tmp_path / "export").path, board, main=tmp_path / "main.c")
    assert printed(built.elf, board) == ["000!"]


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"main": "missing.c"}, "--main must be a C file"),
        ({"stack": -1}, "--stack must be from 1"),
        ({"stack": 64}, "--stack 64 is too small"),
        ({"acados_prefix": "."}, "is for an acados export"),
    ],
)
def test_a_bad_option_is_refused(tmp_path, option, message):
    with pytest.raises(InputError, match=message):
        commands.firmware(classical().path, "stm32f405", tmp_path, **option)


def test_an_error_in_the_users_main_is_shown(tmp_path):
    (tmp_path / "main.c").write_text("int main(void) { return unheard_of; }")
    with pytest.raises(MetampcError, match=r"(?s)cannot compile main.c.*unheard_of"):
        commands.firmware(stand_in(tmp_path / "export").path, "stm32f405", main=tmp_path / "main.c")


def test_a_missing_compiler_names_its_packages(tmp_path, monkeypatch):
    export = classical()
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(MetampcError, match="gcc-arm-none-eabi and libnewlib-arm-none-eabi"):
        commands.firmware(export.path, "stm32f405", tmp_path)


def test_acados_is_refused_where_it_cannot_run():
    export = classical("acados")
    with pytest.raises(MetampcError, match=f"over {export.manifest.heap_bytes:,} .* of 131,072"):
        commands.firmware(export.path, "stm32f405")
    with pytest.raises(InputError, match="give its folder with --acados-prefix"):
        commands.firmware(export.path, "mps2-an500")
    with pytest.raises(InputError, match=r"lacks lib/libacados\.a"):
        commands.firmware(export.path, "mps2-an500", acados_prefix=find_acados().prefix)


def test_acados_cross_compiles_and_needs_nothing_but_its_prefix(tmp_path):
    """The prefix has the host acados' headers, and its functions with no code in them."""
    host, prefix = find_acados().prefix, tmp_path / "acados for the M7"
    shutil.copytree(host / "include", prefix / "include")
    (prefix / "lib").mkdir()
    for library in LIBRARIES:
        listing = run("nm", "-D", "--defined-only", host / f"lib/lib{library}.so")
        names = re.findall(r" T ([a-z]\w+)", listing)
        code = "".join(f".weak {name}\n.thumb_func\n{name}: bx lr\n" for name in names)
        run(
            CROSS, "-mcpu=cortex-m7", "-xassembler", "-c", "-", "-ostub.o", input=code, cwd=tmp_path
        )
        run("arm-none-eabi-ar", "rcs", prefix / f"lib/lib{library}.a", tmp_path / "stub.o")
    export = classical("acados")
    built = commands.firmware(export.path, "mps2-an500", tmp_path / "out", acados_prefix=prefix)
    assert {"ocp_nlp_solve", "_sbrk"} <= symbols(built.elf)
    assert built.ram > built.heap + built.stack and built.heap == export.manifest.heap_bytes
