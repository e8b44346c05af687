/* The calls that set a controller up; step.c holds the one that runs it. */
#include "estimator.h"
#include "feedback.h"
#include "policy.h"
#include "solver.h"
#include "step.h"

void mpc_restore_settings(mpc_t *controller)
{
    controller->schedule.every = controller->schedule.horizon = 0;
    controller->max_iterations = MPC_MAX_ITERATIONS;
    for (int i = 0; i < MPC_NU; i++) {
        controller->safe_input[i] = mpc_inputs[i].safe;
        controller->bounds.low[i] = mpc_inputs[i].low;
        controller->bounds.high[i] = mpc_inputs[i].high;
    }
#if MPC_HAS_ESTIMATOR
    mpc_estimator_init(controller);
#endif
}

int mpc_init(mpc_t *controller, uint32_t seed)
{
    if (!controller) {
        return MPC_BAD_ARGUMENT;
    }
    memset(controller, 0, sizeof *controller);
    if (mpc_solver_init(&controller->solver) != 0) {
        return MPC_NOT_INITIALISED;
    }
    controller->initialised = MPC_INITIALISED;
    controller->seed = seed;
    mpc_restore_settings(controller);
#if MPC_TRAINING
    controller->hooks.tuning = &mpc_export_tuning;
    controller->schedule.recompute = -1;
#endif
    mpc_reset(controller);
    return MPC_OK;
}

void mpc_free(mpc_t *controller)
{
    if (mpc_is_ready(controller)) {
        mpc_solver_free(&controller->solver);
        controller->initialised = 0;
    }
}

void mpc_reset(mpc_t *controller)
{
    if (!mpc_is_ready(controller)) {
        return;
    }
    mpc_episode_t *episode = &controller->episode;
    memset(episode, 0, sizeof *episode);
    for (int i = 0; i < MPC_NU; i++) {
        episode->applied[i] = mpc_inputs[i].initial;
    }
    for (int i = 0; i < MPC_NX + MPC_NG; i++) {
        episode->accepted[i] = mpc_readings[i].low / 2 + mpc_readings[i].high / 2;
    }
    mpc_seed(controller, controller->seed);
    mpc_solver_reset(&controller->solver);
#if MPC_HAS_ESTIMATOR
    mpc_estimator_reset(controller);
#endif
}

void mpc_seed(mpc_t *controller, uint32_t seed)
{
    if (mpc_is_ready(controller)) {
        controller->seed = seed;
        controller->episode.random = mpc_scramble(seed);
    }
}

int mpc_fix_schedule(mpc_t *controller, int every, int horizon)
{
    const int in_range = horizon == 0 || (horizon >= MPC_N_MIN && horizon <= MPC_N_MAX);
    if (!mpc_is_ready(controller) || every < 0 || !in_range) {
        return MPC_BAD_ARGUMENT;
    }
    controller->schedule.every = every;
    controller->schedule.horizon = horizon;
    return MPC_OK;
}

int mpc_set_applied_input(mpc_t *controller, const mpc_real_t *u)
{
    if (!mpc_is_ready(controller) || !u) {
        return MPC_BAD_ARGUMENT;
    }
    for (int i = 0; i < MPC_NU; i++) {
        /* An override may lie outside the controller's bounds, but not absurdly far. */
        if (!(mpc_abs(u[i] - mpc_inputs[i].initial) <= MPC_REAL(1e4) * mpc_inputs[i].scale)) {
            return MPC_BAD_ARGUMENT;
        }
    }
    memcpy(controller->episode.applied, u, sizeof controller->episode.applied);
    return MPC_OK;
}

/* Whether a value is within an input's declared bounds. The table's are rounded inwards, so a bound
 * as the user wrote it may lie just beyond. */
static int is_declared(mpc_real_t value, int input)
{
    const mpc_real_t clipped = mpc_clip_input(value, input);
    return value == clipped || mpc_abs(value - clipped) <= 2 * MPC_EPSILON * mpc_abs(clipped);
}

int mpc_set_safe_input(mpc_t *controller, const mpc_real_t *u)
{
    if (!mpc_is_ready(controller) || !u || !mpc_all_finite(u, MPC_NU)) {
        return MPC_BAD_ARGUMENT;
    }
    for (int i = 0; i < MPC_NU; i++) {
        if (!is_declared(u[i], i)) {
            return MPC_BAD_ARGUMENT;
        }
    }
    for (int i = 0; i < MPC_NU; i++) {
        controller->safe_input[i] = mpc_clip_input(u[i], i);
    }
    return MPC_OK;
}

int mpc_set_input_bounds(mpc_t *controller, const mpc_real_t *lower, const mpc_real_t *upper)
{
    if (!mpc_is_ready(controller) || !lower || !upper) {
        return MPC_BAD_ARGUMENT;
    }
    for (int i = 0; i < MPC_NU; i++) {
        if (!(lower[i] <= upper[i]) || !is_declared(lower[i], i) || !is_declared(upper[i], i) ||
            lower[i] > MPC_REAL_MAX || upper[i] < -MPC_REAL_MAX) {
            return MPC_BAD_ARGUMENT;
        }
    }
    mpc_bounds_t bounds;
    for (int i = 0; i < MPC_NU; i++) {
        bounds.low[i] = mpc_clip_input(lower[i], i);
        bounds.high[i] = mpc_clip_input(upper[i], i);
    }
    if (memcmp(&bounds, &controller->bounds, sizeof bounds) != 0) {
        controller->bounds = bounds;
        mpc_outdate_plan(controller);
    }
    return MPC_OK;
}

int mpc_limit_iterations(mpc_t *controller, int iterations)
{
    if (!mpc_is_ready(controller) || iterations < 0 || iterations > MPC_MAX_ITERATIONS) {
        return MPC_BAD_ARGUMENT;
    }
    controller->max_iterations = iterations ? iterations : MPC_MAX_ITERATIONS;
    return MPC_OK;
}

void mpc_deny_solve(mpc_t *controller)
{
    if (mpc_is_ready(controller)) {
        controller->episode.denied = 1;
    }
}
