/* The trajectory that a solve starts from. */
#include "search.h"

/* In scales. Further off than this, the old plan has to compete with the cold starts. */
#define NEAR_PLAN MPC_REAL(0.5)

static int try_start(mpc_search_t *search, mpc_start_t start)
{
    const mpc_merit_t merit = mpc_start_pass(search, start);
    const int better = mpc_total(merit) < mpc_total(search->merit);
    if (better) {
        mpc_accept(search, merit);
    }
    search->linearised = better;
    return better;
}

/* Where every start diverges: linearise as if the plant stood still, and roll out under the
 * feedback that keeps it there. */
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
    if (mpc_backward_pass(search, &forecast)) {
        mpc_accept(search, mpc_forward_pass(search, 0));
    }
}

int mpc_is_warm(const mpc_search_t *search)
{
    const mpc_request_t *request = search->request;
    int near = search->solver->warm && request->shift < search->plan->horizon;
    for (int i = 0; near && i < MPC_NX; i++) {
        const mpc_real_t error = request->x[i] - search->plan->x[request->shift][i];
        near = mpc_abs(error) * mpc_readings[i].inverse_scale <= NEAR_PLAN;
    }
    return near;
}

int mpc_try_cold_starts(mpc_search_t *search)
{
    const int guessed = MPC_HAS_STEADY && try_start(search, MPC_START_GUESS);
    return try_start(search, MPC_START_HOLD) || guessed;
}

int mpc_start(mpc_search_t *search, int warm)
{
    search->merit = (mpc_merit_t){.cost = MPC_INFINITY};
    int found = search->request->shift < search->plan->horizon && try_start(search, MPC_START_PLAN);
    if (!warm || !found) {
        found |= mpc_try_cold_starts(search);
    }
    if (!found) {
        start_at_rest(search);
    }
    return mpc_is_finite(search->merit.cost);
}
