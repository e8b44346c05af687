"""The pendulum's classical MPC with each solver and with their peers."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from peers import time_peer
from setting import Setting, classical, print_table, simulator_of, time_in_turns

from metampc.solvers.acados_install import find_acados
from metampc.sources import load_source


def against_peers(setting: Setting) -> None:
    spec, episodes = load_source("pendulum").spec, setting.episodes("pendulum")
    names = {"riccati": "riccati, float", "acados": f"acados {find_acados().version}"}
    simulators = [simulator_of(classical(spec), name, [spec.baseline_horizon]) for name in names]
    profiles = time_in_turns(simulators, episodes, setting.seed)
    results = {
        label: (profile, int(simulator.run(episodes).violated.sum()))
        for label, simulator, profile in zip(names.values(), simulators, profiles, strict=True)
    }
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        for label, plugin in (("fatrop", "fatrop"), ("IPOPT", "ipopt")):
            results[label] = process.submit(time_peer, spec, plugin, episodes).result()
    print_table(
        f"Pendulum, classical MPC (N = {spec.baseline_horizon}, every step), "
        f"{len(episodes)} episodes {setting.origin('pendulum')}. Time per step in µs.",
        ["Solver", "Cost", "Violations", "Mean", "Median", "p99", "Max", "Mean / riccati"],
        [
            [
                label,
                f"{result.cost:.1f}",
                str(violations),
                *(f"{t / 1e3:,.1f}" for t in (result.mean, result.median, result.p99, result.max)),
                f"{result.mean / profiles[0].mean:,.1f}",
            ]
            for label, (result, violations) in results.items()
        ],
    )
