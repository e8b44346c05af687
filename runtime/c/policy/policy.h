/* The learned choices: whether to solve, and with which horizon. */
#ifndef MPC_POLICY_H
#define MPC_POLICY_H

#include "observation.h"
#include "tuning.h"

/* The networks' MPC_NF inputs. */
void mpc_policy_features(const mpc_episode_t *episode, const mpc_observation_t *now,
                         mpc_real_t *features);

/* Draws whether to solve. */
int mpc_policy_recompute(mpc_episode_t *episode, const mpc_tuning_t *tuning,
                         const mpc_observation_t *now);

/* From MPC_N_MIN to MPC_N_MAX. */
int mpc_policy_horizon(const mpc_episode_t *episode, const mpc_tuning_t *tuning,
                       const mpc_observation_t *now);

/* The next horizon up that can be solved, or the longest. */
int mpc_round_horizon(int horizon);

/* Scrambles a counter into random bits. */
uint32_t mpc_scramble(uint32_t counter);

#endif
