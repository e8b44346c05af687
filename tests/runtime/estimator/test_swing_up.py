"""The pendulum from its position and angle alone. METAMPC_SWING_UPS=400 runs the whole campaign."""

import os
import runpy

import pytest
from builds import classical, shipped, simulator_of
from sensed_plants import wrapped

from metampc.bundle.tuning import classical_tuning
from metampc.episodes.drawn import draw_episodes
from metampc.examples import example_folder
from metampc.sources import load_source

CAMPAIGN = int(os.environ.get("METAMPC_SWING_UPS", "0"))
CONTROLLERS = [
    ("classical", "riccati"),
    ("learned", "riccati"),
    ("classical", "acados"),
    ("learned", "acados"),
]


@pytest.mark.parametrize(("kind", "solver"), CONTROLLERS if CAMPAIGN else CONTROLLERS[:1])
def test_it_swings_up_at_nearly_the_full_states_cost(kind, solver):
    names = runpy.run_path(example_folder("pendulum") / "problem.py")
    names["problem"].output("cart", names["pos"], noise=1e-3)
    names["problem"].output("encoder", names["theta"], noise=2e-3)
    spec = names["problem"].finish()
    learned = kind == "learned"
    tuning = load_source("pendulum").tuning if learned else classical_tuning(spec, 31)
    full, measured = (
        simulator.run(draw_episodes(simulator.spec, CAMPAIGN or 24), trace=True)
        for simulator in (
            (shipped if learned else classical)("pendulum", solver),
            simulator_of(spec, solver, tuning),
        )
    )
    upright = abs(wrapped(measured.traces.x[:, -20:, 2])).max(axis=1) < 0.5
    ratio = measured.cost.mean() / full.cost.mean()
    print(
        f"\n{kind}, {solver}: {upright.sum()} upright, {measured.violated.sum()} violations,",
        end=" ",
    )
    print(f"cost {measured.cost.mean():.1f}, {ratio:.3f} of the full state's")
    assert upright.all() and not measured.violated.any()
    assert ratio <= 1.05
