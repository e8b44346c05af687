"""The worst step against the period, at a board's clock."""

import math
from dataclasses import dataclass
from typing import Literal

from metampc.codegen.firmware.boards import Board
from metampc.export import Export

CYCLES_PER_INSTRUCTION = 1.6
"""An allowance, not a measurement. A Cortex-M4 takes 1 cycle for most instructions, 2 for a load,
2 to 4 for a taken branch, 3 for a fused multiply-add and 14 for a division."""
_TWO_AT_ONCE = ("-mcpu=cortex-m7", "-mcpu=cortex-m85")

Verdict = Literal["fits", "may not fit", "cannot fit", "unknown"]


@dataclass(frozen=True)
class Deadline:
    """Whether a step ends within its period. The verdict is "unknown" without the board's clock."""

    worst: int
    """The longest step that was measured, in `unit`."""
    unit: str
    """Either "instructions" or "cycles"."""
    budget: int
    """The export's, in instructions; 0 where it has none."""
    clock_hz: int | None
    period_cycles: int | None
    verdict: Verdict
    suggested_budget: int | None
    """The most instructions that can be expected to fit the period, unless the export fits."""
    takes_budget: bool
    """False where the export's solver cannot keep one."""

    def sentences(self) -> list[str]:
        """What to tell the user."""
        beside = f", and the budget is {self.budget:,} instructions" if self.budget else ""
        worst = f"The worst step takes {self.worst:,} {self.unit}{beside}."
        if not self.clock_hz or not self.period_cycles:
            return [worst, "Give clock_hz in the board's board.toml to set it against the period."]
        period = f"At {self.clock_hz / 1e6:g} MHz the period has {self.period_cycles:,} cycles"
        said = [worst, f"{period}: the step {self.verdict}."]
        if self.unit == "instructions":
            said.append(
                f"Instructions are not cycles: {CYCLES_PER_INSTRUCTION} cycles are allowed for "
                "each, and only a chip can tell."
            )
        if self.suggested_budget:
            solver = "" if self.takes_budget else "--solver riccati "
            said.append(
                f"Train and generate it with {solver}--budget {self.suggested_budget}, or "
                "less to leave time for other work."
            )
        elif not self.budget:
            said.append("Without --budget, another episode may hold a longer step.")
        return said


def deadline(worst: float, unit: str, export: Export, board: Board) -> Deadline:
    """`worst` is the longest step of `export` on `board`, in "instructions" or "cycles"."""
    budget, takes_budget = export.bundle.tuning.budget, not export.build.facts.needs_acados
    measured = (round(worst), unit, budget)
    if board.clock_hz is None:
        return Deadline(*measured, None, None, "unknown", None, takes_budget)
    period = max(1, round(export.bundle.spec.dt * board.clock_hz))
    least = most = worst
    if unit == "instructions":
        least = worst / 2 if any(f.startswith(_TWO_AT_ONCE) for f in board.cpu_flags) else worst
        most = CYCLES_PER_INSTRUCTION * max(worst, budget)
    verdict: Verdict = (
        "cannot fit" if least > period else "may not fit" if most > period else "fits"
    )
    affordable = period / CYCLES_PER_INSTRUCTION
    if unit == "cycles" and budget:  # the chip has shown what this budget takes
        affordable = min(affordable, 0.9 * budget * period / worst)
    suggested = None if verdict == "fits" else _two_digits(affordable)
    return Deadline(*measured, board.clock_hz, period, verdict, suggested, takes_budget)


def _two_digits(number: float) -> int:
    """Rounded down."""
    grain = 10 ** max(0, int(math.log10(max(number, 1))) - 1)
    return max(1, int(number // grain * grain))
