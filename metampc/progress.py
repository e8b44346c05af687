"""How long work reports how far it is."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]
"""Called with the phase's name, the units done in it, and its total (0 where that is unknown)."""


def silent(phase: str, done: int, total: int) -> None:
    """The `Progress` that shows nothing."""
