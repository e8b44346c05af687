/* One control step: observe, decide, solve or follow the plan, and fall back where that fails. */
#include <limits.h>

#include "feedback.h"
#include "guard.h"
#include "policy.h"
#include "solver.h"
#include "steady.h"
#include "step.h"

#ifdef MPC_PROFILE
#define TIMED(ticks, statement)                                                                    \
    do {                                                                                           \
        const uint32_t started = mpc_clock();                                                      \
        statement;                                                                                 \
        (ticks) += mpc_clock() - started;                                                          \
    } while (0)
#else
#define TIMED(ticks, statement)                                                                    \
    do {                                                                                           \
        (void)(ticks);                                                                             \
        statement;                                                                                 \
    } while (0)
#endif

static const mpc_tuning_t *tuning_of(const mpc_t *controller)
{
#if MPC_TRAINING
    return controller->hooks.tuning;
#else
    (void)controller;
    return &mpc_export_tuning;
#endif
}

/* Steps between solves; 0 where the learned trigger decides. */
static int fixed_period(const mpc_t *controller)
{
    return controller->every ? controller->every : tuning_of(controller)->every;
}

static int draw_recompute(mpc_t *controller, const mpc_observation_t *now)
{
#if MPC_TRAINING
    if (controller->hooks.recompute >= 0) {
        return controller->hooks.recompute;
    }
#endif
    return mpc_policy_recompute(&controller->episode, tuning_of(controller), now);
}

/* The cheap tests come first; the last needs the gains, which a solve would make useless. */
static mpc_reason_t reason_to_solve(mpc_t *controller, const mpc_observation_t *now,
                                    mpc_info_t *info)
{
    mpc_episode_t *episode = &controller->episode;
    const int period = fixed_period(controller);
    if (episode->plan.horizon == 0) {
        return MPC_REASON_START;
    }
    if (period && episode->age >= period) {
        return MPC_REASON_SCHEDULE;
    }
    if (episode->retry) {
        return MPC_REASON_RETRY;
    }
    if (!MPC_HAS_STEADY && episode->age >= episode->plan.horizon) {
        return MPC_REASON_PLAN_ENDED;
    }
    if (period) {
        return MPC_REASON_NONE;
    }
    if (episode->age >= MPC_GUARD_MAX_AGE) {
        return MPC_REASON_AGE;
    }
    if (!(now->deviation <= MPC_GUARD_DEVIATION)) {
        return MPC_REASON_DEVIATION;
    }
    int due;
    TIMED(info->network_ticks, due = draw_recompute(controller, now));
    if (due) {
        return MPC_REASON_POLICY;
    }
    TIMED(info->lqr_ticks, mpc_prepare_gains(episode, tuning_of(controller));
          due = mpc_heading_for_limit(episode, tuning_of(controller), now));
    return due ? MPC_REASON_LIMIT : MPC_REASON_NONE;
}

static int choose_horizon(const mpc_t *controller, const mpc_observation_t *now)
{
    const mpc_tuning_t *tuning = tuning_of(controller);
    if (controller->horizon || tuning->horizon) {
        return controller->horizon ? controller->horizon : tuning->horizon;
    }
    if (controller->episode.plan.horizon == 0) {
        return MPC_N_MAX;
    }
#if MPC_TRAINING
    if (controller->hooks.horizon) {
        return controller->hooks.horizon;
    }
#endif
    return mpc_policy_horizon(&controller->episode, tuning, now);
}

/* Moves the plan's angles by whole turns, to where the plant is. */
static void turn_plan(mpc_plan_t *plan, int stage, const mpc_real_t *x)
{
    for (int i = 0; i < MPC_NX; i++) {
        const mpc_real_t gap = x[i] - plan->x[stage][i];
        if (mpc_readings[i].angle && mpc_abs(gap) > MPC_TURN / 2) {
            const mpc_real_t turns = gap - mpc_wrap(gap);
            for (int k = 0; k <= plan->horizon; k++) {
                plan->x[k][i] += turns;
            }
        }
    }
}

static mpc_status_t solve(mpc_t *controller, const mpc_observation_t *now, int horizon,
                          mpc_info_t *info)
{
    mpc_episode_t *episode = &controller->episode;
    mpc_plan_t *plan = &episode->plan;
    mpc_steady_t final_steady = episode->steady;
    mpc_update_steady(&final_steady, mpc_signals_ahead(now, horizon));
    const mpc_request_t request = {
        .tuning = tuning_of(controller),
        .x = now->x,
        .applied = episode->applied,
        .signals = now->signals,
        .steady = &final_steady,
        .bounds = &controller->bounds,
        .rows = now->rows,
        .horizon = horizon,
        .shift = episode->age < plan->horizon ? episode->age : plan->horizon,
        .max_iterations = controller->max_iterations,
    };
    turn_plan(plan, request.shift, now->x);

    mpc_effort_t effort = {0, 0};
    const mpc_status_t status = mpc_solver_solve(&controller->solver, &request, plan, &effort);
    info->iterations = effort.iterations;
    info->work = effort.work;
    if (status != MPC_SOLVE_FAILED) {
        for (int k = 0; k <= horizon; k++) {
            for (int i = 0; i < MPC_NG; i++) {
                plan->signals[k][i] = mpc_signals_ahead(now, k)[i];
            }
        }
        episode->age = 0;
        episode->has_gains = 0;
        info->horizon = horizon;
    }
    return status;
}

