"""Many trainings and their comparison, in local processes or on a cluster."""

from metampc.moves import forwarder

__getattr__ = forwarder(__name__)
