"""What a problem file is written with, its checks, its scales and its steady state."""

from typing import TYPE_CHECKING

from metampc.moves import forwarder

if TYPE_CHECKING:
    from metampc.problem.declaration import Problem as Problem

__getattr__ = forwarder(__name__)
