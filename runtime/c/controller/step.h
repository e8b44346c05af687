/* The controller proper, which works from a full state that needs no correction for delay. */
#ifndef MPC_STEP_H
#define MPC_STEP_H

#include "mpc.h"

static inline int mpc_is_ready(const mpc_t *controller)
{
    return controller && controller->initialised == MPC_INITIALISED;
}

/* One step of a controller that is ready. It checks x and the signals, of which a row has MPC_NS,
 * and takes the other givens from `parameters`. A NULL x is rejected, and the plan bridges the
 * step. The input is left in episode.applied. */
mpc_status_t mpc_advance(mpc_t *controller, const mpc_real_t *x, const mpc_real_t *signals,
                         int rows, mpc_info_t *info);

/* Solves the plan that the next step takes over, from the same arguments. */
mpc_status_t mpc_solve_ahead(mpc_t *controller, const mpc_real_t *x, const mpc_real_t *signals,
                             int rows);

/* The problem has changed, so the plan is out of date: a solve is due at the next step. */
static inline void mpc_outdate_plan(mpc_t *controller)
{
    controller->episode.retry = 1;
}

#endif
