"""The C runtime, and running it from Python: step by step, in simulation, or on a board."""

from metampc.runtime.host.batch import Batch
from metampc.runtime.host.controller import Controller
from metampc.runtime.host.simulator import Simulator
from metampc.runtime.results import Reason, Runs, Source, Status, Step

__all__ = ["Batch", "Controller", "Reason", "Runs", "Simulator", "Source", "Status", "Step"]
