"""An export and a board, made into an image that is known to fit the chip."""

import re
import tempfile
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path

from metampc import c_templates
from metampc.cnames import rename
from metampc.codegen.firmware.boards import Board
from metampc.codegen.firmware.stack import StackDepth, stack_depth
from metampc.codegen.firmware.tools import compile_all, run_tool
from metampc.codegen.templates import render
from metampc.errors import InputError, MetampcError
from metampc.export import Export
from metampc.files.folders import check_writable, checksum, publish, write_atomically
from metampc.progress import Progress, silent
from metampc.solvers.acados_install import INCLUDES as ACADOS_INCLUDES
from metampc.solvers.acados_install import LIBRARIES as ACADOS_LIBRARIES
from metampc.solvers.acados_target import target_build
from metampc.solvers.catalogue import solver_facts

_SUPPORT = Path(c_templates.__file__).parent / "firmware"
_FLAGS = ("-std=gnu99", "-O2", "-fno-math-errno", "-ffp-contract=fast")
_DEBUG_FLAGS = ("-g", "-fno-var-tracking")
"""Tracking variables would double the time that a large model takes to compile."""
_FLAGS_FOR_LINKER = ("-ffunction-sections", "-fdata-sections")
_EVERY_IMAGE = ("startup.c", "system_calls.c")
_LINK_IMAGE = ("link_main.c", "host_requests.c", "serial_frame.c")
_FORMS = {".bin": "binary", ".hex": "ihex"}
_SUFFIXES = (".elf", *_FORMS, ".map")


@dataclass(frozen=True)
class FirmwareOptions:
    """`main` replaces the program that serves the host. `stack` replaces the traced size."""

    main: Path | None = None
    acados_prefix: Path | None = None
    stack: int | None = None


@dataclass(frozen=True)
class Firmware:
    """An image, and what it takes of its chip. Sizes are in bytes."""

    board: str
    elf: Path
    bin: Path
    hex: Path
    flash: int
    flash_size: int
    ram: int
    """Static data, heap and stack."""
    ram_size: int
    heap: int
    """What acados takes, from the manifest; 0 for `riccati`."""
    stack: int
    stack_note: str | None
    """None where `stack` is the worst case; otherwise why it is only what was set aside."""


def export_identity(export: Export) -> bytes:
    """Eight bytes that change with any of the library's sources."""
    lines = (
        f"{checksum(path.read_bytes())} {path.relative_to(export.path).as_posix()}\n"
        for path in _library_files(export)
    )
    return bytes.fromhex(checksum("".join(lines).encode()))[:8]


def build_firmware(
    export: Export,
    board: Board,
    options: FirmwareOptions,
    output: Path,
    progress: Progress = silent,
) -> Firmware:
    """Writes NAME.elf, .bin, .hex and .map to `output`, or nothing if the image does not fit.

    Files of those names that are the user's own are kept, and the build is refused.
    """
    name, solver = export.bundle.spec.name, export.build.solver
    heap = export.manifest.heap_bytes
    if heap > board.ram.size:
        raise _too_large(export, board, [f"over {heap:,} bytes of RAM, of {board.ram.size:,}"])
    _check_options(solver, board, options)
    ledger, prefix = f".metampc-firmware-{name}", options.acados_prefix
    earlier = () if (output / ledger).is_file() else _unrecorded_images(output / f"{name}.elf")
    check_writable(output, [name + suffix for suffix in _SUFFIXES], earlier, ledger=ledger)
    with tempfile.TemporaryDirectory(prefix="metampc-") as scratch:
        elf = Path(scratch, f"{name}.elf")
        version = export.manifest.acados
        with target_build(prefix, board.cpu_flags, version) if prefix else nullcontext():
            objects = _compile(export, board, options, elf.parent, progress)
            # Only the linked image shows how much stack it needs, so it is linked twice.
            _link(objects, board, options, 0, elf)
        depth = _traced(elf, library=objects[-1])
        stack, stack_note = _stack_to_reserve(
            depth, options.stack, solver_facts(solver).untraced_stack
        )
        _link(objects, board, options, stack, elf)

        for suffix, form in _FORMS.items():
            run_tool("objcopy", "-O", form, elf, elf.with_suffix(suffix), job=f"write a {suffix}")
        flash = elf.with_suffix(".bin").stat().st_size
        ram = _static_end(elf) - board.ram.origin + heap + stack
        _check_fit(export, board, flash, ram, stack)
        images = {name + suffix: elf.with_suffix(suffix).read_bytes() for suffix in _SUFFIXES}
        publish(images, output, earlier, ledger=ledger)
    return Firmware(
        board=board.name,
        elf=output / f"{name}.elf",
        bin=output / f"{name}.bin",
        hex=output / f"{name}.hex",
        flash=flash,
        flash_size=board.flash.size,
        ram=ram,
        ram_size=board.ram.size,
        heap=heap,
        stack=stack,
        stack_note=stack_note,
    )


