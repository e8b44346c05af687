"""The nearest steady state of random plants, against IPOPT.

METAMPC_STEADY_PLANTS=200 runs the long campaign.
"""

import os

import casadi as ca
import numpy as np
import pytest
from steady_program import SteadyProgram

from metampc import Problem, Uniform
from metampc.spec.symbolic import scales

PLANTS = int(os.environ.get("METAMPC_STEADY_PLANTS", 4))


def random_plant(seed):
    """Stable or not, in any units, with limits that bite. Odd seeds are nonlinear."""
    rng = np.random.default_rng(seed)
    nx, nu = int(rng.integers(1, 6)), int(rng.integers(1, 4))
    tracked = int(rng.integers(1, min(nx, nu + 1) + 1))
    units, offsets = 10.0 ** rng.integers(-5, 6, nx + nu), rng.choice([0, 0, 30], nx + nu)

    def ends(i, low, high):
        return units[i] * (offsets[i] + low), units[i] * (offsets[i] + high)

    problem = Problem("plant", dt=float(rng.choice([0.02, 0.2])), horizon=10, episode_steps=20)
    z = [
        problem.state(
            f"x{i}",
            Uniform(*ends(i, -1, 1)),
            bounds=ends(i, -2, 1.5) if rng.random() < 0.4 else None,
        )
        for i in range(nx)
    ]
    z += [problem.input(f"u{i}", bounds=ends(nx + i, -1, rng.uniform(0.3, 2))) for i in range(nu)]
    x, u = ca.vertsplit(ca.vertcat(*z) / units - offsets, [0, nx, nx + nu])
    want = ca.vertcat(*(problem.signal(f"r{i}", Uniform(-1, 1)) for i in range(tracked)))
    a = 0.6 * rng.normal(size=(nx, nx)) - rng.choice([0.3, 1.5]) * np.eye(nx)
    rate = a @ x + rng.normal(size=(nx, nu)) @ u
    if seed % 2:
        rate += -0.2 * x**3 + 0.3 * ca.tanh(u[0]) * rng.normal(size=nx)
    problem.ode(**{f"x{i}": units[i] * rate[i] for i in range(nx)})
    problem.cost(
        10.0 ** rng.integers(-5, 6) * (ca.sumsqr(x[:tracked] - want) + 0.05 * ca.sumsqr(u))
    )
    if rng.random() < 0.4:
        problem.constraint("disc", ca.sumsqr(u) + 0.2 * x[0] ** 2 <= 0.8)
    if rng.random() < 0.5:
        problem.steady_state(**{f"x{i}": units[i] * (offsets[i] + want[i]) for i in range(tracked)})
    return problem.finish()


def reference(spec):
    """(start, signals, input bounds) -> IPOPT's z in scales, and how much it gains on the start."""
    scale, v, s = scales(spec), ca.SX.sym("v", spec.nx + spec.nu), ca.SX.sym("s", spec.ns)
    x, u = ca.vertsplit(v * scale, [0, spec.nx, spec.nx + spec.nu])
    rows = spec.constraint_values(x, u, s, []) / np.array([r.scale for r in spec.constraints])
    g = ca.vertcat(spec.dynamics(x, u, s, []) / scale[: spec.nx], rows)
    objective = spec.steady.aim(v * scale, s)[0]
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "mu_init": 1e-6}}
    solver = ca.nlpsol("nlp", "ipopt", {"x": v, "p": s, "f": objective, "g": g}, options)
    values = ca.Function("f", [v, s], [objective, g])

    def check(z, signals, bounds):
        free = np.full(spec.nx, np.inf)
        found = solver(
            x0=z / scale,
            p=signals,
            lbx=np.r_[-free, bounds[0]] / scale,
            ubx=np.r_[free, bounds[1]] / scale,
            lbg=np.r_[np.zeros(spec.nx), np.full(len(spec.constraints), -np.inf)],
            ubg=0,
        )
        if not solver.stats()["success"]:
            return None
        cost, limits = (part.full().ravel() for part in values(z / scale, signals))
        broken = max(abs(limits[: spec.nx]).max(), limits.max())
        return broken, (cost.item() - float(found["f"])) / (1 + abs(float(found["f"])))

    return check


@pytest.mark.parametrize("seed", range(PLANTS))
def test_ipopt_finds_no_nearer_steady_state(seed, tmp_path):
    spec, rng = random_plant(seed), np.random.default_rng(seed)
    program, check = SteadyProgram(spec, tmp_path), reference(spec)
    jumps = rng.uniform(-1, 1, (5, spec.ns)) * np.array([[0.3], [1], [1], [3], [30]])
    ramp = np.linspace(jumps[3], -jumps[3], 400)
    low, high = np.transpose([entry.bounds for entry in spec.inputs])
    for bounds in ((low, high), (low + 0.2 * (high - low), high - 0.15 * (high - low))):
        givens = np.vstack([jumps, ramp])
        found = program(givens, bounds)
        assert np.all((found.u >= np.float32(bounds[0])) & (found.u <= np.float32(bounds[1])))
        for row in (*range(5), 100, 200, 300, 404):
            result = check(np.r_[found.x[row], found.u[row]], givens[row], bounds)
            if result is None:  # these bounds leave no equilibrium
                assert found.unreachable[row]
            else:
                assert result[0] < 5e-3, (row, "a limit or the equilibrium is broken")
                assert result[1] < 1e-3, (row, "IPOPT comes nearer")
