/* The controller proper, which works from a full state that needs no correction for delay. */
#ifndef MPC_STEP_H
#define MPC_STEP_H

#include "mpc.h"
#include "tuning.h"

static inline int mpc_is_ready(const mpc_t *controller)
{
    return controller && controller->initialised == MPC_INITIALISED;
}

static inline const mpc_tuning_t *mpc_tuning_of(const mpc_t *controller)
{
#if MPC_TRAINING
    return controller->hooks.tuning;
#else
    (void)controller;
    return &mpc_export_tuning;
#endif
}

/* The plan that steps follow. */
static inline mpc_plan_t *mpc_followed_plan(mpc_episode_t *episode)
{
#if MPC_BUDGET
    return &episode->job.plans[episode->job.followed];
#else
    return &episode->plan;
#endif
}

/* One step of a controller that is ready. It checks x and the signals, of which a row has MPC_NS,
 * and takes the other givens from `parameters`. A NULL x is rejected, and the plan bridges the
 * step. The input is left in episode.applied. */
mpc_status_t mpc_advance(mpc_t *controller, const mpc_real_t *x, const mpc_real_t *signals,
                         int rows, mpc_info_t *info);

/* Solves the plan that the next step takes over, from the same arguments. */
mpc_status_t mpc_solve_ahead(mpc_t *controller, const mpc_real_t *x, const mpc_real_t *signals,
                             int rows);

/* Undoes every setter. */
void mpc_restore_settings(mpc_t *controller);

/* The problem has changed, so the plan is out of date: a solve is due at the next step. */
static inline void mpc_outdate_plan(mpc_t *controller)
{
    controller->episode.owed = MPC_REASON_RETRY;
}

#if MPC_TRAINING
/* The MPC_NF features that mpc_advance would give the networks. Returns 0 for rejected input. */
int mpc_peek_features(mpc_t *controller, const mpc_real_t *x, const mpc_real_t *signals, int rows,
                      mpc_real_t *features);
#endif

#endif
