/* The steady state as the signals move it. */
#ifndef MPC_STEADY_H
#define MPC_STEADY_H

#include "mpc.h"

/* Makes `steady` that of one row of signals. Costs nothing while they stay as they are. */
void mpc_update_steady(mpc_steady_t *steady, const mpc_real_t *signals);

#endif
