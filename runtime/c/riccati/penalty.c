#include "penalty.h"

void mpc_set_penalty(mpc_search_t *search, mpc_real_t rho)
{
    search->solver->rho = rho;
    for (int i = 0; i < MPC_NC; i++) {
        const mpc_real_t scale = mpc_constraints[i].scale;
        search->rho[i] = rho * (MPC_COST_SCALE / scale) / scale;
        search->inverse_rho[i] = 1 / search->rho[i];
    }
}

void mpc_differentiate_rows(const mpc_request_t *request, const mpc_trajectory_t *trajectory,
                            int stage, const mpc_real_t *slope, const mpc_real_t *curvature,
                            mpc_quadratic_t *result)
{
    mpc_model_constraint_derivatives(
        trajectory->x[stage], mpc_stage_input(trajectory, stage, request->horizon),
        mpc_request_signals(request, stage), request->tuning->parameters, slope, curvature,
        result->gradient, (mpc_real_t *)result->hessian);
}

void mpc_add_penalty(const mpc_search_t *search, int stage, const mpc_real_t *pull,
                     mpc_quadratic_t *sum)
{
    const mpc_request_t *request = search->request;
    mpc_real_t dual[MPC_ROOM(MPC_NC)] = {0}, rho[MPC_ROOM(MPC_NC)] = {0};
    for (int i = 0; i < MPC_NC; i++) {
        if (pull[i] > 0 && mpc_row_applies(i, stage, request->horizon)) {
            rho[i] = pull[i] < mpc_constraints[i].weight ? search->rho[i] : 0;
            dual[i] = mpc_min(pull[i], mpc_constraints[i].weight);
        }
    }
    mpc_quadratic_t penalty;
    mpc_differentiate_rows(request, search->best, stage, dual, rho, &penalty);
    for (int i = 0; i < MPC_NZ; i++) {
        sum->gradient[i] += penalty.gradient[i];
        for (int j = 0; j <= i; j++) {
            sum->hessian[i][j] += penalty.hessian[i][j];
        }
    }
}

void mpc_begin_reweighing(mpc_search_t *search, mpc_real_t update, mpc_slice_name_t then)
{
    mpc_begin_pass(search, MPC_AT_REWEIGH, then);
    search->update = update;
    search->solver->idle_stages = 0;
    search->tally.cost = search->merit.cost;
}

void mpc_reweigh_slice(mpc_search_t *search)
{
    const int horizon = search->request->horizon, end = mpc_slice_end(search, 1, horizon + 1);
    MPC_AT_MOST(1)
    for (int k = search->stage; k < end; k++) {
        mpc_real_t g[MPC_ROOM(MPC_NC)], *multiplier = search->solver->multiplier[k];
        mpc_evaluate_rows(search->request, search->best, k, g);
        MPC_UNROLL_INNER
        for (int i = 0; i < MPC_NC; i++) {
            const mpc_real_t pull =
                multiplier[i] + search->update * search->rho[i] * (g[i] + mpc_row_margin(i));
            const int kept = pull > 0 && search->update >= 0 && mpc_row_applies(i, k, horizon);
            multiplier[i] = kept ? mpc_min(pull, mpc_constraints[i].weight) : 0;
        }
        mpc_weigh_rows(search, k, search->discount, g);
        search->discount *= mpc_discount_after(k);
    }
    if (end == horizon + 1) {
        search->merit = search->tally;
    }
    mpc_end_slice(search, end, horizon + 1, search->then);
}
