"""The C of the network that proposes a starting plan."""

from metampc.bundle.tuning import Tuning
from metampc.codegen.model.literals import Literals
from metampc.codegen.templates import render, runtime_files
from metampc.export import Build
from metampc.files.folders import Files


def guess_sources(name: str, tuning: Tuning, build: Build) -> Files:
    """Without a network, only a header that says so."""
    network, reals = tuning.guess_network, Literals(build.precision).reals
    offset = len(tuning.model_numbers())
    header = render("learned_guess.h.j2", name, network=network, offset=offset, reals=reals)
    return {"src/learned_guess.h": header} | (runtime_files(name, "guess") if network else {})
