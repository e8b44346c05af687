/* The backward pass: a Riccati recursion over the state and, with a rate cost, the previous input.
 *
 * Each stage's value is in that stage's own money, so a discount multiplies it once per stage.
 */
#include "box_qp.h"
#include "penalty.h"

/* The cost to go, to second order. */
typedef struct {
    mpc_real_t gradient[MPC_NA];
    mpc_real_t hessian[MPC_NA * MPC_NA];
} value_t;

/* A stage's cost plus the cost to go, in z; only the Hessian's lower triangle is used. */
typedef struct {
    mpc_real_t gradient[MPC_NZ];
    mpc_real_t hessian[MPC_NZ][MPC_NZ];
} quadratic_t;

static void add_penalty(const mpc_search_t *search, int stage, quadratic_t *sum)
{
    quadratic_t penalty;
    if (MPC_NC > 0 &&
        mpc_penalty_derivatives(search, stage, penalty.gradient, (mpc_real_t *)penalty.hessian)) {
        for (int i = 0; i < MPC_NZ; i++) {
            sum->gradient[i] += penalty.gradient[i];
            for (int j = 0; j <= i; j++) {
                sum->hessian[i][j] += penalty.hessian[i][j];
            }
        }
    }
}

static void terminal_value(const mpc_search_t *search, quadratic_t *scratch, value_t *value)
{
    const mpc_request_t *request = search->request;
    const int horizon = request->horizon;
    memset(scratch, 0, sizeof *scratch);
    mpc_model_terminal_derivatives(search->best->x[horizon], mpc_request_signals(request, horizon),
                                   request->tuning->parameters, scratch->gradient, value->hessian);
    for (int i = 0; i < MPC_NX; i++) {
        for (int j = 0; j <= i; j++) {
            scratch->hessian[i][j] = value->hessian[i * MPC_NX + j];
        }
    }
    add_penalty(search, horizon, scratch);
    memset(value, 0, sizeof *value);
    for (int i = 0; i < MPC_NX; i++) {
        value->gradient[i] = scratch->gradient[i];
        for (int j = 0; j <= i; j++) {
            value->hessian[i * MPC_NA + j] = scratch->hessian[i][j];
            value->hessian[j * MPC_NA + i] = scratch->hessian[i][j];
        }
    }
}

MPC_INLINE void add_cost_to_go(mpc_real_t discount, const mpc_real_t *restrict jacobian,
                               value_t *restrict value, quadratic_t *restrict sum)
{
    if (MPC_DISCOUNT != 1) {
        for (int i = 0; i < MPC_NA; i++) {
            value->gradient[i] *= discount;
        }
        for (int i = 0; i < MPC_NA * MPC_NA; i++) {
            value->hessian[i] *= discount;
        }
    }
    MPC_UNROLL
    for (int j = 0; j < MPC_NZ; j++) {
        MPC_UNROLL
        for (int i = 0; i < MPC_NA; i++) {
            if (mpc_jacobian_has(i, j)) {
                sum->gradient[j] += mpc_jacobian_entry(jacobian, i, j) * value->gradient[i];
            }
        }
    }
    mpc_add_congruence(jacobian, value->hessian, MPC_NA, sum->hessian);
}

/* The rate cost w (u - previous)^2, as its second derivative 2w and its slope in u. */
typedef struct {
    mpc_real_t curvature[MPC_NU], slope[MPC_NU];
} rate_t;

MPC_INLINE int is_on_bound(mpc_real_t room, int input)
{
    return mpc_abs(room) <= MPC_REAL(1e-4) * mpc_inputs[input].scale;
}

MPC_INLINE void pose_inputs(const mpc_search_t *search, int stage, const quadratic_t *sum,
                            rate_t *rate, mpc_box_qp_t *qp)
{
    const mpc_real_t *u = search->best->u[stage];
    const mpc_real_t *previous = stage ? search->best->u[stage - 1] : search->request->applied;
    MPC_UNROLL
    for (int i = 0; i < MPC_NU; i++) {
        const mpc_real_t unit = MPC_COST_SCALE / mpc_inputs[i].scale / mpc_inputs[i].scale;
        rate->curvature[i] = MPC_NV ? 2 * search->request->tuning->rate_weight[i] : 0;
        rate->slope[i] = rate->curvature[i] * (u[i] - previous[i]);
        MPC_UNROLL
        for (int j = 0; j <= i; j++) {
            qp->hessian[i][j] = sum->hessian[MPC_NX + i][MPC_NX + j];
            qp->hessian[j][i] = qp->hessian[i][j];
        }
        qp->hessian[i][i] += rate->curvature[i] + search->regularisation * unit;
        qp->gradient[i] = sum->gradient[MPC_NX + i] + rate->slope[i];
        qp->low[i] = mpc_inputs[i].low - u[i];
        qp->high[i] = mpc_inputs[i].high - u[i];
        if (search->careful) {
            const uint32_t pinned = search->solver->pinned[stage] >> i & 1u;
            qp->low[i] = pinned || is_on_bound(qp->low[i], i) ? 0 : -MPC_INFINITY;
            qp->high[i] = pinned || is_on_bound(qp->high[i], i) ? 0 : MPC_INFINITY;
        }
    }
}

