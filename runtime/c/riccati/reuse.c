/* While the plan hardly moves, the last backward pass's Hessians still serve.
 *
 * Stage k keeps its gains and its factor, since they depend most on how far off the horizon's end
 * is. The gradient is exact, so the solution does not move: only the way to it does.
 */
#include "matrices.h"
#include "search.h"

#if !MPC_BUDGET

#define MAX_DRIFT MPC_REAL(0.6)    /* in scales */
#define LEAST_DRIFT MPC_REAL(0.01) /* charged to every solve, so that no Hessian gets old */
#define SAMPLED_STAGES 4

/* How far the states, signals and inputs are from the old plan's of the same stage. */
static mpc_real_t distance_from_plan(const mpc_search_t *search)
{
    mpc_real_t most = LEAST_DRIFT;
    for (int sample = 0; sample < SAMPLED_STAGES; sample++) {
        const int k = (search->request->horizon - 1) * sample / (SAMPLED_STAGES - 1);
        const mpc_real_t *signals = mpc_request_signals(search->request, k);
        MPC_UNROLL_INNER
        for (int i = 0; i < MPC_NX + MPC_NG; i++) {
            const mpc_real_t moved =
                i < MPC_NX ? search->best->x[k][i] - search->plan->x[k][i]
                           : signals[i - MPC_NX] - search->plan->signals[k][i - MPC_NX];
            most = mpc_max(mpc_abs(moved) * mpc_readings[i].inverse_scale, most);
        }
        MPC_UNROLL_INNER
        for (int i = 0; i < MPC_NU; i++) {
            const mpc_real_t moved = search->best->u[k][i] - search->plan->u[k][i];
            most = mpc_max(mpc_abs(moved) * (1 / mpc_inputs[i].scale), most);
        }
    }
    return most;
}

int mpc_reuse_hessians(mpc_search_t *search)
{
    const mpc_request_t *request = search->request;
    mpc_solver_t *solver = search->solver;
    if (!solver->warm || !search->linearised || request->horizon != search->plan->horizon ||
        search->merit.penalty != 0 || !(solver->drift <= MAX_DRIFT)) {
        return 0;
    }
    solver->drift += distance_from_plan(search);
    if (!(solver->drift <= MAX_DRIFT)) {
        return 0;
    }

    const mpc_trajectory_t *best = search->best;
    const mpc_real_t *parameters = request->tuning->parameters;
    mpc_real_t value[MPC_NA] = {0}, slope = 0;
    mpc_quadratic_t sum;
    mpc_model_terminal_derivatives(best->x[request->horizon],
                                   mpc_request_signals(request, request->horizon), parameters,
                                   sum.gradient, (mpc_real_t *)sum.hessian);
    memcpy(value, sum.gradient, MPC_NX * sizeof value[0]);
    for (int k = request->horizon - 1; k >= 0; k--) {
        const mpc_real_t *u = best->u[k], *previous = mpc_input_before(search, best, k);
        mpc_model_stage_gradient(best->x[k], u, mpc_request_signals(request, k), parameters,
                                 sum.gradient);
        mpc_real_t q[MPC_NZ], step[MPC_NU];
        mpc_pull_back(search->plan->jacobian[k], value, MPC_NA, 0, q, 1);
        MPC_UNROLL_INNER
        for (int j = 0; j < MPC_NZ; j++) {
            q[j] = sum.gradient[j] + mpc_discount_after(k) * q[j];
        }
        MPC_UNROLL_INNER
        for (int j = 0; j < MPC_NA; j++) {
            const int i = j - MPC_NX;
            value[j] = i < 0 ? q[j] : 2 * request->tuning->rate_weight[i] * (previous[i] - u[i]);
            q[j] -= i < 0 ? 0 : value[j];
        }
        MPC_UNROLL_INPUTS
        for (int i = 0; i < MPC_NU; i++) {
            step[i] = -q[MPC_NX + i];
            MPC_UNROLL_INNER
            for (int j = 0; j < MPC_NA; j++) {
                value[j] += solver->feedback[k][i][j] * q[MPC_NX + i];
            }
        }
        mpc_substitute(&solver->factor[k], step);
        slope *= mpc_discount_after(k);
        MPC_UNROLL_INPUTS
        for (int i = 0; i < MPC_NU; i++) {
            const mpc_real_t moved = u[i] + step[i];
            if (!(moved > mpc_lowest_input(request->bounds, previous[i], i) &&
                  moved < mpc_highest_input(request->bounds, previous[i], i))) {
                return 0;
            }
            solver->step[k][i] = step[i];
            slope += step[i] * q[MPC_NX + i];
        }
    }
    search->slope = slope;
    search->curvature = -slope / 2;
    search->has_policy = search->had_policy = 1;
    return 1;
}

#else
typedef int mpc_no_reuse_t; /* C has no empty files */
#endif
