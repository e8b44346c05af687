#include "ocp_pose.h"

#include "guess.h"

#define FAR 1e6 /* in scales: stands for a bound that is not there */

static void set_bands(mpc_ocp_t *ocp, int stage, int horizon, double insistence)
{
    double low[MPC_ROOM(BANDS)], high[MPC_ROOM(BANDS)];
    double low_weight[MPC_ROOM(BANDS)], high_weight[MPC_ROOM(BANDS)];
    const span_t span = bands_at(stage, horizon);
    if (span.first == span.end) {
        return;
    }
    for (int i = span.first; i < span.end; i++) {
        const int upper = mpc_ocp_bands[i].upper, lower = mpc_ocp_bands[i].lower;
        const double factor = band_factor(i);
        low[i] = -1;
        high[i] = low_weight[i] = high_weight[i] = 1;
        if (mpc_ocp_row_applies(upper, stage, horizon)) {
            high[i] = -factor * mpc_ocp_margin(upper);
            high_weight[i] = mpc_ocp_weight(upper, insistence) / factor / MPC_COST_SCALE;
            low[i] = -MPC_OCP_FAR;
            if (lower >= 0) {
                low[i] = factor * (mpc_ocp_bands[i].total + mpc_ocp_margin(lower));
                low_weight[i] = high_weight[i];
            }
        }
    }
    mpc_ocp_set_bound(ocp, stage, "lh", low + span.first);
    mpc_ocp_set_bound(ocp, stage, "uh", high + span.first);
    ocp_nlp_cost_model_set(ocp->nlp_config, ocp->nlp_dims, ocp->nlp_in, stage, "zl",
                           low_weight + span.first);
    ocp_nlp_cost_model_set(ocp->nlp_config, ocp->nlp_dims, ocp->nlp_in, stage, "zu",
                           high_weight + span.first);
}

/* The first stage's rate bounds are in its bounds, so that they can give way. */
static void set_rate_bounds(mpc_ocp_t *ocp, int stage)
{
    double low[MPC_NU], high[MPC_NU];
    int row = 0;
    for (int i = 0; i < MPC_NU; i++) {
        const double down = mpc_max(mpc_inputs[i].rate_low / mpc_inputs[i].scale, -FAR);
        const double up = mpc_min(mpc_inputs[i].rate_high / mpc_inputs[i].scale, FAR);
        if (mpc_ocp_is_rated[i]) {
            low[row] = stage ? down : -FAR;
            high[row++] = stage ? up : FAR;
        }
    }
    mpc_ocp_set_bound(ocp, stage, "lg", low);
    mpc_ocp_set_bound(ocp, stage, "ug", high);
}

/* What a new solver lacks, and no request changes. */
static void set_stages(mpc_ocp_t *ocp, int horizon)
{
    double discount = 1;
    for (int k = 0; k <= horizon; k++) {
        ocp_nlp_cost_model_set(ocp->nlp_config, ocp->nlp_dims, ocp->nlp_in, k, "scaling",
                               &discount);
        discount = mpc_max(discount * MPC_DISCOUNT, LEAST_DISCOUNT);
        set_bands(ocp, k, horizon, 1);
        if (MPC_OCP_RATES > 0 && k < horizon) {
            set_rate_bounds(ocp, k);
        }
    }
    int given = 1; /* by set_terminal_cost */
    ocp_nlp_solver_opts_set_at_stage(ocp->nlp_config, ocp->nlp_opts, horizon,
                                     "cost_numerical_hessian", &given);
}

static void set_input_bounds(mpc_ocp_t *ocp, const mpc_request_t *request)
{
    double low[2][MPC_NU], high[2][MPC_NU]; /* of the first stage, and of the others */
    for (int i = 0; i < MPC_NU; i++) {
        const double scale = mpc_inputs[i].scale;
        const double middle = mpc_clip_to(request->bounds, mpc_inputs[i].initial, i);
        const double lowest = middle - FAR * scale, highest = middle + FAR * scale;
        low[0][i] = mpc_admit_input(request->bounds, lowest, request->applied[i], i) / scale;
        high[0][i] = mpc_admit_input(request->bounds, highest, request->applied[i], i) / scale;
        low[1][i] = mpc_clip_to(request->bounds, lowest, i) / scale;
        high[1][i] = mpc_clip_to(request->bounds, highest, i) / scale;
    }
    for (int k = 0; k < request->horizon; k++) {
        mpc_ocp_set_bound(ocp, k, "lbu", low[k > 0]);
        mpc_ocp_set_bound(ocp, k, "ubu", high[k > 0]);
    }
}

