#include "penalty.h"

MPC_INLINE void evaluate(const mpc_request_t *request, const mpc_trajectory_t *trajectory,
                         int stage, mpc_real_t *g)
{
    mpc_model_constraints(trajectory->x[stage],
                          mpc_stage_input(trajectory, stage, request->horizon),
                          mpc_request_signals(request, stage), request->tuning->parameters, g);
}

/* The dual before clipping. */
MPC_INLINE mpc_real_t pull(const mpc_search_t *search, int stage, int row, mpc_real_t g)
{
    return search->solver->multiplier[stage][row] +
           search->rho[row] * (g + mpc_constraints[row].margin);
}

void mpc_set_penalty(mpc_search_t *search, mpc_real_t rho)
{
    for (int i = 0; i < MPC_NC; i++) {
        const mpc_real_t scale = mpc_constraints[i].scale;
        search->rho[i] = rho * (MPC_COST_SCALE / scale) / scale;
        search->inverse_rho[i] = 1 / search->rho[i];
    }
}

void mpc_weigh_constraints(const mpc_search_t *search, const mpc_trajectory_t *trajectory,
                           mpc_merit_t *merit)
{
    const int horizon = search->request->horizon;
    mpc_real_t discount = 1;
    merit->penalty = merit->residual = 0;
    merit->broken = 0;
    for (int k = 0; MPC_NC > 0 && k <= horizon; k++) {
        mpc_real_t g[MPC_ROOM(MPC_NC)];
        evaluate(search->request, trajectory, k, g);
        MPC_UNROLL_INNER
        for (int i = 0; i < MPC_NC; i++) {
            const mpc_real_t multiplier = search->solver->multiplier[k][i];
            const int at_rest = g[i] <= -mpc_constraints[i].margin && multiplier == 0;
            if (at_rest || !mpc_row_applies(i, k, horizon)) {
                continue;
            }
            const mpc_real_t dual =
                mpc_clip(pull(search, k, i, g[i]), 0, mpc_constraints[i].weight);
            const mpc_real_t gap = (dual - multiplier) * search->inverse_rho[i];
            merit->penalty += discount * (dual * (g[i] + mpc_constraints[i].margin) -
                                          (dual - multiplier) * gap / 2);
            merit->residual = mpc_max(merit->residual, mpc_abs(gap) / mpc_constraints[i].accuracy);
            merit->broken |= mpc_constraints[i].hard && g[i] > mpc_constraints[i].tolerance;
        }
        discount *= mpc_discount_after(k);
    }
}

int mpc_penalty_derivatives(const mpc_search_t *search, int stage, mpc_real_t *gradient,
                            mpc_real_t *hessian)
{
    const mpc_request_t *request = search->request;
    mpc_real_t dual[MPC_ROOM(MPC_NC)], rho[MPC_ROOM(MPC_NC)];
    int pulling = 0;
    evaluate(request, search->best, stage, dual);
    MPC_UNROLL_INNER
    for (int i = 0; i < MPC_NC; i++) {
        dual[i] = pull(search, stage, i, dual[i]);
        pulling |= dual[i] > 0;
    }
    if (!pulling) {
        return 0;
    }
    for (int i = 0; i < MPC_NC; i++) {
        const int applies = dual[i] > 0 && mpc_row_applies(i, stage, request->horizon);
        rho[i] = applies && dual[i] < mpc_constraints[i].weight ? search->rho[i] : 0;
        dual[i] = applies ? mpc_min(dual[i], mpc_constraints[i].weight) : 0;
    }
    mpc_model_constraint_derivatives(search->best->x[stage],
                                     mpc_stage_input(search->best, stage, request->horizon),
                                     mpc_request_signals(request, stage),
                                     request->tuning->parameters, dual, rho, gradient, hessian);
    return 1;
}

void mpc_update_multipliers(mpc_search_t *search)
{
    const int horizon = search->request->horizon;
    for (int k = 0; k <= horizon; k++) {
        mpc_real_t g[MPC_ROOM(MPC_NC)];
        evaluate(search->request, search->best, k, g);
        for (int i = 0; i < MPC_NC; i++) {
            const mpc_real_t dual =
                mpc_clip(pull(search, k, i, g[i]), 0, mpc_constraints[i].weight);
            search->solver->multiplier[k][i] = mpc_row_applies(i, k, horizon) ? dual : 0;
        }
    }
}

void mpc_shift_multipliers(mpc_search_t *search)
{
    mpc_solver_t *solver = search->solver;
    const int shift = search->request->shift, stages = search->request->horizon + 1;
    const int left = solver->warm ? search->plan->horizon + 1 - shift : 0;
    const int kept = left < stages ? left : stages;
    const size_t row = sizeof solver->multiplier[0];
    memmove(solver->multiplier, solver->multiplier + shift, (size_t)kept * row);
    memset(solver->multiplier + kept, 0, (size_t)(stages - kept) * row);
}