/* A step with sound input. */
static mpc_status_t control(mpc_t *controller, const mpc_observation_t *now, mpc_law_t *law,
                            mpc_info_t *info)
{
    mpc_episode_t *episode = &controller->episode;
    const mpc_tuning_t *tuning = tuning_of(controller);
    mpc_status_t status = MPC_OK;
    episode->dropouts = 0;
    info->reason = (int)reason_to_solve(controller, now, info);
    if (info->reason != MPC_REASON_NONE && episode->denied) {
        status = MPC_SOLVE_DENIED;
    } else if (info->reason != MPC_REASON_NONE) {
        int horizon;
        TIMED(info->network_ticks, horizon = mpc_round_horizon(choose_horizon(controller, now)));
        TIMED(info->solver_ticks, status = solve(controller, now, horizon, info));
    }

    if (info->horizon) {
        info->source = MPC_SOURCE_SOLVE;
        law->feedforward = episode->plan.u[0];
        memcpy(law->u, episode->plan.u[0], sizeof law->u);
    } else {
        TIMED(info->lqr_ticks, mpc_prepare_gains(episode, tuning);
              info->source = (int)mpc_feedback(episode, tuning, 0, now->x, law));
    }
    if (status == MPC_OK && info->source == MPC_SOURCE_SAFE) {
        status = MPC_SOLVE_FAILED; /* the LQR overflowed: the plan is of no use */
    }
    episode->retry = status != MPC_OK;
    return status;
}

/* A rejected step: nothing is known of the plant, so the plan runs on without feedback. */
static mpc_source_t bridge(mpc_t *controller, mpc_law_t *law)
{
    mpc_episode_t *episode = &controller->episode;
    if (episode->dropouts >= MPC_MAX_DROPOUT) {
        if (episode->plan.horizon) { /* too stale to resume from */
            episode->plan.horizon = 0;
            mpc_solver_reset(&controller->solver);
        }
        return MPC_SOURCE_SAFE;
    }
    episode->dropouts++;
    if (episode->age < episode->plan.horizon) {
        memcpy(law->u, episode->plan.u[episode->age], sizeof law->u);
        return MPC_SOURCE_PLAN;
    }
    if (episode->steady.known && mpc_all_finite(episode->steady.u, MPC_NU)) {
        memcpy(law->u, episode->steady.u, sizeof law->u);
        return MPC_SOURCE_STEADY;
    }
    return MPC_SOURCE_SAFE;
}

#if MPC_TRAINING
static void explore(mpc_hooks_t *hooks, int source, mpc_law_t *law)
{
    for (int i = 0; i < MPC_NU; i++) {
        hooks->feedforward[i] = law->feedforward ? law->feedforward[i] : law->u[i];
        hooks->mean[i] = law->u[i];
        law->u[i] += hooks->noise[source == MPC_SOURCE_SOLVE][i];
    }
    memcpy(hooks->error, law->error, sizeof hooks->error);
}
#endif

mpc_status_t mpc_advance(mpc_t *controller, const mpc_real_t *x, const mpc_real_t *signals,
                         int rows, mpc_info_t *info)
{
    mpc_episode_t *episode = &controller->episode;
    mpc_observation_t now;
    mpc_law_t law = {{0}, NULL, {0}};
    mpc_status_t status = mpc_observe(episode, x, signals, rows, &now);
    if (status == MPC_OK) {
        status = control(controller, &now, &law, info);
    } else {
        info->source = (int)bridge(controller, &law);
    }
    if (info->source == MPC_SOURCE_SAFE) {
        memcpy(law.u, controller->safe_input, sizeof law.u);
    }
#if MPC_TRAINING
    explore(&controller->hooks, info->source, &law);
#endif
    for (int i = 0; i < MPC_NU; i++) {
        episode->applied[i] = mpc_clip_input(law.u[i], i);
    }
    episode->age += episode->age < INT_MAX;
    episode->denied = 0;
    return status;
}

mpc_status_t mpc_solve_ahead(mpc_t *controller, const mpc_real_t *x, const mpc_real_t *signals,
                             int rows)
{
    mpc_observation_t now;
    mpc_info_t info = {0};
    const mpc_status_t status = mpc_observe(&controller->episode, x, signals, rows, &now);
    return status != MPC_OK ? status
                            : solve(controller, &now,
                                    mpc_round_horizon(choose_horizon(controller, &now)), &info);
}

int mpc_think(mpc_t *controller)
{
    (void)controller;
    return 0;
}
