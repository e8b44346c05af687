"""The budget and `think` on the emulated Cortex-M4F, under faults and under a timer's interrupt.

CAMPAIGN_STEPS=N runs N faulty steps, for more problems, fused and not.
"""

import os
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from budgets import M4F, bundle_of, least_budget
from targets import CROSS, SUPPORT, own_board, printed, require

from metampc import commands
from metampc.cnames import rename
from metampc.codegen.firmware.boards import load_board
from metampc.episodes.drawn import draw_episodes
from metampc.runtime import Status
from metampc.spec.givens import live_parameters

LONG = int(os.environ.get("CAMPAIGN_STEPS", "0"))
BUDGETS = {"pendulum": 100_000, "pmsm": 60_000, "crane": 220_000, "quadrotor": 850_000}
"""Any other problem gets the least budget that it can have, however badly it
controls with that."""
OTHERS = ("slew", "foot", "hover", "valve")
CASES = [("pendulum", "fast"), ("pmsm", "off")]
if LONG:
    CASES = [(name, contract) for name in (*BUDGETS, *OTHERS) for contract in ("fast", "off")]
FIELDS = "faulty_worst statuses worst preempted places phases plans_alone plans cost_alone cost"


def in_c(numbers):
    return str(np.asarray(numbers).tolist()).replace("[", "{").replace("]", "}")


def run_on_target(export, contract, folder):
    spec, episodes = export.bundle.spec, 20
    drawn = draw_episodes(replace(spec, episode_steps=1), episodes, purpose="training")
    live = np.tile([entry.value for entry in live_parameters(spec)], (episodes, 1))
    settings = {
        "STARTS": in_c(np.hstack([drawn.initial, drawn.signals[:, 0], live])),
        "PARAMETERS": in_c([entry.value for entry in spec.parameters] + [0]),
        "STEPS": min(spec.episode_steps, 100),
        "FAULTY_STEPS": LONG or 3000,
    }
    text = "".join(f"#define {name} {value}\n" for name, value in settings.items())
    main = folder / "main.c"
    main.write_text(text + rename((SUPPORT / "budget_on_target.c").read_text(), spec.name))
    flags = [*load_board(M4F).cpu_flags, f"-ffp-contract={contract}"]
    board = own_board(folder / "board", M4F, cpu_flags=flags)
    image = commands.firmware(export.path, board, main=main, stack=100_000)
    (line,) = printed(image.elf, M4F, patience=3600 if LONG else 120)
    assert not line.startswith("broken"), line
    figures = zip(FIELDS.split(), map(float, line.split()), strict=True)
    return SimpleNamespace(budget=export.manifest.budget, **dict(figures))


@cache
def results(name, contract):
    require(CROSS)
    with tempfile.TemporaryDirectory() as scratch:
        budget = BUDGETS.get(name) or least_budget(bundle_of(name), scratch)
        export = commands.codegen(bundle_of(name), scratch, "riccati", budget=budget)
        found = run_on_target(export, contract, Path(scratch))
    print(name, contract, found)
    return found


@pytest.mark.parametrize(("name", "contract"), CASES)
def test_no_fault_takes_a_step_over_its_budget(name, contract):
    found = results(name, contract)
    assert found.budget / 5 < found.faulty_worst <= found.budget
    met = {status for status in Status if int(found.statuses) >> (status + 4) & 1}
    assert met >= {Status.OK, Status.BAD_MEASUREMENT, Status.BAD_ARGUMENT, Status.SOLVE_DENIED}


@pytest.mark.parametrize(("name", "contract"), CASES)
def test_the_loop_stays_sound_wherever_a_step_pre_empts_think(name, contract):
    """The program checks each step: neither side writes the other's data, and no plan is torn."""
    found = results(name, contract)
    assert found.worst <= found.budget
    assert found.places >= 100 and int(found.phases).bit_count() >= 4
    assert found.plans >= found.plans_alone / 2
    assert name in OTHERS or found.cost <= 1.1 * found.cost_alone
