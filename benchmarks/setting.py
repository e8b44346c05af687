"""What the sections share: their episodes, their controllers and the form of their tables."""

import platform
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table

from metampc.bundle.stored import Bundle
from metampc.bundle.tuning import classical_tuning
from metampc.codegen.sources import controller_sources
from metampc.commands.timing import TIMED_EPISODES, TIMED_ROUNDS, Profile, profile
from metampc.episodes.drawn import Episodes
from metampc.episodes.scenarios import choose_episodes
from metampc.export import choose_build
from metampc.runtime import Simulator
from metampc.sources import load_source
from metampc.spec.data import Spec


@dataclass(frozen=True)
class Setting:
    folder: Path
    """For exports; it is removed afterwards."""
    scenarios: Path | None
    count: int | None
    seed: int

    def scenarios_of(self, example: str) -> Path | None:
        return self.scenarios if example == "pendulum" else None

    def episodes(self, example: str) -> Episodes:
        spec, file = load_source(example).spec, self.scenarios_of(example)
        return choose_episodes(spec, file, self.count, self.seed, TIMED_EPISODES)

    def origin(self, example: str) -> str:
        file = self.scenarios_of(example)
        return f"from {file.name}" if file else f"drawn with seed {self.seed}"


def classical(spec: Spec) -> Bundle:
    """The problem as written, solved at every step with its baseline horizon."""
    return Bundle(spec, classical_tuning(spec, spec.baseline_horizon))


def simulator_of(bundle: Bundle, solver: str, horizons: Sequence[int] | None = None) -> Simulator:
    build = choose_build(bundle.spec, solver, horizons=horizons)
    return Simulator(bundle.spec, build, controller_sources(bundle.spec, bundle.tuning, build))


def time_in_turns(simulators: Sequence[Simulator], episodes: Episodes, seed: int) -> list[Profile]:
    """Taking turns spreads the machine's moods over all; each step counts at its fastest."""
    rounds = [
        [simulator.run(episodes, seed=seed, trace=True, threads=1) for simulator in simulators]
        for _ in range(TIMED_ROUNDS)
    ]
    return [profile(list(runs), "ns") for runs in zip(*rounds, strict=True)]


def machine() -> str:
    information = Path("/proc/cpuinfo")
    found = information.exists() and re.search(r"model name\s*: (.*)", information.read_text())
    return f"Host: {found[1] if found else platform.machine()}, {platform.system()}, one core"


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    table = Table(box=box.MARKDOWN)
    for index, name in enumerate(header):
        table.add_column(name, justify="right" if index else "left")
    for row in rows:
        table.add_row(*row)
    console = Console(width=140, markup=False, highlight=False)
    console.print(f"\n{title}")
    console.print(table)