/* The second derivative in input m and element j of (x, previous input). */
MPC_INLINE mpc_real_t coupling(const quadratic_t *sum, const rate_t *rate, int m, int j)
{
    return j < MPC_NX ? sum->hessian[MPC_NX + m][j] : j - MPC_NX == m ? -rate->curvature[m] : 0;
}

/* With C the coupling: K = -Quu^-1 C, P = Qxx + C'K and p = qx + C' step. */
MPC_INLINE void eliminate_inputs(const quadratic_t *restrict sum, const rate_t *rate,
                                 const mpc_factor_t *factor, const mpc_real_t *step,
                                 mpc_real_t feedback[restrict MPC_NU][MPC_NA],
                                 value_t *restrict value)
{
    MPC_UNROLL
    for (int j = 0; j < MPC_NA; j++) {
        mpc_real_t column[MPC_NU];
        mpc_real_t slope = j < MPC_NX ? sum->gradient[j] : -rate->slope[j - MPC_NX];
        MPC_UNROLL_INNER
        for (int m = 0; m < MPC_NU; m++) {
            column[m] = -coupling(sum, rate, m, j);
            slope -= column[m] * step[m];
        }
        value->gradient[j] = slope;
        mpc_substitute(factor, column);
        MPC_UNROLL_INNER
        for (int m = 0; m < MPC_NU; m++) {
            feedback[m][j] = column[m];
        }
        MPC_UNROLL
        for (int i = j; i < MPC_NA; i++) {
            mpc_real_t entry = i < MPC_NX ? sum->hessian[i][j]
                               : i == j   ? rate->curvature[i - MPC_NX]
                                          : MPC_EMPTY_SUM;
            MPC_UNROLL_INNER
            for (int m = 0; m < MPC_NU; m++) {
                entry += coupling(sum, rate, m, i) * column[m];
            }
            value->hessian[i * MPC_NA + j] = entry;
            value->hessian[j * MPC_NA + i] = entry;
        }
    }
}

int mpc_backward_pass(mpc_search_t *search, mpc_forecast_t *forecast)
{
    const mpc_request_t *request = search->request;
    const mpc_real_t *parameters = request->tuning->parameters;
    mpc_real_t slope = 0, curvature = 0;
    quadratic_t sum;
    value_t value;
    terminal_value(search, &sum, &value);
    search->has_policy = 0;
    search->work += (search->linearised ? 1 : 3) * request->horizon;

    for (int k = request->horizon - 1; k >= 0; k--) {
        const mpc_real_t *x = search->best->x[k], *u = search->best->u[k];
        const mpc_real_t *signals = mpc_request_signals(request, k);
        mpc_real_t *jacobian = search->plan->jacobian[k];
        if (!search->linearised && MPC_NJ > 0) {
            mpc_real_t next[MPC_NX];
            mpc_model_linearise(x, u, signals, parameters, next, jacobian);
        }
        mpc_model_stage_derivatives(x, u, signals, parameters, sum.gradient,
                                    (mpc_real_t *)sum.hessian);
        add_penalty(search, k, &sum);
        add_cost_to_go(mpc_discount_after(k), jacobian, &value, &sum);

        rate_t rate;
        mpc_box_qp_t qp;
        mpc_factor_t factor;
        mpc_real_t step[MPC_NU];
        pose_inputs(search, k, &sum, &rate, &qp);
        if (!mpc_solve_box_qp(&qp, step, &factor)) {
            return 0;
        }
        eliminate_inputs(&sum, &rate, &factor, step, search->solver->feedback[k], &value);

        slope *= mpc_discount_after(k);
        curvature *= mpc_discount_after(k);
        MPC_UNROLL
        for (int i = 0; i < MPC_NU; i++) {
            search->solver->step[k][i] = step[i];
            slope += step[i] * qp.gradient[i];
            MPC_UNROLL_INNER
            for (int j = 0; j < MPC_NU; j++) {
                curvature += step[i] * qp.hessian[i][j] * step[j];
            }
        }
    }
    search->linearised = 1;
    forecast->slope = slope;
    forecast->curvature = curvature / 2;
    search->has_policy = mpc_is_finite(slope + curvature);
    return search->has_policy;
}
