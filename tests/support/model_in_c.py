"""The generated model alone, compiled into a program, and CasADi's values for the same."""

import casadi as ca
import numpy as np
from builds import compile_program, run_program

from metampc.bundle.tuning import classical_tuning
from metampc.codegen.sources import controller_sources
from metampc.export import choose_build
from metampc.spec.symbolic import symbols, transition

STRICT = ("-O1", "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Werror")
PROGRAM = r"""#include <stdio.h>
#include "model.h"
static void print(const mpc_real_t *values, int count) {
    for (int i = 0; i < count; i++) printf("%.17g ", (double)values[i]);
}
int main(void) {
    mpc_real_t z[MPC_NZ + MPC_NG + 1], next[MPC_NX], jacobian[MPC_ROOM(MPC_NJ)];
    const mpc_real_t *u = z + MPC_NX, *s = z + MPC_NZ;
    for (;;) {
        for (int i = 0; i < MPC_NZ + MPC_NG; i++) {
            double value;
            if (scanf("%lf", &value) != 1) return 0;
            z[i] = (mpc_real_t)value;
        }
        mpc_model_step(z, u, s, NULL, next);
        print(next, MPC_NX);
        mpc_model_linearise(z, u, s, NULL, next, jacobian);
        print(next, MPC_NX);
        for (int i = 0; i < MPC_NX * MPC_NZ; i++) {
            const int slot = mpc_jacobian_slot[i / MPC_NZ][i % MPC_NZ];
            print(slot >= 0 ? jacobian + slot : &mpc_jacobian_constant[i / MPC_NZ][i % MPC_NZ], 1);
        }
    }
}"""


def model_source(spec, precision="float"):
    """model.c and the headers."""
    build = choose_build(spec, "riccati", precision)
    sources = controller_sources(spec, classical_tuning(spec), build)
    return {path: text for path, text in sources.items() if path.endswith((".h", "/model.c"))}


def step_in_c(folder, spec, points, precision="float", sources=None):
    """For rows of (x, u, s): the next state by step and by linearise, and [A B]."""
    sources = sources or model_source(spec, precision)
    program = compile_program(folder, spec.name, sources, PROGRAM, STRICT)
    rows = run_program(program, numbers=points).reshape(len(points), -1)
    step, fused, matrix = np.split(rows, [spec.nx, 2 * spec.nx], axis=1)
    return step, fused, matrix.reshape(len(points), spec.nx, -1)


def step_in_casadi(spec, points):
    """The next state, and [A B] by central differences."""
    x, u, s = symbols(spec)
    following = transition(spec, x, u, s, ca.DM(spec.nominal_parameters))
    function = ca.Function("f", [ca.vertcat(x, u, s)], [following])

    def step(rows):
        return function(rows.T).full().T

    nudges = 1e-6 * np.eye(points.shape[1])[: spec.nx + spec.nu]
    slopes = [(step(points + nudge) - step(points - nudge)) / 2e-6 for nudge in nudges]
    return step(points), np.stack(slopes, axis=2)
