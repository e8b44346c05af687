/* The passes that run the model forwards under a policy. */
#include "feedback.h"
#include "guess.h"
#include "matrices.h"
#include "penalty.h"

/* An input is pinned if less than this share of its step, and of its scale, reaches a bound. */
#define NEAR_BOUND MPC_REAL(0.02)

/* length step + feedback change, where `change` is of the state and the previous input. */
MPC_INLINE mpc_real_t policy(const mpc_solver_t *solver, int stage, int input, mpc_real_t length,
                             const mpc_real_t change[MPC_NA])
{
    mpc_real_t sum = length * solver->step[stage][input];
    MPC_UNROLL_INNER
    for (int j = 0; j < MPC_NA; j++) {
        sum += solver->feedback[stage][input][j] * change[j];
    }
    return sum;
}

MPC_INLINE void follow(const mpc_solver_t *solver, int stage, const mpc_real_t *nominal_u,
                       mpc_real_t length, const mpc_real_t change[MPC_NA], mpc_real_t *restrict u)
{
    MPC_UNROLL
    for (int i = 0; i < MPC_NU; i++) {
        u[i] = mpc_clip_input(nominal_u[i] + policy(solver, stage, i, length, change), i);
    }
}

MPC_INLINE void difference(const mpc_real_t *x, const mpc_real_t *nominal_x,
                           const mpc_real_t *previous, const mpc_real_t *nominal_previous,
                           mpc_real_t change[MPC_NA])
{
    MPC_UNROLL_INNER
    for (int j = 0; j < MPC_NA; j++) {
        change[j] =
            j < MPC_NX ? x[j] - nominal_x[j] : previous[j - MPC_NX] - nominal_previous[j - MPC_NX];
    }
}

MPC_INLINE mpc_real_t rate_cost(const mpc_tuning_t *tuning, const mpc_real_t *u,
                                const mpc_real_t *previous)
{
    mpc_real_t cost = MPC_EMPTY_SUM;
    MPC_UNROLL_INNER
    for (int i = 0; i < MPC_NV; i++) {
        cost += tuning->rate_weight[i] * (u[i] - previous[i]) * (u[i] - previous[i]);
    }
    return cost;
}

/* Completes the merit of `trial`, whose stages cost `cost`. */
static mpc_merit_t conclude(mpc_search_t *search, mpc_real_t cost, mpc_real_t discount)
{
    const mpc_request_t *request = search->request;
    const mpc_real_t *last = search->trial->x[request->horizon];
    mpc_merit_t merit;
    merit.cost = cost + discount * mpc_model_terminal_cost(
                                       last, mpc_request_signals(request, request->horizon),
                                       request->tuning->parameters);
    mpc_weigh_constraints(search, search->trial, &merit);
    /* A state or input that the cost ignores can still overflow. */
    if (!mpc_is_finite(merit.cost + merit.penalty) || !mpc_all_finite(last, MPC_NX) ||
        !mpc_all_finite(search->trial->u[request->horizon - 1], MPC_NU)) {
        merit.cost = MPC_INFINITY;
        merit.penalty = 0;
    }
    return merit;
}

mpc_merit_t mpc_start_pass(mpc_search_t *search, mpc_start_t start, int linearise)
{
    const mpc_request_t *request = search->request;
    mpc_plan_t *plan = search->plan;
    mpc_trajectory_t *trial = search->trial;
    const int planned = start == MPC_START_PLAN ? plan->horizon - request->shift : 0;
    const mpc_real_t *previous = request->applied, *parameters = request->tuning->parameters;
    search->guess_saturated = 0;
    mpc_real_t cost = 0, discount = 1;
    memcpy(trial->x[0], request->x, sizeof trial->x[0]);
    for (int k = 0; k < request->horizon; k++) {
        const int old = k + request->shift;
        if (k < planned && search->solver->warm) {
            mpc_real_t change[MPC_NA];
            difference(trial->x[k], plan->x[old], previous, old ? plan->u[old - 1] : previous,
                       change);
            follow(search->solver, old, plan->u[old], 0, change, trial->u[k]);
        } else if (k < planned || start == MPC_START_HOLD) {
            for (int i = 0; i < MPC_NU; i++) {
                trial->u[k][i] = mpc_clip_input(k < planned ? plan->u[old][i] : previous[i], i);
            }
        } else if (start >= MPC_START_GENTLE) {
            mpc_guess_gently(request, (int)start - MPC_START_GENTLE, trial->x[k], trial->u[k]);
        } else {
            search->guess_saturated |=
                !mpc_guess_input(request, trial->x[k], previous, trial->u[k]);
        }
        if (k == 0 && plan->horizon == 0) {
            mpc_guess_nudge(trial->u[0]);
        }
        const mpc_real_t *signals = mpc_request_signals(request, k);
        const mpc_real_t stage =
            linearise
                ? mpc_model_linearise(trial->x[k], trial->u[k], signals, parameters,
                                      trial->x[k + 1], plan->jacobian[k])
                : mpc_model_step(trial->x[k], trial->u[k], signals, parameters, trial->x[k + 1]);
        cost += discount * (stage + rate_cost(request->tuning, trial->u[k], previous));
        discount *= mpc_discount_after(k);
        previous = trial->u[k];
    }
    search->work += (linearise ? 3 : 1) * request->horizon;
    return conclude(search, cost, discount);
}

