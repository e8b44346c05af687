"""Time and memory per solve against the horizon."""

from dataclasses import replace

from setting import Setting, classical, print_table, simulator_of, time_in_turns

from metampc.episodes.drawn import draw_episodes
from metampc.sources import load_source

HORIZONS = (25, 50, 100, 200, 400)
EXAMPLE = "crane"
"""Its plans settle, so that longer ones take no more iterations. A swing-up's do."""


def against_horizon(setting: Setting) -> None:
    shipped = load_source(EXAMPLE).spec
    episodes = draw_episodes(shipped, 2, setting.seed)
    specs = [replace(shipped, horizon=(n, n), baseline_horizon=n) for n in HORIZONS]
    rows = []
    for solver in ("riccati", "acados"):
        simulators = [simulator_of(classical(spec), solver) for spec in specs]
        timings = time_in_turns(simulators, episodes, setting.seed)
        for horizon, simulator, timing in zip(HORIZONS, simulators, timings, strict=True):
            memory = sum(simulator.controller().memory())
            rows.append(
                [
                    solver,
                    str(horizon),
                    f"{timing.mean / 1e3:,.1f}",
                    f"{timing.mean / 1e3 / horizon:.2f}",
                    f"{memory:,}",
                    f"{memory / horizon:,.0f}",
                ]
            )
    print_table(
        f"The {EXAMPLE}'s classical MPC with one horizon, {len(episodes)} drawn episodes",
        ["Solver", "Horizon", "µs per solve", "per stage", "Bytes of RAM", "per stage"],
        rows,
    )
