/* What a step is given: checked, then put in the form that the rest works with. */
#ifndef MPC_OBSERVATION_H
#define MPC_OBSERVATION_H

#include "mpc.h"

typedef struct {
    mpc_real_t x[MPC_NX]; /* angles are on the turn where the problem is posed */
    const mpc_real_t *signals;
    int rows;
    /* The plan's state, or the steady state after it, less x; and the largest such difference, or
     * a signal's from what the plan assumed, in scales. */
    mpc_real_t error[MPC_NX];
    mpc_real_t deviation;
} mpc_observation_t;

static inline const mpc_real_t *mpc_signals_ahead(const mpc_observation_t *now, int steps)
{
    return now->signals + MPC_NG * (steps < now->rows ? steps : now->rows - 1);
}

/* Returns MPC_OK, or a negative status and leaves the episode as it was. */
mpc_status_t mpc_observe(mpc_episode_t *episode, const mpc_real_t *x, const mpc_real_t *signals,
                         int rows, mpc_observation_t *now);

#endif
