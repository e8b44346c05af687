/* The Riccati solver's memory: one workspace for every horizon. */
#ifndef MPC_SOLVER_STATE_H
#define MPC_SOLVER_STATE_H

#include "mpc_config.h"

typedef struct {
    mpc_real_t x[MPC_N_MAX + 1][MPC_NX];
    mpc_real_t u[MPC_N_MAX][MPC_NU];
} mpc_trajectory_t;

typedef struct {
    int warm;       /* `feedback` and `multiplier` belong to the plan */
    mpc_real_t rho; /* for the next warm solve */
    mpc_trajectory_t trajectories[2];
    /* The last backward pass's policy: du = step + feedback (dx, change of the previous input). */
    mpc_real_t step[MPC_N_MAX][MPC_NU];
    mpc_real_t feedback[MPC_N_MAX][MPC_NU][MPC_NX + MPC_NV];
    uint32_t pinned[MPC_N_MAX]; /* bit i: a careful backward pass leaves input i where it is */
    mpc_real_t multiplier[MPC_N_MAX + 1][MPC_ROOM(MPC_NC)];
} mpc_solver_t;

#endif
