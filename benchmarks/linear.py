"""Linear plants on an emulated Cortex-M4F: TinyMPC's hover problem, and a chain of masses."""

from pathlib import Path

import casadi as ca
import numpy as np
from on_target import BOARD, missing_packages
from setting import Setting, classical, print_table

from metampc.arrays import Floats
from metampc.commands import codegen, pil
from metampc.commands.timing import profile
from metampc.episodes.drawn import draw_episodes
from metampc.examples import example_folder
from metampc.problem.file import load_problem
from metampc.runtime import Simulator
from metampc.runtime.results import Reason, Source, Status, Step
from metampc.spec.data import Spec
from metampc.spec.symbolic import transition

EPISODES = 20
CHAIN = Path(__file__).parents[1] / "tests/cases/chain.py"


class ExactQp:
    """The classical MPC by DAQP in double precision, for hard limits on states and inputs."""

    def __init__(self, spec: Spec) -> None:
        self.spec, n, p = spec, spec.n_max, ca.DM(spec.nominal_parameters)
        start, inputs = ca.SX.sym("x", spec.nx), ca.SX.sym("u", spec.nu, n)
        signals = ca.SX.sym("s", spec.ns, n + 1)
        x, cost, rows = start, ca.SX(0), []
        for k in range(n):
            cost += spec.stage_cost(x, inputs[:, k], signals[:, k], p)
            x = transition(spec, x, inputs[:, k], signals[:, k], p)
            rows.append(spec.constraint_values(x, inputs[:, k], signals[:, k + 1], p))
        problem = {
            "x": ca.vec(inputs),
            "p": ca.vertcat(start, ca.vec(signals)),
            "f": cost + spec.terminal_cost(x, signals[:, n], p),
            "g": ca.vertcat(*rows),
        }
        self.solver = ca.qpsol("exact", "daqp", problem, {"error_on_fail": True})
        self.low, self.high = np.tile(np.array([entry.bounds for entry in spec.inputs]).T, n)

    def start(self, seed: int) -> None:
        """It keeps nothing between steps."""

    def step(self, x: Floats, signals: Floats) -> tuple[Step, list[float]]:
        n = self.spec.n_max
        known = np.r_[x, signals[np.minimum(np.arange(n + 1), len(signals) - 1)].ravel()]
        inputs = self.solver(p=known, lbx=self.low, ubx=self.high, ubg=0)["x"].full().ravel()
        u = np.clip(inputs, self.low, self.high)[: self.spec.nu]
        return Step(u, Status.OK, n, Source.SOLVE, Reason.SCHEDULE, 0, 0), [0, 0, 0, 0]


def _problems(folder: Path) -> dict[str, Spec]:
    hover = (example_folder("hover") / "problem.py").read_text("utf-8")
    texts = {
        "hover": hover,
        "hover, process noise": hover.replace("NOISE = 0.0", "NOISE = 0.05"),
        "hover, states within ±5": hover.replace("STATE_BOUNDS = None", "STATE_BOUNDS = (-5, 5)"),
        "chain of four masses": CHAIN.read_text("utf-8"),
    }
    specs = {}
    for index, (label, text) in enumerate(texts.items()):
        path = folder / f"linear-{index}.py"
        path.write_text(text, "utf-8")
        specs[label] = load_problem(path)
    return specs


def linear_plants(setting: Setting) -> None:
    if missing := missing_packages():
        print(f"\nThe linear plants are skipped: install Debian's {missing}")
        return
    count, rows = setting.count or EPISODES, []
    for index, (label, spec) in enumerate(_problems(setting.folder).items()):
        export = codegen(classical(spec), setting.folder / f"linear-{index}", solver="riccati")
        target = pil(export.path, BOARD, episodes=count, seed=setting.seed).target
        episodes = draw_episodes(spec, count, setting.seed)
        exact = Simulator.load(export.path).run_with(episodes, ExactQp(spec))
        steps, image = profile([target.runs], "instructions"), target.firmware
        assert image is not None
        figures = (steps.mean, steps.median, steps.max, image.ram, image.flash)
        ratio = target.runs.control.mean() / exact.control.mean()
        rows.append([label, f"{ratio:.6f}", *(f"{figure:,.0f}" for figure in figures)])
    print_table(
        f"The classical MPC on QEMU's {BOARD}, an emulated M4F, over {count} episodes drawn with "
        f"seed {setting.seed}. Instructions per step; bytes of the whole firmware, stack included.",
        ["Problem", "Cost / exact QP's", "Mean", "Median", "Max", "RAM", "Flash"],
        rows,
    )
