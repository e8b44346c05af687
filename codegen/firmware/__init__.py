"""An export and a board, made into an image."""

from metampc.moves import forwarder

__getattr__ = forwarder(__name__)
