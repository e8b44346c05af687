"""The deepest that an image's stack can get, from its Thumb disassembly.

Reading the linked image, rather than asking the compiler, covers libm and assembler routines too.
A function is charged every push in it, so the result can be too high but not too low.
"""

import re
from bisect import bisect_right
from dataclasses import dataclass, field

_ENTRY = "on_reset"
_HANDLERS = ("on_fault", "on_interrupt")
_EXCEPTION_FRAME = 108
"""What the core pushes for an exception: 26 words with the FPU's state, and one to align."""
_COMPUTED = "moves the stack by a computed amount"

_FUNCTION = re.compile(r"([0-9a-f]+) <(.+)>:")
_INSTRUCTION = re.compile(r"\s*[0-9a-f]+:\t([a-z][a-z0-9]*)\S*\t?([^@;]*)")
_PADDING = re.compile(r"\t(nop|movs\tr0, r0)")
"""The second is how zeros read."""
_CONDITION = "(?:eq|ne|cs|cc|mi|pl|vs|vc|hi|ls|ge|lt|gt|le)?"
_BRANCH = re.compile(rf"(bl?){_CONDITION}|cbn?z")
_REGISTER_BRANCH = re.compile(rf"bl?x{_CONDITION}")
_TARGET = re.compile(r"([0-9a-f]+) <")
_PRE_DECREMENT = re.compile(r"\[sp, #-(\d+)\]!")
_BY_CONSTANT = re.compile(r"sp, (?:sp, )?#(-?\d+)")


@dataclass(frozen=True)
class StackDepth:
    """`size` in bytes is a bound, unless `unknown` says which part of the program it leaves out."""

    size: int
    unknown: str | None


@dataclass
class _Function:
    name: str
    frame: int = 0
    targets: set[int] = field(default_factory=set)
    runs_on: bool = False
    unknown: str | None = None


def stack_depth(disassembly: str) -> StackDepth:
    """From `objdump -d --no-show-raw-insn`: the program, and one exception on top of it."""
    functions = _parse(disassembly)
    starts = sorted(functions)
    depths: dict[int, int | None] = {}
    unknown: list[str] = []

    def depth(start: int) -> int:
        function = functions[start]
        if start in depths:
            if depths[start] is None:
                unknown.append(f"{function.name} is recursive")
            return depths[start] or 0
        depths[start] = None
        if function.unknown:
            unknown.append(f"{function.name} {function.unknown}")
        callees = {starts[bisect_right(starts, target) - 1] for target in function.targets}
        if function.runs_on:
            callees.update(starts[bisect_right(starts, start) :][:1])
        deepest = max((depth(callee) for callee in sorted(callees - {start})), default=0)
        depths[start] = function.frame + deepest
        return function.frame + deepest

    def deepest_of(*names: str) -> int:
        return max(depth(start) for start in starts if functions[start].name in names)

    size = deepest_of(_ENTRY) + _EXCEPTION_FRAME + deepest_of(*_HANDLERS)
    return StackDepth(size, unknown[0] if unknown else None)


def _parse(disassembly: str) -> dict[int, _Function]:
    functions: dict[int, _Function] = {}
    start = 0
    for line in disassembly.splitlines():
        if header := _FUNCTION.fullmatch(line):
            start = int(header[1], 16)
            functions[start] = _Function(header[2])
        elif (instruction := _INSTRUCTION.match(line)) and not _PADDING.search(line):
            operation, operands = instruction[1], instruction[2].strip()
            _follow_stack(functions[start], operation, operands)
            _follow_control(functions[start], start, operation, operands)
    return functions


def _follow_stack(function: _Function, operation: str, operands: str) -> None:
    pushes = operation.startswith(("stmdb", "vstmdb")) and operands.startswith("sp!")
    if pushes or operation.startswith(("push", "vpush")):
        function.frame += _list_size(operands)
    elif decrement := _PRE_DECREMENT.search(operands):
        function.frame += int(decrement[1])
    elif operation.startswith(("sub", "add")) and operands.startswith("sp,"):
        if constant := _BY_CONSTANT.fullmatch(operands):
            function.frame += max(0, int(constant[1]) * (1 if operation.startswith("sub") else -1))
        else:
            function.unknown = _COMPUTED
    elif operation == "mov" and operands.startswith("sp,") and operands != "sp, r7":
        function.unknown = _COMPUTED  # from r7, the frame pointer, it only gives stack back


def _follow_control(function: _Function, start: int, operation: str, operands: str) -> None:
    branch, target = _BRANCH.fullmatch(operation), _TARGET.search(operands)
    if branch and target:
        function.targets.add(int(target[1], 16))
        if branch[1] == "bl" and int(target[1], 16) == start:
            function.unknown = "is recursive"
    elif _REGISTER_BRANCH.fullmatch(operation) and operands != "lr":
        function.unknown = "calls through a pointer"
    # libgcc's routines run into one another. A call that comes last is one that never returns.
    returns = operation in ("pop", "ldmia", "ldr") and re.search(r"^pc,|pc\}", operands)
    function.runs_on = not (returns or operation in ("b", "bl", "bx", "udf"))


def _list_size(operands: str) -> int:
    """The bytes in a list such as {r4, r5, lr} or {d8-d11}."""
    size = 0
    for entry in operands[operands.index("{") + 1 : operands.index("}")].split(", "):
        first, _, last = entry.partition("-")
        count = int(last[1:]) - int(first[1:]) + 1 if last else 1
        size += count * (8 if re.fullmatch(r"d\d+", first) else 4)
    return size
