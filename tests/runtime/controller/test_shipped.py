"""The shipped controllers against the classical MPC, on episodes that training cannot draw."""

import pytest
from builds import classical, shipped, spec_of

from metampc.episodes.drawn import draw_episodes


@pytest.mark.parametrize(
    ("name", "count", "cost"),
    [("pendulum", 400, 0.92), ("crane", 100, 0.94), ("quadrotor", 100, 0.9)],
)
def test_learning_lowers_cost_and_work(name, count, cost):
    episodes = draw_episodes(spec_of(name), count)
    learned, baseline = shipped(name).run(episodes), classical(name).run(episodes)
    assert learned.cost.mean() <= cost * baseline.cost.mean()
    assert learned.violated.sum() <= baseline.violated.sum()
    assert learned.work.sum() <= 0.64 * baseline.work.sum()
    assert name != "pendulum" or learned.solve_share <= 0.4
    # Solving as seldom saves as much, with nothing learned.
    idle = classical(name).run(episodes, every=round(1 / learned.solve_share))
    assert learned.cost.mean() < 0.99 * idle.cost.mean()


@pytest.mark.parametrize(("name", "count"), [("pendulum", 400), ("crane", 20), ("quadrotor", 20)])
def test_a_bundle_does_as_well_on_either_solver(name, count):
    episodes = draw_episodes(spec_of(name), count)
    riccati, acados = (shipped(name, solver).run(episodes) for solver in ("riccati", "acados"))
    assert acados.cost.mean() == pytest.approx(riccati.cost.mean(), rel=0.02)
    assert acados.violated.sum() <= riccati.violated.sum()
