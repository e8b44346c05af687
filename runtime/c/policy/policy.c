#include "policy.h"

#include "model.h"

static mpc_real_t *put_state(mpc_real_t *out, const mpc_real_t *x, const mpc_real_t *signals)
{
    MPC_UNROLL_INNER
    for (int i = 0; i < MPC_NX; i++) {
        if (mpc_readings[i].angle) {
            mpc_sincos(x[i], &out[0], &out[1]);
            out += 2;
        } else {
            *out++ = x[i];
        }
    }
    MPC_UNROLL_INNER
    for (int i = 0; i < MPC_NG; i++) {
        *out++ = signals[i];
    }
    return out;
}

void mpc_policy_features(const mpc_observation_t *now, mpc_real_t *features)
{
    const mpc_plan_t *plan = now->plan;
    const int planned = plan->horizon > 0;
    const mpc_real_t *farthest = mpc_signals_ahead(now, MPC_N_MAX);
    mpc_real_t *out = put_state(features, now->x, now->signals);
    out = put_state(out, planned ? plan->x[0] : now->x, planned ? plan->signals[0] : now->signals);
    MPC_UNROLL_INNER
    for (int i = 0; i < MPC_NX; i++) {
        *out++ = -now->error[i];
    }
    MPC_UNROLL_INNER
    for (int i = 0; i < MPC_NG; i++) {
        *out++ =
            planned ? mpc_difference(MPC_NX + i, farthest[i], plan->signals[plan->horizon][i]) : 0;
    }
    *out++ = now->deviation;
    *out++ = mpc_model_nominal_cost(now->x, now->applied, now->signals);
    *out++ = (mpc_real_t)plan->horizon;
    *out = (mpc_real_t)now->age + (mpc_real_t)now->lead; /* when a new plan could take over */
}

static mpc_real_t ask(const mpc_network_t *network, const mpc_observation_t *now)
{
    mpc_real_t features[MPC_NF];
    mpc_policy_features(now, features);
    return mpc_network_evaluate(network, features);
}

/* The finaliser of MurmurHash3. */
uint32_t mpc_scramble(uint32_t counter)
{
    counter = (counter ^ counter >> 16) * 0x85EBCA6Bu;
    counter = (counter ^ counter >> 13) * 0xC2B2AE35u;
    return counter ^ counter >> 16;
}

mpc_reason_t mpc_plain_reason(const mpc_observation_t *now, int period, int owed)
{
    const int lead = MPC_BUDGET ? now->lead : 0;
    if (now->plan->horizon == 0 || owed == MPC_REASON_START) {
        return MPC_REASON_START;
    }
    if (period && now->age >= period - lead) {
        return MPC_REASON_SCHEDULE;
    }
    if (owed) {
        return MPC_REASON_RETRY;
    }
    if (!MPC_HAS_STEADY && now->age >= now->plan->horizon - lead) {
        return MPC_REASON_PLAN_ENDED;
    }
    if (period) {
        return MPC_REASON_NONE;
    }
    if (now->age >= MPC_GUARD_MAX_AGE - lead) {
        return MPC_REASON_AGE;
    }
    return now->deviation <= MPC_GUARD_DEVIATION ? MPC_REASON_NONE : MPC_REASON_DEVIATION;
}

int mpc_policy_recompute(const mpc_observation_t *now, const mpc_schedule_t *schedule,
                         const mpc_tuning_t *tuning, uint32_t *random)
{
    (void)schedule;
#if MPC_TRAINING
    if (schedule->recompute >= 0) {
        return schedule->recompute;
    }
#endif
    *random += 0x9E3779B9u; /* odd, so the counter visits every value and may wrap */
    const mpc_real_t draw = (mpc_real_t)(mpc_scramble(*random) >> 8) / MPC_REAL(16777216.0);
    return !(draw >= ask(&tuning->recompute_network, now)); /* NaN solves */
}

int mpc_plain_horizon(const mpc_observation_t *now, const mpc_schedule_t *schedule,
                      const mpc_tuning_t *tuning)
{
    if (schedule->horizon || tuning->horizon) {
        return schedule->horizon ? schedule->horizon : tuning->horizon;
    }
    if (now->plan->horizon == 0) {
        return MPC_N_MAX;
    }
#if MPC_TRAINING
    return schedule->chosen;
#else
    return 0;
#endif
}

int mpc_policy_horizon(const mpc_observation_t *now, const mpc_tuning_t *tuning)
{
    const mpc_real_t mean = ask(&tuning->horizon_network, now);
    return mean < MPC_N_MAX ? (int)(mpc_max(mean, MPC_N_MIN) + MPC_REAL(0.5)) : MPC_N_MAX;
}

int mpc_round_horizon(int horizon)
{
    if (MPC_HORIZON_COUNT == MPC_N_MAX - MPC_N_MIN + 1) {
        return horizon < MPC_N_MIN ? MPC_N_MIN : horizon;
    }
    int i = 0;
    while (i < MPC_HORIZON_COUNT - 1 && mpc_horizons[i] < horizon) {
        i++;
    }
    return mpc_horizons[i];
}
