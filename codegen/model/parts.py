"""A long function as several short ones. A compiler's time grows much faster than their length."""

from collections.abc import Sequence

from metampc.codegen.model.statements import Statement


def _cut(statements: Sequence[Statement], length: int) -> list[list[Statement]]:
    """Only numbers pass between parts, so a table's row stays with its readers."""
    last_read = {name: i for i, statement in enumerate(statements) for name in statement.reads}
    parts: list[list[Statement]] = [[]]
    joined = -1
    for i, statement in enumerate(statements):
        if len(parts[-1]) >= length and i > joined:
            parts.append([])
        parts[-1].append(statement)
        joined = max(joined, last_read.get(statement.row, -1))
    return parts


def in_parts(
    statements: Sequence[Statement], length: int, real: str
) -> tuple[list[list[str]], int]:
    """Each part's lines, and the size of the array `work`, through which they pass numbers on."""
    parts = _cut(statements, length)
    last_part = {name: n for n, part in enumerate(parts) for s in part for name in s.reads}
    slots: dict[str, int] = {}
    free: list[int] = []
    size, bodies = 0, []
    for n, part in enumerate(parts):
        lines: list[str] = []
        present: set[str] = set()
        for statement in part:
            for name in statement.reads:
                if name in slots and name not in present:
                    present.add(name)
                    lines.append(f"const {real} {name} = work[{slots[name]}];")
                    if last_part[name] == n:
                        free.append(slots.pop(name))
            lines += statement.lines
            for name in statement.defines:
                present.add(name)
                if last_part.get(name, n) > n:
                    slots[name] = free.pop() if free else size
                    size = max(size, slots[name] + 1)
                    lines.append(f"work[{slots[name]}] = {name};")
        bodies.append(lines)
    return bodies, size
