/* One iteration at fixed multipliers: a direction, a line search, and a verdict on what is left. */
#include "search.h"

#define QUICK_TRIALS 3   /* step lengths tried before the search turns careful */
#define CAREFUL_TRIALS 9 /* and after */
#define SHRINK MPC_REAL(0.4)
#define SUFFICIENT MPC_REAL(0.05) /* of the forecast gain */
#define PIN_ROUNDS 8
#define MAX_SETBACKS 3
#define DAMPED MPC_REAL(0.1) /* with more regularisation than this, a short step proves nothing */
#define MAX_REGULARISATION MPC_REAL(1e8)

static mpc_progress_t regularise(mpc_search_t *search)
{
    search->regularisation = mpc_max(30 * search->regularisation, MPC_FIRST_REGULARISATION);
    return search->regularisation < MAX_REGULARISATION ? MPC_IMPROVING : MPC_STUCK;
}

static int find_direction(mpc_search_t *search, mpc_forecast_t *forecast)
{
    if (!search->careful) {
        return mpc_backward_pass(search, forecast);
    }
    memset(search->solver->pinned, 0, sizeof search->solver->pinned);
    for (int round = 1; mpc_backward_pass(search, forecast); round++) {
        if (round == PIN_ROUNDS || !mpc_has_budget(search) || !mpc_pin_inputs(search)) {
            return 1;
        }
    }
    return 0;
}

/* What tolerances are shares of: the cost, unless an offset inflates it, and never quite 0. */
static mpc_real_t cost_size(const mpc_search_t *search)
{
    const mpc_real_t typical = MPC_COST_SCALE * (mpc_real_t)search->request->horizon;
    return mpc_min(mpc_abs(search->merit.cost), typical) + MPC_REAL(1e-3) * typical;
}

/* A step too small to be worth a rollout is taken to first order, if it meets no constraint. */
static int take_small_step(mpc_search_t *search)
{
    if (search->merit.residual > 0 || search->regularisation >= MPC_FIRST_REGULARISATION) {
        return 0;
    }
    mpc_merit_t merit = mpc_linear_pass(search);
    if (!mpc_is_finite(merit.cost) || merit.residual > 0) {
        return 0;
    }
    merit.cost = search->merit.cost;
    mpc_accept(search, merit);
    return 1;
}

/* The gain still to be had after a full step. With the curvature off by a share e, the step gains
 * 1 - e times its forecast and leaves about e^2 of it. Where it gains much more than forecast, the
 * true curvature is small, and far more may be left. */
static mpc_real_t left_after(mpc_real_t expected, mpc_real_t gained)
{
    const mpc_real_t miss = 1 - gained / expected;
    const mpc_real_t share = miss < MPC_REAL(-0.5) ? 10 : mpc_max(miss * miss, MPC_REAL(0.02));
    return share * mpc_max(gained, expected);
}

mpc_progress_t mpc_improve(mpc_search_t *search, mpc_real_t tolerance)
{
    mpc_forecast_t forecast;
    if (!find_direction(search, &forecast)) {
        return regularise(search);
    }
    const mpc_real_t before = mpc_total(search->merit);
    const mpc_real_t noise = 16 * MPC_EPSILON * mpc_abs(before);
    const mpc_real_t expected = -(forecast.slope + forecast.curvature);
    const int damped = search->regularisation > DAMPED && search->setbacks < MAX_SETBACKS;
    const mpc_real_t enough = damped ? -1 : tolerance * cost_size(search) + noise;
    if (expected <= 2 * enough && take_small_step(search)) {
        return MPC_SETTLED;
    }

    mpc_real_t length = 1;
    for (int trial = 0; trial < (search->careful ? CAREFUL_TRIALS : QUICK_TRIALS); trial++) {
        const mpc_merit_t merit = mpc_forward_pass(search, length);
        const mpc_real_t gained = before - mpc_total(merit);
        const mpc_real_t promised = -length * (forecast.slope + length * forecast.curvature);
        if (gained >= SUFFICIENT * promised - noise) {
            mpc_accept(search, merit);
            if (trial == 0) {
                search->regularisation =
                    mpc_max(search->regularisation / 10, MPC_LEAST_REGULARISATION);
            }
            const int is_telling = trial == 0 && expected > noise;
            const mpc_real_t left = is_telling ? left_after(expected, gained) : expected;
            return left <= enough ? MPC_SETTLED : MPC_IMPROVING;
        }
        if (expected <= enough / 10 || !mpc_has_budget(search)) {
            break;
        }
        length *= SHRINK;
    }

    if (expected <= enough) {
        return MPC_SETTLED;
    }
    if (!search->careful) {
        search->careful = 1;
        return MPC_IMPROVING;
    }
    search->setbacks++;
    return regularise(search);
}
