#include "guard.h"

#include "feedback.h"
#include "model.h"

/* The share of a limit's tolerance that the LQR may use up; the rest is for the model's error. */
#define ALLOWED MPC_REAL(0.25)

static int breaks_limit(const mpc_real_t *x, const mpc_real_t *u, const mpc_real_t *signals,
                        int is_now)
{
    mpc_real_t g[MPC_ROOM(MPC_NC)];
    mpc_model_nominal_constraints(x, u, signals, g);
    MPC_UNROLL_INNER
    for (int i = 0; i < MPC_NC; i++) {
        const int avoidable = !is_now || mpc_constraints[i].uses_input;
        if (mpc_constraints[i].hard && avoidable &&
            !(g[i] <= ALLOWED * mpc_constraints[i].tolerance)) {
            return 1;
        }
    }
    return 0;
}

int mpc_heading_for_limit(const mpc_episode_t *episode, const mpc_tuning_t *tuning,
                          const mpc_observation_t *now)
{
    if (!MPC_HAS_HARD_LIMITS || MPC_GUARD_LOOKAHEAD == 0) {
        return 0;
    }
    mpc_real_t states[2][MPC_NX];
    const mpc_real_t *x = now->x;
    for (int ahead = 0;; ahead++) {
        const mpc_real_t *signals = mpc_signals_ahead(now, ahead);
        mpc_law_t law;
        if (mpc_feedback(episode, tuning, ahead, x, &law) == MPC_SOURCE_SAFE) {
            return 0; /* the plan ends first, and that brings a solve of its own */
        }
        for (int i = 0; i < MPC_NU; i++) {
            law.u[i] = mpc_clip_input(law.u[i], i);
        }
        if (breaks_limit(x, law.u, signals, ahead == 0)) {
            return 1;
        }
        if (ahead == MPC_GUARD_LOOKAHEAD) {
            return 0;
        }
        mpc_model_step(x, law.u, signals, tuning->parameters, states[ahead & 1]);
        x = states[ahead & 1];
    }
}
