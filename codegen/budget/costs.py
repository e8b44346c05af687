"""costs.h: what each function that the budget charges for takes at most."""

import hashlib
import json
import re
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from metampc.codegen.budget.counting import Program
from metampc.codegen.budget.reading import preprocessed
from metampc.codegen.templates import render
from metampc.errors import InputError
from metampc.files.cache import cache_dir
from metampc.files.folders import Files


@dataclass(frozen=True)
class Costs:
    """In instructions on a Cortex-M4F."""

    bounds: dict[str, int]
    """By the name that the C gives each function in MPC_COST or MPC_SLICE."""
    largest_slice: int
    least_budget: int
    long_solve: int
    """Twenty iterations at the longest horizon: a budget that covers them hurries few solves."""


def count(sources: Files, name: str, horizon: int) -> Costs:
    """`sources` are an export's, under a budget of any size."""
    config = f"include/{name}_config.h"
    # The costs must not depend on the budget, or the least one would not be accepted.
    any_size = re.sub(rb"(?m)^(#define \w+_BUDGET) \d+", rb"\1 123456789", sources[config], count=1)
    return _remembered(preprocessed(sources | {config: any_size}, name), name, horizon)


def _remembered(texts: dict[str, str], name: str, horizon: int) -> Costs:
    """Counting takes seconds, so the cache keeps each result under all that it depends on."""
    counter = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    digest = hashlib.sha256(repr((texts, name, horizon, counter)).encode()).hexdigest()[:24]
    path = cache_dir() / "costs" / f"{name}-{digest}.json"
    with suppress(OSError, ValueError, TypeError):
        return Costs(**json.loads(path.read_text()))
    costs = _count(texts, name, horizon)
    with suppress(OSError):
        path.parent.mkdir(exist_ok=True)
        path.write_text(json.dumps(asdict(costs)))
    return costs


def _count(texts: dict[str, str], name: str, horizon: int) -> Costs:
    program = Program(name)
    for path, text in texts.items():
        program.add(path, text)
    marks = re.findall(rf'\b{name}_counted_(cost|slice)\("(\w+)"\)', "".join(texts.values()))
    bounds = {function: program.bound(function) for function in sorted({f for _, f in marks})}
    largest = max(bounds[function] for kind, function in marks if kind == "slice")
    program.known = bounds | {"": largest}
    long_solve = program.value(f"{name}_long_solve", horizon)
    return Costs(bounds, largest, program.value(f"{name}_least_budget"), long_solve)


def cost_sources(costs: Costs, name: str, budget: int) -> Files:
    """Raises InputError for a budget that leaves no room to solve."""
    if budget < costs.least_budget:
        raise InputError(
            f"a budget of {budget:,} instructions is too small for {name}: a step's feedback and "
            f"one slice of a solve can take {costs.least_budget:,}, so give at least --budget "
            f"{costs.least_budget}"
        )
    return {"src/costs.h": render("costs.h.j2", name, costs=costs)}
