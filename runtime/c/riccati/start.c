/* The trajectory that a solve starts from. */
#include "search.h"

static int try_start(mpc_search_t *search, mpc_start_t start, int linearise)
{
    const mpc_merit_t merit = mpc_start_pass(search, start, linearise);
    const int better = mpc_total(merit) < mpc_total(search->merit);
    if (better) {
        mpc_accept(search, merit);
        search->linearised = linearise;
    }
    return better;
}

/* Where every start diverges: linearise as if the plant stood still, and roll out under the
 * policy that this gives, or else under its feedback alone. */
static void start_at_rest(mpc_search_t *search)
{
    const mpc_request_t *request = search->request;
    for (int k = 0; k <= request->horizon; k++) {
        memcpy(search->best->x[k], request->x, sizeof search->best->x[k]);
    }
    for (int k = 0; k < request->horizon; k++) {
        for (int i = 0; i < MPC_NU; i++) {
            search->best->u[k][i] = mpc_inputs[i].initial;
        }
    }
    mpc_forecast_t forecast;
    search->regularisation = MPC_FIRST_REGULARISATION;
    const int has_policy = mpc_backward_pass(search, &forecast);
    for (int length = 1; has_policy && length >= 0; length--) {
        const mpc_merit_t merit = mpc_forward_pass(search, (mpc_real_t)length);
        if (mpc_is_finite(merit.cost)) {
            mpc_accept(search, merit);
            return;
        }
    }
}

int mpc_try_cold_starts(mpc_search_t *search)
{
    int found = MPC_HAS_STEADY && try_start(search, MPC_START_GUESS, 0);
    const int saturated = search->guess_saturated;
    if (found && !saturated && search->merit.residual == 0) {
        return 1; /* the LQR is in control, and meets no constraint */
    }
    for (int level = 0; MPC_HAS_STEADY && saturated && level < MPC_GENTLE_GAINS; level++) {
        found |= try_start(search, (mpc_start_t)(MPC_START_GENTLE + level), 0);
    }
    return try_start(search, MPC_START_HOLD, 0) || found;
}

int mpc_start(mpc_search_t *search, int warm)
{
    search->merit = (mpc_merit_t){.cost = MPC_INFINITY};
    int found =
        search->request->shift < search->plan->horizon && try_start(search, MPC_START_PLAN, warm);
    if (!warm || !found) {
        found |= mpc_try_cold_starts(search);
    }
    if (!found) {
        start_at_rest(search);
    }
    return mpc_is_finite(search->merit.cost);
}
