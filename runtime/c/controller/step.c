/* One control step: observe, plan, follow the plan or fall back, and keep the input's limits. */
#include <limits.h>

#include "feedback.h"
#include "input_limits.h"
#include "planning.h"
#include "policy.h"
#include "steady.h"

/* A step with sound input. */
static mpc_status_t control(mpc_t *controller, mpc_observation_t *now, mpc_law_t *law,
                            mpc_info_t *info)
{
    controller->episode.dropouts = 0;
    const mpc_status_t status = mpc_plan_step(controller, now, info);
    info->unreachable = now->steady->unreachable;
    if (info->horizon && !MPC_BUDGET) { /* the plan starts at this very state */
        info->source = MPC_SOURCE_SOLVE;
        memcpy(law->feedforward, now->plan->u[0], sizeof law->feedforward);
        memcpy(law->u, now->plan->u[0], sizeof law->u);
        return status;
    }
    MPC_TIMED(info->lqr_ticks,
              info->source = (int)mpc_feedback(now, mpc_tuning_of(controller), 0, now->x, law));
    if (info->horizon && info->source == MPC_SOURCE_PLAN) {
        info->source = MPC_SOURCE_SOLVE;
    }
    if (status == MPC_OK && info->source == MPC_SOURCE_SAFE) {
        mpc_outdate_plan(controller);
        return MPC_SOLVE_FAILED; /* the LQR overflowed: the plan is of no use */
    }
    return status;
}

/* A rejected step: nothing is known of the plant, so the plan runs on without feedback. */
static mpc_source_t bridge(mpc_t *controller, const mpc_observation_t *now, mpc_law_t *law)
{
    mpc_episode_t *episode = &controller->episode;
    mpc_source_t source = MPC_SOURCE_SAFE;
    const mpc_real_t *u = now->safe_input;
    if (episode->dropouts >= MPC_MAX_DROPOUT) {
        mpc_drop_plan(controller); /* too stale to resume from */
    } else if (now->age < now->plan->horizon) {
        source = MPC_SOURCE_PLAN;
        u = now->plan->u[now->age];
    } else if (now->steady->known && mpc_all_finite(now->steady->u, MPC_NU)) {
        source = MPC_SOURCE_STEADY;
        u = now->steady->u;
    }
    episode->dropouts += episode->dropouts < MPC_MAX_DROPOUT;
    memcpy(law->feedforward, u, sizeof law->feedforward);
    memcpy(law->u, u, sizeof law->u);
    return source;
}

/* Makes u the applied input, as far as the limits allow. Returns the refinements that this took. */
static int apply(mpc_episode_t *episode, const mpc_observation_t *now, int knows_state,
                 mpc_real_t *u)
{
    int refinements = 0;
#if MPC_NL > 0
    mpc_limiter_t limiter;
    int more = mpc_limiter_begin(&limiter, now, 0, knows_state ? now->x : NULL, now->applied, u);
    MPC_AT_MOST(0) /* the budget holds a reserve for these, and gets back what is not used */
    for (; more; refinements++) {
        more = mpc_limiter_refine(&limiter);
    }
    u = limiter.u;
#else
    (void)knows_state;
    mpc_bounds_t box;
    mpc_reachable_inputs(now->bounds, now->applied, &box);
    mpc_clip_to_box(&box, u);
#endif
    memcpy(episode->applied, u, sizeof episode->applied);
    return refinements;
}

#if MPC_TRAINING
static void explore(mpc_hooks_t *hooks, int source, mpc_law_t *law)
{
    for (int i = 0; i < MPC_NU; i++) {
        hooks->feedforward[i] = law->feedforward[i];
        hooks->mean[i] = law->u[i];
        law->u[i] += hooks->noise[source == MPC_SOURCE_SOLVE][i];
    }
    memcpy(hooks->error, law->error, sizeof hooks->error);
}

int mpc_peek_features(mpc_t *controller, const mpc_real_t *x, const mpc_real_t *signals, int rows,
                      mpc_real_t *features)
{
    mpc_rows_t room;
    mpc_observation_t now;
    mpc_steady_t steady = controller->episode.steady;
    if (mpc_observe(controller, x, signals, rows, &room, &now) != MPC_OK) {
        return 0;
    }
    mpc_steady_update(&steady, now.signals, now.bounds, mpc_tuning_of(controller));
    now.steady = &steady;
    mpc_compare_with_plan(&now);
    mpc_policy_features(&now, features);
    return 1;
}
#endif

mpc_status_t mpc_advance(mpc_t *controller, const mpc_real_t *x, const mpc_real_t *signals,
                         int rows, mpc_info_t *info)
{
    mpc_episode_t *episode = &controller->episode;
    mpc_rows_t room;
    mpc_observation_t now;
    mpc_law_t law;
#if MPC_TRAINING
    memset(&law, 0, sizeof law);
    controller->hooks.heeded = 0;
#endif
#if MPC_BUDGET
    mpc_open_step(controller);
#endif
    mpc_status_t status = mpc_observe(controller, x, signals, rows, &room, &now);
    const int sound = status == MPC_OK;
    if (sound) {
        status = control(controller, &now, &law, info);
    } else {
        info->source = (int)bridge(controller, &now, &law);
    }
#if MPC_TRAINING
    explore(&controller->hooks, info->source, &law);
#endif
    const int refinements = apply(episode, &now, sound, law.u);
#if MPC_BUDGET
    mpc_close_step(controller, refinements, info);
#else
    (void)refinements;
#endif
    episode->age += episode->age < INT_MAX;
    episode->denied = 0;
    return status;
}

mpc_status_t mpc_solve_ahead(mpc_t *controller, const mpc_real_t *x, const mpc_real_t *signals,
                             int rows)
{
    mpc_rows_t room;
    mpc_observation_t now;
    const mpc_status_t status = mpc_observe(controller, x, signals, rows, &room, &now);
    if (status != MPC_OK) {
        return status;
    }
    mpc_drop_plan(controller);
    return mpc_plan_ahead(controller, &now);
}
