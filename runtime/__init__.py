"""The C runtime, and running it from Python: step by step, in simulation, or on a board."""

from metampc.runtime.batch import Batch
from metampc.runtime.controller import Controller
from metampc.runtime.results import Reason, Runs, Source, Status, Step
from metampc.runtime.simulator import Simulator

__all__ = ["Batch", "Controller", "Reason", "Runs", "Simulator", "Source", "Status", "Step"]
