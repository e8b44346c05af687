/* The steady state's memory. */
#ifndef MPC_STEADY_STATE_H
#define MPC_STEADY_STATE_H

#include "mpc_config.h"

/* The steady state, and the signals that it belongs to. */
typedef struct {
    int known;
    int unreachable; /* the signals ask for one that cannot be held, and this is the nearest */
    mpc_real_t signals[MPC_ROOM(MPC_NG)];
    mpc_real_t x[MPC_NX];
    mpc_real_t u[MPC_NU];
} mpc_steady_t;

#endif
