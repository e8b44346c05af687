"""The deepest path through a graph of calls."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache


@dataclass
class Function:
    """`frame` is the stack that it takes by itself, in bytes."""

    name: str
    frame: int = 0
    callees: set[str] = field(default_factory=set)
    dispatches: bool = False
    """It calls through a pointer, which can only be to a function that is `listed`."""
    listed: bool = False
    """Its address is taken. No such function runs twice at once."""
    unknown: str | None = None
    """Why its stack cannot be traced, to follow its name."""


@dataclass(frozen=True)
class StackDepth:
    """`size` in bytes is a bound, unless `unknown` says which part of the program it leaves out."""

    size: int
    unknown: str | None


def deepest(functions: Mapping[str, Function], roots: Iterable[str]) -> StackDepth:
    """The most stack that a call of one of `roots` can take."""
    unknown: list[str] = []
    direct: dict[str, tuple[int, int | None] | None] = {}

    def depths(key: str) -> tuple[int, int | None]:
        """Through direct calls: the greatest depth, and the greatest at a call by pointer."""
        function = functions[key]
        if key in direct:
            if direct[key] is None:
                unknown.append(f"{function.name} is recursive")
            return direct[key] or (0, None)
        direct[key] = None
        if function.unknown:
            unknown.append(f"{function.name} {function.unknown}")
        below = [depths(callee) for callee in sorted(function.callees)]
        at_pointers = [at for _, at in below if at is not None] + [0] * function.dispatches
        found = direct[key] = (
            function.frame + max((size for size, _ in below), default=0),
            function.frame + max(at_pointers) if at_pointers else None,
        )
        return found

    @cache
    def behind_a_pointer() -> int:
        # At worst every listed function that dispatches in its turn is under way.
        listed = [depths(key) for key in sorted(functions) if functions[key].listed]
        last = max((size - (at or 0) for size, at in listed), default=0)
        return sum(at or 0 for _, at in listed) + last

    sizes = [
        size if at is None else max(size, at + behind_a_pointer())
        for size, at in map(depths, roots)
    ]
    return StackDepth(max(sizes, default=0), unknown[0] if unknown else None)
