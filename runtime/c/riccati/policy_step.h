/* The backward pass's policy, and what it does to first order. */
#ifndef MPC_POLICY_STEP_H
#define MPC_POLICY_STEP_H

#include "matrices.h"
#include "search.h"

/* length step + feedback change, where `change` is of the state and the previous input. */
MPC_INLINE mpc_real_t mpc_policy_step(const mpc_solver_t *solver, int stage, int input,
                                      mpc_real_t length, const mpc_real_t change[MPC_NA])
{
    mpc_real_t sum = length * solver->step[stage][input];
    MPC_UNROLL_INNER
    for (int j = 0; j < MPC_NA; j++) {
        sum += solver->feedback[stage][input][j] * change[j];
    }
    return sum;
}

/* Moves `change` one stage on, to first order, under the change du of the input. */
MPC_INLINE void mpc_propagate_change(const mpc_real_t *jacobian, const mpc_real_t *du,
                                     mpc_real_t change[MPC_NA])
{
    mpc_real_t dz[MPC_NZ];
    MPC_UNROLL_INNER
    for (int j = 0; j < MPC_NZ; j++) {
        dz[j] = j < MPC_NX ? change[j] : du[j - MPC_NX];
    }
    MPC_UNROLL_ENTRIES
    for (int i = 0; i < MPC_NA; i++) {
        change[i] = MPC_EMPTY_SUM;
        MPC_UNROLL_ENTRIES
        for (int j = 0; j < MPC_NZ; j++) {
            if (mpc_jacobian_has(i, j)) {
                change[i] += mpc_jacobian_entry(jacobian, i, j) * dz[j];
            }
        }
    }
}

#endif
