"""The generated steady state alone, as a program that is fed givens and bounds."""

from dataclasses import dataclass

import numpy as np
from builds import compile_program, run_program

from metampc.bundle.tuning import classical_tuning
from metampc.codegen.sources import controller_sources
from metampc.export import choose_build
from metampc.spec.givens import with_givens

_MAIN = r"""
#include <stdio.h>
#include <stdlib.h>
#include "steady.h"

static int take(mpc_real_t *values, int count)
{
    for (int i = 0; i < count; i++) {
        double value;
        if (scanf("%lf", &value) != 1) {
            return 0;
        }
        values[i] = (mpc_real_t)value;
    }
    return 1;
}

static void give(const mpc_real_t *values, int count)
{
    for (int i = 0; i < count; i++) {
        printf("%.17g ", (double)values[i]);
    }
}

int main(int count, char **arguments)
{
    static mpc_steady_t steady;
    const int allowed = atoi(arguments[count - 1]);
    mpc_real_t givens[MPC_NG + 1];
    mpc_bounds_t bounds;
    while (take(givens, MPC_NG) && take(bounds.low, MPC_NU) && take(bounds.high, MPC_NU)) {
        int iterations = 0, unfinished = mpc_steady_begin(&steady, givens, &bounds);
        for (; unfinished && iterations < allowed; iterations++) {
            unfinished = mpc_steady_refine(&steady, &mpc_export_tuning);
        }
        printf("%d %d ", steady.unreachable, iterations);
        give(steady.x, MPC_NX);
        give(steady.u, MPC_NU);
        give(mpc_steady_gain(&steady, &mpc_export_tuning), MPC_NU * MPC_NX);
    }
    return 0;
}
"""
_STRICT = ("-O0", "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Werror")
_UNUSED_DROPPED = ("-ffunction-sections", "-Wl,--gc-sections")


@dataclass(frozen=True)
class Found:
    """One row for each row of givens."""

    unreachable: np.ndarray
    iterations: np.ndarray
    x: np.ndarray
    u: np.ndarray
    gain: np.ndarray


class SteadyProgram:
    def __init__(self, spec, folder, precision="float"):
        build = choose_build(spec, "riccati", precision=precision)
        wanted = ("steady", "tuning") + (("model", "feedback") if spec.steady.scheduled else ())
        sources = {
            path: text
            for path, text in controller_sources(spec, classical_tuning(spec), build).items()
            if not path.endswith(".c") or path.removeprefix("src/").startswith(wanted)
        }
        self.spec = with_givens(spec)
        self._path = compile_program(folder, spec.name, sources, _MAIN, _STRICT + _UNUSED_DROPPED)

    def __call__(self, givens, bounds=None, iterations=1000):
        """One steady state follows these rows of givens, within (low, high) of the inputs."""
        spec = self.spec
        givens = np.reshape(givens, (-1, spec.ns)) if spec.ns else np.zeros((1, 0))
        ends = np.transpose([e.bounds for e in spec.inputs]) if bounds is None else bounds
        rows = np.hstack([givens, np.tile(np.ravel(ends), (len(givens), 1))])
        numbers = run_program(self._path, str(iterations), numbers=rows).reshape(len(givens), -1)
        flag, count, x, u, gain = np.hsplit(numbers, np.cumsum([1, 1, spec.nx, spec.nu]))
        return Found(flag[:, 0] == 1, count[:, 0], x, u, gain.reshape(-1, spec.nu, spec.nx))
