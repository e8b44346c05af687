/* The guard over the learned trigger. */
#ifndef MPC_GUARD_H
#define MPC_GUARD_H

#include "observation.h"
#include "tuning.h"

/* Whether the model, run on under the LQR with its gains prepared, breaks a hard limit soon. */
int mpc_heading_for_limit(const mpc_episode_t *episode, const mpc_tuning_t *tuning,
                          const mpc_observation_t *now);

#endif
