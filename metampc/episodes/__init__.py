"""Drawn episodes, scenario files, tables of numbers and statistics."""

from typing import TYPE_CHECKING

from metampc.moves import forwarder

if TYPE_CHECKING:
    from metampc.episodes.drawn import Episodes as Episodes

__getattr__ = forwarder(__name__)
