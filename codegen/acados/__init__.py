"""The C that is particular to acados."""

from metampc.moves import forwarder

__getattr__ = forwarder(__name__)