/* Gives acados the last stage's Hessian, and returns the slope that belongs in its parameters. */
static void set_terminal_cost(mpc_ocp_t *ocp, const mpc_request_t *request, double damping,
                              const mpc_iterate_t *iterate, const double *force, double *slope)
{
    const int horizon = request->horizon;
    const double *x = iterate->x[horizon], *s = mpc_request_signals(request, horizon);
    const double *p = request->tuning->parameters, no_stiffness[MPC_ROOM(MPC_NC)] = {0};
    double cost[MPC_NX * MPC_NX], bending[MPC_NZ * MPC_NZ], unused[MPC_NZ], hessian[NA * NA] = {0};
    mpc_model_terminal_derivatives(x, s, p, slope, cost);
    mpc_model_constraint_derivatives(x, iterate->u[horizon - 1], s, p, force, no_stiffness, unused,
                                     bending);
    for (int i = 0; i < MPC_NX; i++) {
        for (int j = 0; j <= i; j++) {
            const double unit =
                MPC_COST_SCALE * mpc_readings[i].inverse_scale * mpc_readings[j].inverse_scale;
            hessian[i * NA + j] = hessian[j * NA + i] =
                (cost[i * MPC_NX + j] + bending[i * MPC_NZ + j]) / unit;
        }
    }
    for (int i = 0; i < NA; i++) {
        hessian[i * NA + i] += damping;
    }
    ocp_nlp_cost_model_set(ocp->nlp_config, ocp->nlp_dims, ocp->nlp_in, horizon,
                           "ext_cost_num_hess", hessian);
}

static void set_parameters(mpc_ocp_t *ocp, const mpc_request_t *request, double damping,
                           const mpc_iterate_t *iterate, const mpc_multipliers_t *multipliers)
{
    double p[MPC_OCP_P_COUNT], factors[MPC_ROOM(BANDS)];
    for (int i = 0; i < MPC_OCP_P_RATE_WEIGHT - MPC_OCP_P_TUNING; i++) {
        p[MPC_OCP_P_TUNING + i] = request->tuning->parameters[i];
    }
    for (int i = 0; i < MPC_NV; i++) {
        p[MPC_OCP_P_RATE_WEIGHT + i] = request->tuning->rate_weight[i];
    }
    for (int i = 0; i < BANDS; i++) {
        factors[i] = band_factor(i);
    }
    p[MPC_OCP_P_DAMPING] = damping;
    set_terminal_cost(ocp, request, damping, iterate, multipliers->force[request->horizon],
                      p + MPC_OCP_P_SLOPE);
    double discount = 1;
    for (int k = 0; k <= request->horizon; k++) {
        for (int i = 0; i < MPC_OCP_P_SLOPE - MPC_OCP_P_COSTATE && k < request->horizon; i++) {
            p[MPC_OCP_P_COSTATE + i] = multipliers->costate[k][i] / discount;
        }
        discount = mpc_max(discount * MPC_DISCOUNT, LEAST_DISCOUNT);
        for (int i = 0; i < MPC_NG; i++) {
            p[MPC_OCP_P_SIGNALS + i] = mpc_request_signals(request, k)[i];
        }
        for (int i = 0; i < BANDS; i++) {
            const int row = mpc_ocp_bands[i].upper, lower = mpc_ocp_bands[i].lower;
            p[MPC_OCP_P_FACTOR + i] =
                mpc_ocp_row_applies(row, k, request->horizon) ? factors[i] : 0;
            p[MPC_OCP_P_FORCE + i] =
                multipliers->force[k][row] - (lower < 0 ? 0 : multipliers->force[k][lower]);
        }
        mpc_ocp_acados_update_params(ocp, k, p, MPC_OCP_P_COUNT);
    }
}

static void set_iterate(mpc_ocp_t *ocp, const mpc_request_t *request, const mpc_iterate_t *iterate,
                        double slack)
{
    for (int k = 0; k <= request->horizon; k++) {
        const double *previous = k ? iterate->u[k - 1] : request->applied;
        double *value = ocp->nlp_out->ux[k].pa;
        for (int i = 0; i < MPC_NU && k < request->horizon; i++) {
            *value++ = iterate->u[k][i] / mpc_inputs[i].scale;
        }
        for (int i = 0; i < MPC_NX; i++) {
            *value++ = iterate->x[k][i] * mpc_readings[i].inverse_scale;
        }
        for (int i = 0; i < MPC_NV; i++) {
            *value++ = previous[i] / mpc_inputs[i].scale;
        }
        const span_t span = bands_at(k, request->horizon);
        for (int i = 0; i < 2 * (span.end - span.first); i++) {
            *value++ = slack;
        }
    }
    mpc_ocp_set_bound(ocp, 0, "lbx", ocp->nlp_out->ux[0].pa + MPC_NU);
    mpc_ocp_set_bound(ocp, 0, "ubx", ocp->nlp_out->ux[0].pa + MPC_NU);
}

void mpc_ocp_pose(mpc_ocp_t *ocp, const mpc_request_t *request, double damping,
                  const mpc_iterate_t *iterate, const mpc_multipliers_t *multipliers, double slack)
{
    if (mpc_ocp_place(ocp, request->horizon)) {
        set_stages(ocp, request->horizon);
    }
    set_input_bounds(ocp, request);
    set_parameters(ocp, request, damping, iterate, multipliers);
    set_iterate(ocp, request, iterate, slack);
}

void mpc_ocp_insist(mpc_ocp_t *ocp, int horizon, double insistence)
{
    for (int k = 0; k <= horizon; k++) {
        set_bands(ocp, k, horizon, insistence);
    }
}