mpc_merit_t mpc_forward_pass(mpc_search_t *search, mpc_real_t length)
{
    const mpc_request_t *request = search->request;
    const mpc_trajectory_t *best = search->best;
    mpc_trajectory_t *trial = search->trial;
    const mpc_real_t *previous = request->applied, *nominal_previous = previous;
    mpc_real_t cost = 0, discount = 1;
    memcpy(trial->x[0], request->x, sizeof trial->x[0]);
    for (int k = 0; k < request->horizon; k++) {
        mpc_real_t change[MPC_NA];
        difference(trial->x[k], best->x[k], previous, nominal_previous, change);
        follow(search->solver, k, best->u[k], length, change, trial->u[k]);
        const mpc_real_t stage =
            mpc_model_step(trial->x[k], trial->u[k], mpc_request_signals(request, k),
                           request->tuning->parameters, trial->x[k + 1]);
        cost += discount * (stage + rate_cost(request->tuning, trial->u[k], previous));
        discount *= mpc_discount_after(k);
        previous = trial->u[k];
        nominal_previous = best->u[k];
    }
    search->work += request->horizon;
    return conclude(search, cost, discount);
}

/* Moves `change` one stage on, to first order, under the change du of the input. */
MPC_INLINE void propagate(const mpc_real_t *jacobian, const mpc_real_t *du,
                          mpc_real_t change[MPC_NA])
{
    mpc_real_t dz[MPC_NZ];
    MPC_UNROLL_INNER
    for (int j = 0; j < MPC_NZ; j++) {
        dz[j] = j < MPC_NX ? change[j] : du[j - MPC_NX];
    }
    MPC_UNROLL
    for (int i = 0; i < MPC_NA; i++) {
        change[i] = MPC_EMPTY_SUM;
        MPC_UNROLL
        for (int j = 0; j < MPC_NZ; j++) {
            if (mpc_jacobian_has(i, j)) {
                change[i] += mpc_jacobian_entry(jacobian, i, j) * dz[j];
            }
        }
    }
}

mpc_merit_t mpc_linear_pass(mpc_search_t *search)
{
    const mpc_trajectory_t *best = search->best;
    mpc_trajectory_t *trial = search->trial;
    mpc_real_t change[MPC_NA] = {0};
    memcpy(trial->x[0], best->x[0], sizeof trial->x[0]);
    for (int k = 0; k < search->request->horizon; k++) {
        mpc_real_t du[MPC_NU];
        follow(search->solver, k, best->u[k], 1, change, trial->u[k]);
        for (int i = 0; i < MPC_NU; i++) {
            du[i] = trial->u[k][i] - best->u[k][i];
        }
        propagate(search->plan->jacobian[k], du, change);
        MPC_UNROLL_INNER
        for (int i = 0; i < MPC_NX; i++) {
            trial->x[k + 1][i] = best->x[k + 1][i] + change[i];
        }
    }
    return conclude(search, 0, 0);
}

int mpc_pin_inputs(mpc_search_t *search)
{
    mpc_solver_t *solver = search->solver;
    mpc_real_t change[MPC_NA] = {0};
    int found = 0;
    for (int k = 0; k < search->request->horizon; k++) {
        mpc_real_t du[MPC_NU];
        for (int i = 0; i < MPC_NU; i++) {
            du[i] = policy(solver, k, i, 1, change);
            const mpc_real_t bound = du[i] > 0 ? mpc_inputs[i].high : mpc_inputs[i].low;
            const mpc_real_t room = mpc_abs(bound - search->best->u[k][i]);
            if (room < NEAR_BOUND * mpc_min(mpc_abs(du[i]), mpc_inputs[i].scale)) {
                solver->pinned[k] |= 1u << i;
                found = 1;
            }
        }
        propagate(search->plan->jacobian[k], du, change);
    }
    search->work += search->request->horizon;
    return found;
}