def _unrecorded_images(elf: Path) -> tuple[str, ...]:
    """The first release kept no ledger. Its images are known by their start-up code."""

    def is_ours(path: Path) -> bool:
        return path.is_file() and all(
            x in path.read_bytes() for x in (b"on_reset", b"__heap_limit")
        )

    found = [path for path in (elf, elf.with_suffix(".map")) if is_ours(path)]
    if elf in found:
        with tempfile.TemporaryDirectory(prefix="metampc-") as scratch, suppress(MetampcError):
            for suffix, form in _FORMS.items():
                image, again = elf.with_suffix(suffix), Path(scratch, form)
                run_tool("objcopy", "-O", form, elf.resolve(), again, job=f"read {elf}")
                if image.is_file() and image.read_bytes() == again.read_bytes():
                    found.append(image)
    return tuple(path.name for path in found)


def _traced(elf: Path, library: Path) -> StackDepth:
    symbols = run_tool("nm", library, job="list the library's symbols")
    own = set(re.findall(r"(?m) [tT] (\S+)$", symbols))
    references = run_tool("objdump", "-r", library, job="list the library's references")
    listed = own & set(re.findall(r"(?m) R_ARM_(?!THM_CALL|THM_JUMP)\w+ +(\S+)$", references))
    code = run_tool("objdump", "-d", "--no-show-raw-insn", elf, job="disassemble")
    return stack_depth(code, own, listed)


def _library_files(export: Export) -> list[Path]:
    paths = (path for part in ("include", "src") for path in (export.path / part).rglob("*.[ch]"))
    return sorted(path for path in paths if path.is_file() and not path.name.startswith("."))


def _check_options(solver: str, board: Board, options: FirmwareOptions) -> None:
    if options.main and not (options.main.is_file() and options.main.suffix == ".c"):
        raise InputError(f"--main must be a C file, and {options.main} is not")
    if not solver_facts(solver).needs_acados:
        if options.acados_prefix:
            raise InputError(f"--acados-prefix is for an acados export, and this one is {solver}")
        return
    if options.acados_prefix is None:
        raise InputError(
            f"an acados export needs an acados that is built for {board.name}: give its folder "
            "with --acados-prefix, or generate the export with --solver riccati"
        )


def _compile(
    export: Export, board: Board, options: FirmwareOptions, scratch: Path, progress: Progress
) -> list[Path]:
    """The program's objects, and last the export's library."""
    name, root = export.bundle.spec.name, export.path.resolve()
    identity = export_identity(export)
    flags = [*_FLAGS, *_DEBUG_FLAGS, *_FLAGS_FOR_LINKER, *board.cpu_flags]
    flags.append(f"-I{root / 'include'}")
    if options.acados_prefix:
        flags += [f"-isystem{options.acados_prefix.resolve() / path}" for path in ACADOS_INCLUDES]
    if not options.main:
        flags.append(f"-D{name.upper()}_PROFILE")
    library = _library(export, [*flags, f"-I{root / 'src'}"], options, scratch, progress)

    for path in _SUPPORT.glob("*.[ch]"):
        (scratch / path.name).write_text(rename(path.read_text("utf-8"), name), "utf-8")
    sources = [scratch / file for file in _EVERY_IMAGE] + list(board.sources)
    flags += [f"-iquote{scratch}", f"-ffile-prefix-map={scratch}={_SUPPORT}"]
    flags.append(f"-DBOARD_BAUD={board.baud}u")
    if options.main:
        sources.append(options.main.resolve())
        flags.append(f"-D{name.upper()}_EXAMPLE")
    else:
        sources += [scratch / file for file in _LINK_IMAGE]
        words = (int.from_bytes(half, "little") for half in (identity[:4], identity[4:]))
        flags.append("-DFIRMWARE_IDENTITY=" + ",".join(f"{word:#x}u" for word in words))
        flags.append(f'-DFIRMWARE_NAME="{name}"')
    return [*compile_all(sources, flags, scratch / "program"), library]


