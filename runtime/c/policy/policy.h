/* Whether to solve, and with which horizon: by the fixed rules, and by the learned networks. */
#ifndef MPC_POLICY_H
#define MPC_POLICY_H

#include "observation.h"
#include "tuning.h"

/* Steps between solves; 0 where the learned trigger decides. */
static inline int mpc_fixed_period(const mpc_schedule_t *schedule, const mpc_tuning_t *tuning)
{
    return schedule->every ? schedule->every : tuning->every;
}

/* Why a solve is due before any network is asked. The deviation must be known, unless the period is
 * fixed. */
mpc_reason_t mpc_plain_reason(const mpc_observation_t *now, int period, int owed);

/* The networks' MPC_NF inputs. */
void mpc_policy_features(const mpc_observation_t *now, mpc_real_t *features);

/* Draws whether to solve, and moves `random` on. */
int mpc_policy_recompute(const mpc_observation_t *now, const mpc_schedule_t *schedule,
                         const mpc_tuning_t *tuning, uint32_t *random);

/* The horizon, where no network has to be asked; otherwise 0. */
int mpc_plain_horizon(const mpc_observation_t *now, const mpc_schedule_t *schedule,
                      const mpc_tuning_t *tuning);

/* The horizon network's choice. */
int mpc_policy_horizon(const mpc_observation_t *now, const mpc_tuning_t *tuning);

/* The next horizon up that can be solved, or the longest. */
int mpc_round_horizon(int horizon);

/* Scrambles a counter into random bits. */
uint32_t mpc_scramble(uint32_t counter);

#endif
