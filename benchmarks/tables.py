"""What the size of a table costs, on an emulated Cortex-M4F."""

from collections.abc import Callable

import numpy as np
from on_target import BOARD
from setting import Setting, classical, print_table

from metampc import Problem, Uniform
from metampc.arrays import Floats
from metampc.commands import codegen, pil
from metampc.commands.timing import profile
from metampc.spec.data import Spec

GRIDS: dict[str, Callable[[int], Floats]] = {
    "even": lambda count: np.linspace(0, 5, count),
    "random": lambda count: np.sort([0, 5, *np.random.default_rng(0).uniform(0, 5, count - 2)]),
    "geometric": lambda count: np.geomspace(0.005, 5, count),
}
SIZES = (10, 200)


def _tank(grid: str, count: int) -> Spec:
    """One state, so that the look-ups are as much of a step as they can be."""
    problem = Problem("tank", dt=0.1, horizon=10, episode_steps=40)
    level, inflow = problem.state("level", Uniform(0.5, 3)), problem.input("inflow", bounds=(0, 5))
    points = GRIDS[grid](count)
    loss = problem.table("loss", points, 0.3 * points + 0.13 * points**2)
    problem.ode(level=inflow - loss(level))
    problem.cost((level - 2) ** 2 + 0.01 * inflow**2)
    return problem.finish()


def against_table_size(setting: Setting) -> None:
    rows = []
    for grid in GRIDS:
        steps = []
        for count in SIZES:
            folder = setting.folder / f"{grid}-{count}"
            export = codegen(classical(_tank(grid, count)), folder, solver="riccati")
            result = pil(export.path, BOARD, episodes=setting.count or 5, seed=setting.seed)
            steps.append(profile([result.target.runs], "instructions"))
        figures = (f"{step.mean:,.0f} ({step.max:,.0f})" for step in steps)
        rows.append([grid, *figures, f"{steps[1].mean / steps[0].mean:.2f}"])
    print_table(
        f"A linear table in an ODE, riccati on QEMU's {BOARD}. Mean (max) instructions per step.",
        ["Grid", *(f"{count} points" for count in SIZES), "Ratio"],
        rows,
    )
