"""The deepest that an image's stack can get, from its Thumb disassembly.

Reading the linked image, rather than asking the compiler, covers libm and assembler routines too.
A function is charged every push in it, so the result can be too high but not too low.
"""

import re
from bisect import bisect_right
from collections.abc import Collection
from dataclasses import dataclass, field

from metampc.codegen.firmware.calls import Function, deepest
from metampc.codegen.firmware.calls import StackDepth as StackDepth

_ENTRIES = ("on_reset", "on_reset_")
"""The second is its name beside a problem that is called `on`."""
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


@dataclass
class _Function(Function):
    targets: set[int] = field(default_factory=set)
    runs_on: bool = False


def stack_depth(
    disassembly: str, own: Collection[str] = (), listed: Collection[str] = ()
) -> StackDepth:
    """From `objdump -d --no-show-raw-insn`: the program, and one exception on top of it.

    A call through a pointer is followed where one of the controller's `own` functions makes it,
    since it can only be to one that is `listed` in the controller's tables.
    """
    functions = _parse(disassembly)
    starts = sorted(functions)
    for start, function in functions.items():
        callees = {starts[bisect_right(starts, target) - 1] for target in function.targets}
        if function.runs_on:
            callees.update(starts[bisect_right(starts, start) :][:1])
        function.callees = {f"{callee:08x}" for callee in callees - {start}}
        function.listed = function.name in listed
        if function.dispatches and not (listed and function.name in own):
            function.dispatches, function.unknown = False, "calls through a pointer"
    graph = {f"{start:08x}": function for start, function in functions.items()}
    program, handler = (
        deepest(graph, [key for key in graph if graph[key].name in names])
        for names in (_ENTRIES, _HANDLERS)
    )
    size = program.size + _EXCEPTION_FRAME + handler.size
    return StackDepth(size, program.unknown or handler.unknown)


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
        function.dispatches = True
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