def _library(
    export: Export, flags: list[str], options: FirmwareOptions, scratch: Path, progress: Progress
) -> Path:
    """The export's own code, which boards with the same processor share through a cache."""
    compiler = run_tool("gcc", "--version", job="run the compiler")
    setting = checksum(repr((flags, compiler)).encode())[:16]
    cached = export.path.resolve() / "build/cross" / f"{setting}-{export_identity(export).hex()}.a"
    if cached.is_file():
        return cached
    sources = [path.resolve() for path in _library_files(export) if path.suffix == ".c"]
    archive = scratch / "library.a"
    objects = compile_all(sources, flags, scratch / "library", progress)
    run_tool("ar", "rcs", archive, *objects, job="archive the library")
    if not options.acados_prefix:  # whose headers can change unnoticed
        with suppress(MetampcError, OSError):  # a read-only export goes without
            for outdated in set(cached.parent.glob(f"{setting}-*.a")) - {cached}:
                outdated.unlink()
            write_atomically(cached, archive.read_bytes())
    return archive


def _link(
    objects: list[Path], board: Board, options: FirmwareOptions, stack: int, elf: Path
) -> None:
    script = elf.with_suffix(".ld")
    script.write_bytes(render("firmware/memory.ld.j2", elf.stem, board=board, stack=stack))
    libraries: list[Path] = []
    if options.acados_prefix:
        folder = options.acados_prefix.resolve() / "lib"
        libraries = [folder / f"lib{library}.a" for library in ACADOS_LIBRARIES]
        # Solvers that acados was built with, such as qpOASES, come as further archives.
        libraries += sorted(set(folder.glob("lib*.a")) - set(libraries))
    arguments: list[str | Path] = [*board.cpu_flags, "-nostartfiles", "--specs=nosys.specs"]
    arguments += ["-Wl,--gc-sections", "-T", script, "-Xlinker", f"-Map={elf.with_suffix('.map')}"]
    arguments += [*objects, "-Wl,--start-group", *libraries, "-lm", "-Wl,--end-group", "-o", elf]
    run_tool("gcc", *arguments, job=f"link the firmware for {board.name}")


def _static_end(elf: Path) -> int:
    lines = run_tool("nm", elf, job="list the image's symbols").splitlines()
    return next(int(line.split()[0], 16) for line in lines if line.endswith(" __data_end"))


def _stack_to_reserve(
    depth: StackDepth, asked: int | None, allowance: int
) -> tuple[int, str | None]:
    if asked is not None and asked < depth.size:
        raise InputError(f"--stack {asked} is too small: the program can use {depth.size} bytes")
    size = asked or depth.size + (allowance if depth.unknown else 0)
    note = depth.unknown and f"the worst case cannot be traced, because {depth.unknown}"
    if note is None and size > depth.size:
        note = f"the worst case is {depth.size} bytes"
    return -(-size // 8) * 8, note


def _check_fit(export: Export, board: Board, flash: int, ram: int, stack: int) -> None:
    if flash > board.flash.size or ram > board.ram.size:
        needs = [
            f"{flash:,} bytes of flash, of {board.flash.size:,}",
            f"{ram:,} bytes of RAM ({stack:,} for the stack), of {board.ram.size:,}",
        ]
        raise _too_large(export, board, needs)


def _too_large(export: Export, board: Board, needs: list[str]) -> MetampcError:
    build = export.build
    if build.facts.needs_acados:
        advice = "Generate it with --solver riccati or with a shorter --horizon"
    elif build.precision == "double":
        advice = "Generate it with --precision float, shorten the problem's longest horizon"
    else:
        advice = "Shorten the problem's longest horizon"
    return MetampcError(
        f"{export.bundle.spec.name} does not fit {board.name}: it needs {', and '.join(needs)}. "
        f"{advice}, or choose a larger chip"
    )
