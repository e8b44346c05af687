#include "policy.h"

#include "model.h"

static mpc_real_t *put_state(mpc_real_t *out, const mpc_real_t *x, const mpc_real_t *signals)
{
    for (int i = 0; i < MPC_NX; i++) {
        if (mpc_readings[i].angle) {
            mpc_sincos(x[i], &out[0], &out[1]);
            out += 2;
        } else {
            *out++ = x[i];
        }
    }
    for (int i = 0; i < MPC_NG; i++) {
        *out++ = signals[i];
    }
    return out;
}

void mpc_policy_features(const mpc_episode_t *episode, const mpc_observation_t *now,
                         mpc_real_t *features)
{
    const mpc_plan_t *plan = &episode->plan;
    const int planned = plan->horizon > 0;
    const mpc_real_t *farthest = mpc_signals_ahead(now, MPC_N_MAX);
    mpc_real_t *out = put_state(features, now->x, now->signals);
    out = put_state(out, planned ? plan->x[0] : now->x, planned ? plan->signals[0] : now->signals);
    for (int i = 0; i < MPC_NX; i++) {
        *out++ = -now->error[i];
    }
    for (int i = 0; i < MPC_NG; i++) {
        *out++ = planned ? farthest[i] - plan->signals[plan->horizon][i] : 0;
    }
    *out++ = now->deviation;
    *out++ = mpc_model_nominal_cost(now->x, episode->applied, now->signals);
    *out++ = (mpc_real_t)plan->horizon;
    *out = (mpc_real_t)episode->age;
}

static mpc_real_t ask(const mpc_network_t *network, const mpc_episode_t *episode,
                      const mpc_observation_t *now)
{
    mpc_real_t features[MPC_NF];
    mpc_policy_features(episode, now, features);
    return mpc_network_evaluate(network, features);
}

/* The finaliser of MurmurHash3. */
uint32_t mpc_scramble(uint32_t counter)
{
    counter = (counter ^ counter >> 16) * 0x85EBCA6Bu;
    counter = (counter ^ counter >> 13) * 0xC2B2AE35u;
    return counter ^ counter >> 16;
}

int mpc_policy_recompute(mpc_episode_t *episode, const mpc_tuning_t *tuning,
                         const mpc_observation_t *now)
{
    episode->random += 0x9E3779B9u; /* odd, so the counter visits every value and may wrap */
    const mpc_real_t draw = (mpc_real_t)(mpc_scramble(episode->random) >> 8) / (1 << 24);
    return !(draw >= ask(&tuning->recompute_network, episode, now)); /* NaN solves */
}

int mpc_policy_horizon(const mpc_episode_t *episode, const mpc_tuning_t *tuning,
                       const mpc_observation_t *now)
{
    const mpc_real_t mean = ask(&tuning->horizon_network, episode, now);
    return mean < MPC_N_MAX ? (int)(mpc_max(mean, MPC_N_MIN) + MPC_REAL(0.5)) : MPC_N_MAX;
}

int mpc_round_horizon(int horizon)
{
    int i = 0;
    while (i < MPC_HORIZON_COUNT - 1 && mpc_horizons[i] < horizon) {
        i++;
    }
    return mpc_horizons[i];
}
