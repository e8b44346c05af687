/* Planning without a budget: a step that is due to solve does so before it returns. */
#include "planning.h"

#include "feedback.h"
#include "guard.h"
#include "policy.h"
#include "solver.h"
#include "steady.h"

/* Computes the gains for what is left of the plan, unless it has them. */
static void prepare_gains(mpc_episode_t *episode, const mpc_tuning_t *tuning)
{
    mpc_plan_t *plan = &episode->plan;
    if (episode->has_gains || MPC_CONSTANT_GAIN) {
        return;
    }
    mpc_real_t value[MPC_NX * MPC_NX];
    memcpy(value, mpc_steady_value(&episode->steady, tuning), sizeof value);
    for (int k = plan->horizon - 1; k >= episode->age; k--) {
        if (!plan->linearised) {
            mpc_linearise_stage(plan, tuning, k);
        }
        mpc_gain_stage(plan, &episode->steady, tuning, k, 0, value);
    }
    episode->has_gains = 1;
}

static int is_heading_for_limit(mpc_t *controller, const mpc_observation_t *now)
{
    const mpc_tuning_t *tuning = mpc_tuning_of(controller);
    mpc_guard_t verdict = MPC_HAS_GUARD ? MPC_GUARD_LOOKING : MPC_GUARD_CLEAR;
    mpc_lookahead_t look;
    prepare_gains(&controller->episode, tuning);
    mpc_start_lookahead(now, &look);
    while (verdict == MPC_GUARD_LOOKING) {
        verdict = mpc_guard_stage(now, tuning, MPC_GUARD_LOOKAHEAD, &look);
    }
    return verdict == MPC_GUARD_ALARM;
}

/* The cheap tests come first; the last needs the gains, which a solve would make useless. */
static mpc_reason_t reason_to_solve(mpc_t *controller, const mpc_observation_t *now,
                                    mpc_info_t *info)
{
    const mpc_tuning_t *tuning = mpc_tuning_of(controller);
    const int period = mpc_fixed_period(&controller->schedule, tuning);
    const mpc_reason_t reason = mpc_plain_reason(now, period, controller->episode.owed);
    if (reason != MPC_REASON_NONE || period || !MPC_HAS_TRIGGER) {
        return reason;
    }
    int due;
    MPC_TIMED(info->network_ticks, due = mpc_policy_recompute(now, &controller->schedule, tuning,
                                                              &controller->episode.random));
    if (due) {
        return MPC_REASON_POLICY;
    }
    MPC_TIMED(info->lqr_ticks, due = is_heading_for_limit(controller, now));
    return due ? MPC_REASON_LIMIT : MPC_REASON_NONE;
}

static int choose_horizon(const mpc_t *controller, const mpc_observation_t *now)
{
    const mpc_tuning_t *tuning = mpc_tuning_of(controller);
    const int plain = controller->episode.owed == MPC_REASON_START
                          ? now->plan->horizon
                          : mpc_plain_horizon(now, &controller->schedule, tuning);
    return mpc_round_horizon(plain || !MPC_HAS_CHOOSER ? plain : mpc_policy_horizon(now, tuning));
}

/* Moves the plan's angles by whole turns, to where the plant is. */
static void turn_plan(mpc_plan_t *plan, int stage, const mpc_real_t *x)
{
    MPC_UNROLL_INNER
    for (int i = 0; i < MPC_NX; i++) {
        const mpc_real_t turns = mpc_turns_between(i, plan->x[stage][i], x[i]);
        for (int k = 0; turns != 0 && k <= plan->horizon; k++) {
            plan->x[k][i] += turns;
        }
    }
}

static mpc_status_t solve(mpc_t *controller, mpc_observation_t *now, int horizon, mpc_info_t *info)
{
    mpc_episode_t *episode = &controller->episode;
    mpc_plan_t *plan = &episode->plan;
    mpc_steady_t final_steady = episode->steady;
    mpc_steady_update(&final_steady, mpc_signals_ahead(now, horizon), now->bounds,
                      mpc_tuning_of(controller));
    const mpc_request_t request = {
        .tuning = mpc_tuning_of(controller),
        .x = now->x,
        .applied = now->applied,
        .signals = now->signals,
        .steady = &final_steady,
        .bounds = now->bounds,
        .rows = now->rows,
        .horizon = horizon,
        .shift = now->age < plan->horizon ? now->age : plan->horizon,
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
        mpc_note_rest(plan, &final_steady);
        now->age = episode->age = 0;
        episode->has_gains = 0;
        info->horizon = horizon;
    }
    return status;
}

mpc_status_t mpc_plan_step(mpc_t *controller, mpc_observation_t *now, mpc_info_t *info)
{
    mpc_episode_t *episode = &controller->episode;
    mpc_status_t status = MPC_OK;
    mpc_steady_update(&episode->steady, now->signals, now->bounds, mpc_tuning_of(controller));
    if (MPC_HAS_TRIGGER || MPC_HAS_CHOOSER) {
        mpc_compare_with_plan(now);
    }
#if MPC_TRAINING
    controller->hooks.heeded = 1;
#endif
    info->reason = (int)reason_to_solve(controller, now, info);
    if (info->reason != MPC_REASON_NONE && episode->denied) {
        status = MPC_SOLVE_DENIED;
    } else if (info->reason != MPC_REASON_NONE) {
        int horizon;
        MPC_TIMED(info->network_ticks, horizon = choose_horizon(controller, now));
        MPC_TIMED(info->solver_ticks, status = solve(controller, now, horizon, info));
    }
    if (!info->horizon) {
        MPC_TIMED(info->lqr_ticks, prepare_gains(episode, mpc_tuning_of(controller)));
    }
    episode->owed = status == MPC_OK ? MPC_REASON_NONE : MPC_REASON_RETRY;
    return status;
}

/* The next step solves all the same, from where the plant then is, but it starts warm. */
mpc_status_t mpc_plan_ahead(mpc_t *controller, mpc_observation_t *now)
{
    mpc_info_t info = {0};
    mpc_steady_update(&controller->episode.steady, now->signals, now->bounds,
                      mpc_tuning_of(controller));
    const mpc_status_t status = solve(controller, now, choose_horizon(controller, now), &info);
    controller->episode.owed = info.horizon ? MPC_REASON_START : MPC_REASON_NONE;
    return status;
}

void mpc_drop_plan(mpc_t *controller)
{
    controller->episode.owed = MPC_REASON_NONE;
    if (controller->episode.plan.horizon) {
        controller->episode.plan.horizon = 0;
        mpc_solver_reset(&controller->solver);
    }
}

int mpc_think(mpc_t *controller)
{
    (void)controller;
    return 0;
}
