/* The calls that set a controller up; step.c holds the one that runs it. */
#include "feedback.h"
#include "policy.h"
#include "solver.h"

static int is_ready(const mpc_t *controller)
{
    return controller && controller->initialised == MPC_INITIALISED;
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
    controller->max_iterations = MPC_MAX_ITERATIONS;
    for (int i = 0; i < MPC_NU; i++) {
        controller->safe_input[i] = mpc_inputs[i].safe;
    }
#if MPC_TRAINING
    controller->hooks.tuning = &mpc_export_tuning;
    controller->hooks.recompute = -1;
#endif
    mpc_reset(controller);
    return MPC_OK;
}

void mpc_free(mpc_t *controller)
{
    if (is_ready(controller)) {
        mpc_solver_free(&controller->solver);
        controller->initialised = 0;
    }
}

void mpc_reset(mpc_t *controller)
{
    if (!is_ready(controller)) {
        return;
    }
    mpc_episode_t *episode = &controller->episode;
    memset(episode, 0, sizeof *episode);
    for (int i = 0; i < MPC_NU; i++) {
        episode->applied[i] = mpc_inputs[i].initial;
    }
    for (int i = 0; i < MPC_NX + MPC_NS; i++) {
        episode->accepted[i] = mpc_readings[i].low / 2 + mpc_readings[i].high / 2;
    }
    mpc_seed(controller, controller->seed);
    mpc_solver_reset(&controller->solver);
}

void mpc_seed(mpc_t *controller, uint32_t seed)
{
    if (is_ready(controller)) {
        controller->seed = seed;
        controller->episode.random = mpc_scramble(seed);
    }
}

int mpc_fix_schedule(mpc_t *controller, int every, int horizon)
{
    const int in_range = horizon == 0 || (horizon >= MPC_N_MIN && horizon <= MPC_N_MAX);
    if (!is_ready(controller) || every < 0 || !in_range) {
        return MPC_BAD_ARGUMENT;
    }
    controller->every = every;
    controller->horizon = horizon;
    return MPC_OK;
}

int mpc_set_applied_input(mpc_t *controller, const mpc_real_t *u)
{
    if (!is_ready(controller) || !u) {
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

int mpc_set_safe_input(mpc_t *controller, const mpc_real_t *u)
{
    if (!is_ready(controller) || !u || !mpc_all_finite(u, MPC_NU)) {
        return MPC_BAD_ARGUMENT;
    }
    for (int i = 0; i < MPC_NU; i++) {
        /* The table's bounds are rounded inwards, so a bound as the user wrote it may lie beyond.
         */
        if (mpc_abs(u[i] - mpc_clip_input(u[i], i)) > 2 * MPC_EPSILON * mpc_abs(u[i])) {
            return MPC_BAD_ARGUMENT;
        }
    }
    for (int i = 0; i < MPC_NU; i++) {
        controller->safe_input[i] = mpc_clip_input(u[i], i);
    }
    return MPC_OK;
}

int mpc_limit_iterations(mpc_t *controller, int iterations)
{
    if (!is_ready(controller) || iterations < 0 || iterations > MPC_MAX_ITERATIONS) {
        return MPC_BAD_ARGUMENT;
    }
    controller->max_iterations = iterations ? iterations : MPC_MAX_ITERATIONS;
    return MPC_OK;
}

void mpc_deny_solve(mpc_t *controller)
{
    if (is_ready(controller)) {
        controller->episode.denied = 1;
    }
}
