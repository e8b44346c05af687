/* The LQR that acts between solves: along the plan while it lasts, then at the steady state. */
#ifndef MPC_FEEDBACK_H
#define MPC_FEEDBACK_H

#include "mpc.h"
#include "tables.h"
#include "tuning.h"

/* u = feedforward + K error, before clipping. */
typedef struct {
    mpc_real_t error[MPC_NX];
    const mpc_real_t *feedforward;
    mpc_real_t u[MPC_NU];
} mpc_law_t;

MPC_INLINE mpc_real_t mpc_clip_input(mpc_real_t value, int input)
{
    return mpc_clip(value, mpc_inputs[input].low, mpc_inputs[input].high);
}

/* target - x, with angles the short way round. */
void mpc_state_error(const mpc_real_t *target, const mpc_real_t *x, mpc_real_t *error);

/* `gain` is NU by NX, row by row. */
void mpc_apply_gain(const mpc_real_t *feedforward, const mpc_real_t *gain, const mpc_real_t *error,
                    mpc_real_t *u);

/* Computes the gains for what is left of the plan, unless it has them. */
void mpc_prepare_gains(mpc_episode_t *episode, const mpc_tuning_t *tuning);

/* The law `ahead` steps from now at the state x, with gains prepared. Returns its source; for
 * MPC_SOURCE_SAFE there is no law. */
mpc_source_t mpc_feedback(const mpc_episode_t *episode, const mpc_tuning_t *tuning, int ahead,
                          const mpc_real_t *x, mpc_law_t *law);

#endif
