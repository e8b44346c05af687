"""The classical MPC with IPOPT or fatrop, through CasADi.

Run `time_peer` in a process that has loaded no acados: CasADi has libraries of the same names.
"""

import shutil
import tempfile
from contextlib import chdir
from typing import Any

import casadi as ca
import numpy as np
from setting import classical, simulator_of

from metampc.arrays import Floats
from metampc.commands.timing import Profile, profile
from metampc.episodes.drawn import Episodes
from metampc.runtime.results import Reason, Source, Status, Step
from metampc.spec.data import Spec
from metampc.spec.symbolic import transition

# Warm starts, and tolerances as loose as leaves the closed loop's cost alone.
OPTIONS: dict[str, dict[str, Any]] = {
    "ipopt": {
        "ipopt": {
            "print_level": 0,
            "sb": "yes",
            "tol": 1e-2,
            "mu_init": 1e-3,
            "compl_inf_tol": 1e-2,
            "warm_start_init_point": "yes",
        }
    },
    "fatrop": {
        "structure_detection": "auto",
        "fatrop": {"print_level": 0, "tol": 1e-2, "mu_init": 1e-2},
    },
}


class Peer:
    """Multiple shooting, stage by stage: the state, the previous input, the input, the slacks."""

    def __init__(self, spec: Spec, plugin: str) -> None:
        self.spec, self.horizon = spec, spec.baseline_horizon
        self.soft = [i for i, row in enumerate(spec.constraints) if row.soft_weight]
        self.states = spec.nx + spec.nu
        self.width = self.states + spec.nu + len(self.soft)
        problem, self.bounds, equality = self._pose()
        options = OPTIONS[plugin] | {"print_time": False, "record_time": True, "equality": equality}
        if shutil.which("gcc"):  # the model's functions are compiled, as for the other solvers
            options |= {"jit": True, "compiler": "shell", "jit_options": {"flags": ["-O2"]}}
        self.solver = ca.nlpsol("peer", plugin, problem, options)
        self.start(0)

    def _stage(self, last: bool) -> ca.Function:
        """(a stage's variables, its signals) -> cost, next state, g less the slacks."""
        spec, p = self.spec, self.spec.nominal_parameters
        w, s = ca.SX.sym("w", self.width), ca.SX.sym("s", spec.ns)
        cuts = [0, spec.nx, self.states, self.states + spec.nu, self.width]
        x, previous, u, slacks = ca.vertsplit(w, cuts)
        # The last stage's input does nothing. Its rate cost keeps it from being singular.
        cost = ca.dot(ca.DM([entry.rate_weight for entry in spec.inputs]), (u - previous) ** 2)
        cost += spec.terminal_cost(x, s, p) if last else spec.stage_cost(x, u, s, p)
        g = spec.constraint_values(x, u, s, p)
        for slack, row in zip(ca.vertsplit(slacks), self.soft, strict=True):
            cost += spec.constraints[row].soft_weight * slack
            g[row] -= slack
        following = ca.vertcat(transition(spec, x, u, s, p), u)
        return ca.Function("stage", [w, s], ca.cse([cost, following, g]))

    def _pose(self) -> tuple[dict[str, ca.MX], dict[str, list[float]], list[bool]]:
        spec, n = self.spec, self.horizon
        w = [ca.MX.sym("w", self.width) for _ in range(n + 1)]
        start, signals = ca.MX.sym("start", self.states), ca.MX.sym("s", spec.ns, n + 1)
        cost, rows, equality = ca.MX(0), [], []
        for k, stage in enumerate([self._stage(False)] * n + [self._stage(True)]):
            stage_cost, following, g = stage(w[k], signals[:, k])
            cost += spec.discount**k * stage_cost
            gaps = [w[k + 1][: self.states] - following] if k < n else []
            gaps += [w[0][: self.states] - start] if k == 0 else []
            held = [i for i, row in enumerate(spec.constraints) if k != n * row.uses_input]
            rows += [*gaps, *(g[i] for i in held)]
            equality += [True] * self.states * len(gaps) + [False] * len(held)
        ranges = [(-np.inf, np.inf)] * self.states + [entry.bounds for entry in spec.inputs]
        low, high = zip(*(ranges + [(0.0, np.inf)] * len(self.soft)) * (n + 1), strict=True)
        bounds = {"lbx": list(low), "ubx": list(high), "ubg": [0.0] * len(equality)}
        bounds["lbg"] = [0.0 if equal else -np.inf for equal in equality]
        known = ca.vertcat(start, ca.vec(signals))
        return (
            {"x": ca.vertcat(*w), "p": known, "f": cost, "g": ca.vertcat(*rows)},
            bounds,
            equality,
        )

    def start(self, seed: int) -> None:
        self.previous = np.array([entry.initial for entry in self.spec.inputs])
        self.plan: Floats | None = None

    def step(self, x: Floats, signals: Floats) -> tuple[Step, list[float]]:
        """The time is CasADi's own count for the solve, without Python."""
        start, n = np.concatenate([x, self.previous]), self.horizon
        if self.plan is None:
            first = np.concatenate([start, self.previous, np.zeros(len(self.soft))])
            self.plan = np.tile(first, (n + 1, 1))
        guess = self.plan[np.minimum(np.arange(1, n + 2), n)]
        guess[0, : self.states] = start
        ahead = signals[np.minimum(np.arange(n + 1), len(signals) - 1)]
        known = np.concatenate([start, ahead.ravel()])
        plan = self.solver(x0=guess.ravel(), p=known, **self.bounds)["x"].full().reshape(n + 1, -1)
        statistics = self.solver.stats()
        low, high = np.array([entry.bounds for entry in self.spec.inputs]).T
        u = np.clip(plan[0, self.states : self.states + self.spec.nu], low, high)
        self.plan, self.previous = plan, u
        status = Status.OK if statistics["success"] else Status.SOLVE_FAILED
        step = Step(u, status, n, Source.SOLVE, Reason.SCHEDULE, 0, 0)
        ticks = 1e9 * statistics["t_proc_total"]
        return step, [ticks, 0, ticks, 0]


def time_peer(spec: Spec, plugin: str, episodes: Episodes) -> tuple[Profile, int]:
    """Against the same plant and score as the other solvers; with the count of violations."""
    plant = simulator_of(classical(spec), "riccati", [spec.baseline_horizon])
    with tempfile.TemporaryDirectory() as folder, chdir(folder):  # for CasADi's compiler
        runs = plant.run_with(episodes, Peer(spec, plugin))
    return profile([runs], "ns"), int(runs.violated.sum())
