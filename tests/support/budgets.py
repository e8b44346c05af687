"""Controllers under a budget, and what their slices take on the emulated Cortex-M4F."""

import re
from dataclasses import replace

import numpy as np
import pytest
from builds import spec_of
from targets import CROSS, SUPPORT, classical, own_board, printed, require

from metampc import InputError, commands
from metampc.bundle.stored import Bundle
from metampc.bundle.tuning import classical_tuning
from metampc.cnames import rename
from metampc.episodes.drawn import draw_episodes
from metampc.examples import EXAMPLES
from metampc.sources import load_source
from metampc.spec.givens import live_parameters

M4F = "mps2-an386"
_KINDS = 120


def bundle_of(name):
    """A shipped controller, or any other problem untrained."""
    if name in EXAMPLES:
        return load_source(name)
    return Bundle(spec_of(name), classical_tuning(spec_of(name)))


def least_budget(bundle, folder):
    """As the refusal of a smaller one gives it."""
    with pytest.raises(InputError, match="too small") as refusal:
        commands.codegen(bundle, folder, "riccati", budget=1)
    return int(re.search(r"--budget (\d+)", str(refusal.value))[1])


def slice_costs(export, folder, fused=True, episodes=2, steps=40):
    """Rows of (charged, most taken, mean taken, count); the first is of whole steps."""
    require(CROSS)
    spec = export.bundle.spec
    drawn = draw_episodes(replace(spec, episode_steps=1), episodes, purpose="training")
    live = np.tile([entry.value for entry in live_parameters(spec)], (episodes, 1))
    starts = np.hstack([drawn.initial, drawn.signals[:, 0], live]).tolist()
    table = str(starts).replace("[", "{").replace("]", "}")
    text = rename((SUPPORT / "slice_costs.c").read_text(), spec.name)
    main = folder / "slice_costs.c"
    main.write_text(f"#define STARTS {table}\n#define STEPS {steps}\n{text}")
    flags = '["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"%s]'
    board = (
        M4F
        if fused
        else own_board(folder / "board", M4F, cpu_flags=flags % ', "-ffp-contract=off"')
    )
    image = commands.firmware(export.path, board, folder / "image", main=main)
    rows = np.array([line.split() for line in printed(image.elf, M4F, _KINDS)], dtype=int)
    return rows[rows[:, 3] > 0]


def library_costs(folder, functions):
    """The most instructions that each function of libm was seen to take, with its call."""
    require(CROSS)
    binary = ("atan2f", "copysignf", "fmaxf", "fminf", "fmodf", "hypotf", "powf", "remainderf")
    calls = " ".join(f"MEASURE({f}({'a, b' if f in binary else 'a'}))" for f in functions)
    main = folder / "library_costs.c"
    main.write_text(f"#define CALLS {calls}\n{(SUPPORT / 'library_costs.c').read_text()}")
    image = commands.firmware(classical().path, M4F, folder / "image", main=main)
    return dict(zip(functions, map(int, printed(image.elf, M4F, len(functions))), strict=True))
