from dataclasses import replace

import pytest
from targets import other

from metampc.codegen.firmware.boards import load_board
from metampc.codegen.firmware.deadline import deadline


def judged(worst, unit="instructions", board="stm32f405", budget=0, solver="riccati", **changes):
    """At 10 kHz, which is 16,800 cycles of an STM32F405."""
    export = other()
    spec, tuning = (
        replace(export.bundle.spec, dt=1e-4),
        replace(export.bundle.tuning, budget=budget),
    )
    manifest = replace(export.manifest, solver=solver, precision="double")
    export = replace(
        export, bundle=replace(export.bundle, spec=spec, tuning=tuning), manifest=manifest
    )
    return deadline(worst, unit, export, replace(load_board(board), **changes))


@pytest.mark.parametrize(
    ("worst", "options", "verdict", "suggested"),
    [
        (10_000, {}, "fits", None),
        (16_000, {}, "may not fit", 10_000),
        (16_801, {}, "cannot fit", 10_000),
        (16_800, {"unit": "cycles"}, "fits", None),
        (16_801, {"unit": "cycles"}, "cannot fit", 10_000),
        (20_000, {"unit": "cycles", "budget": 10_000}, "cannot fit", 7500),
        (9000, {"budget": 15_000}, "may not fit", 10_000),
        (4000, {"board": "mps2-an386"}, "cannot fit", 1500),
        (4000, {"board": "mps2-an500"}, "may not fit", 1500),
        (10**9, {"clock_hz": None}, "unknown", None),
    ],
)
def test_the_worst_step_is_set_against_the_period(worst, options, verdict, suggested):
    found = judged(worst, **options)
    assert (found.verdict, found.suggested_budget) == (verdict, suggested)


def test_it_is_said_plainly():
    text = " ".join(judged(257_000).sentences())
    assert (
        "257,000 instructions. At 168 MHz the period has 16,800 cycles: the step cannot fit" in text
    )
    assert "Instructions are not cycles" in text and "with --budget 10000" in text
    assert "--solver riccati --budget 10000" in judged(257_000, solver="acados").sentences()[-1]
    assert "the budget is 10,000" in judged(9000, budget=10_000).sentences()[0]
    assert "clock_hz" in judged(9000, clock_hz=None).sentences()[-1]
