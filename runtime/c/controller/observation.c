#include "observation.h"

#include "feedback.h"
#include "model.h"
#include "steady.h"

/* No NaN passes these comparisons, and no infinity, since the table is finite. */
MPC_INLINE int is_sound(const mpc_episode_t *episode, int reading, mpc_real_t value)
{
    return (value >= mpc_readings[reading].low && value <= mpc_readings[reading].high) ||
           mpc_abs(value - episode->accepted[reading]) < mpc_readings[reading].jump;
}

static mpc_status_t check(const mpc_episode_t *episode, const mpc_real_t *x,
                          const mpc_observation_t *now)
{
    if (!x || !now->signals || now->rows < 1) {
        return MPC_BAD_ARGUMENT;
    }
    for (int i = 0; i < MPC_NX; i++) {
        if (!is_sound(episode, i, x[i])) {
            return MPC_BAD_MEASUREMENT;
        }
    }
    for (int i = 0; i < MPC_NG; i++) {
        for (int row = 0; row < now->rows; row++) {
            if (!is_sound(episode, MPC_NX + i, now->signals[row * MPC_NG + i])) {
                return MPC_BAD_SIGNAL;
            }
        }
    }
    return MPC_OK;
}

static void compare_with_plan(const mpc_episode_t *episode, mpc_observation_t *now)
{
    const mpc_plan_t *plan = &episode->plan;
    const int on_plan = episode->age < plan->horizon;
    const mpc_real_t *target = on_plan          ? plan->x[episode->age]
                               : MPC_HAS_STEADY ? episode->steady.x
                                                : now->x;
    mpc_state_error(target, now->x, now->error);
    now->deviation = 0;
    for (int i = 0; i < MPC_NX + (on_plan ? MPC_NG : 0); i++) {
        const mpc_real_t error =
            i < MPC_NX ? now->error[i]
                       : plan->signals[episode->age][i - MPC_NX] - now->signals[i - MPC_NX];
        now->deviation = mpc_max(mpc_abs(error) * mpc_readings[i].inverse_scale, now->deviation);
    }
}

mpc_status_t mpc_observe(mpc_episode_t *episode, const mpc_real_t *x, const mpc_real_t *signals,
                         int rows, mpc_observation_t *now)
{
    static const mpc_real_t no_signals[1] = {0};
    now->signals = MPC_NG > 0 ? signals : no_signals;
    now->rows = MPC_NG == 0 ? 1 : rows > MPC_N_MAX ? MPC_N_MAX + 1 : rows;
    const mpc_status_t status = check(episode, x, now);
    if (status != MPC_OK) {
        return status;
    }
    for (int i = 0; i < MPC_NX + MPC_NG; i++) {
        episode->accepted[i] = i < MPC_NX ? x[i] : now->signals[i - MPC_NX];
    }

    mpc_real_t centres[MPC_NX];
    mpc_model_angle_centres(x, now->signals, centres);
    MPC_UNROLL_INNER
    for (int i = 0; i < MPC_NX; i++) {
        now->x[i] =
            mpc_readings[i].angle ? centres[i] + mpc_wrap(mpc_wrap(x[i]) - centres[i]) : x[i];
    }
    mpc_update_steady(&episode->steady, now->signals);
    compare_with_plan(episode, now);
    return MPC_OK;
}
