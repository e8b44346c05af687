/* Where a search begins. */
#include "guess.h"
#include "ocp_search.h"

/* Multiples of the merit's own price of gaps. */
#define WARM_GAP_PRICE 10.0
#define COLD_GAP_PRICE 1e3

/* Without costates to price them, gaps would make any start look cheap. Far from the old
 * plan, a start with gaps is a last resort. */
static double start_total(const search_t *search, mpc_merit_t merit)
{
    return total(merit) + (search->warm ? WARM_GAP_PRICE : COLD_GAP_PRICE) * merit.gaps;
}

static void try_start(search_t *search, const mpc_plan_t *plan, mpc_start_t start)
{
    mpc_ocp_start(search->request, plan, start, search->trial);
    search->work += search->request->horizon;
    const mpc_merit_t merit = weigh(search, search->trial);
    if (start_total(search, merit) < start_total(search, search->merit)) {
        accept(search, merit);
    }
}

static void try_other_starts(search_t *search, const mpc_plan_t *plan)
{
    for (int level = 0; MPC_HAS_STEADY && level < MPC_GENTLE_GAINS; level++) {
        try_start(search, plan, (mpc_start_t)(MPC_START_GENTLE + level));
    }
    try_start(search, plan, MPC_START_HOLD);
    try_start(search, plan, MPC_START_REST);
}

void mpc_ocp_choose_start(search_t *search, const mpc_plan_t *plan, int trust_plan)
{
    const mpc_request_t *request = search->request;
    search->merit.cost = MPC_INFINITY;
    if (trust_plan && request->shift < plan->horizon) {
        try_start(search, plan, MPC_START_GUESS);
        /* The LQR knows no limits: after a jump in a signal, it can send the plan's end tumbling.
         */
        const int extended = plan->horizon - request->shift < request->horizon;
        if (extended && (search->merit.broken || !mpc_is_finite(total(search->merit)))) {
            try_other_starts(search, plan);
        }
    }
    if (!search->warm || !mpc_is_finite(total(search->merit))) {
        search->warm = 0;
        if (MPC_HAS_LEARNED_GUESS) {
            try_start(search, NULL, MPC_START_LEARNED);
        }
        try_start(search, NULL, MPC_START_GUESS);
        try_other_starts(search, NULL);
    }
}

void mpc_ocp_restart_at_rest(search_t *search)
{
    mpc_ocp_start(search->request, NULL, MPC_START_REST, search->trial);
    search->work += search->request->horizon;
    if (mpc_is_finite(search->trial->cost)) {
        memset(search->multipliers->costate, 0, sizeof search->multipliers->costate);
        memset(search->multipliers->force, 0, sizeof search->multipliers->force);
        accept(search, weigh(search, search->trial));
        search->warm = 0;
    }
}

double mpc_ocp_needed_insistence(const mpc_multipliers_t *multipliers, int stages)
{
    double needed = 1;
    for (int k = 0; k < stages; k++) {
        for (int i = 0; i < MPC_NC; i++) {
            if (mpc_constraints[i].hard) {
                needed = mpc_max(needed, 3 * multipliers->force[k][i] / mpc_constraints[i].weight);
            }
        }
    }
    return mpc_min(needed, MOST_INSISTENCE);
}

void mpc_ocp_shift_multipliers(mpc_solver_t *solver, const mpc_request_t *request,
                               const mpc_plan_t *plan)
{
    mpc_multipliers_t *multipliers = &solver->multipliers;
    const int stages = request->horizon + 1;
    const int left = solver->warm && plan->horizon ? plan->horizon + 1 - request->shift : 0;
    const int kept = left < stages ? left : stages;
    const size_t row = sizeof multipliers->force[0];
    memmove(multipliers->force, multipliers->force + request->shift, (size_t)kept * row);
    memset(multipliers->force + kept, 0, (size_t)(stages - kept) * row);
    multipliers->insistence = mpc_ocp_needed_insistence(multipliers, kept);
    for (int k = 0; k < request->horizon; k++) {
        const int old = k + 1 < left ? request->shift + k : -1;
        for (int i = 0; i < MPC_NX; i++) {
            multipliers->costate[k][i] = old < 0 ? 0 : multipliers->costate[old][i];
        }
    }
    multipliers->priced = 0;
}
