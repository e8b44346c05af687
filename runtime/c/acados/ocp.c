#include "ocp.h"

#include "guess.h"
#include "ocp_block.h"

#define NA (MPC_NX + MPC_NV) /* acados' state */
#define BANDS MPC_OCP_BANDS
#define FAR 1e6             /* in scales: stands for a bound that is not there */
#define LARGEST_FACTOR 1e4  /* per scale */
#define LEAST_DISCOUNT 1e-8 /* stages that weigh less would make the QP singular */

static const ocp_nlp_memory *memory_of(const mpc_ocp_t *ocp)
{
    ocp_nlp_memory *memory;
    ocp->nlp_config->get(ocp->nlp_config, ocp->nlp_dims, ocp->nlp_solver->mem, "nlp_mem", &memory);
    return memory;
}

/* What a band's row is multiplied by. It moves the weight from the slack into the row, which halves
 * the interior-point iterations: they start from multipliers near 1. */
static double band_factor(int band)
{
    const int row = mpc_ocp_bands[band].upper;
    const double scale = mpc_constraints[row].scale;
    return mpc_clip(mpc_constraints[row].weight * scale / MPC_COST_SCALE, 1, LARGEST_FACTOR) /
           scale;
}

/* The bands that acados has at a stage are those from `first` to before `end`. */
typedef struct {
    int first, end;
} span_t;

static span_t bands_at(int stage, int horizon)
{
    return stage < horizon ? (span_t){0, MPC_OCP_PATH_BANDS} : (span_t){MPC_OCP_INPUT_BANDS, BANDS};
}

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

/* A stage's variables are its inputs, states, lower slacks and upper slacks. */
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

static void get_iterate(const mpc_ocp_t *ocp, const mpc_request_t *request, mpc_iterate_t *iterate)
{
    for (int k = 0; k <= request->horizon; k++) {
        const double *previous = k ? iterate->u[k - 1] : request->applied;
        const double *value = ocp->nlp_out->ux[k].pa;
        for (int i = 0; i < MPC_NU && k < request->horizon; i++) {
            iterate->u[k][i] =
                mpc_admit_input(request->bounds, *value++ * mpc_inputs[i].scale, previous[i], i);
        }
        for (int i = 0; i < MPC_NX; i++) {
            iterate->x[k][i] = k ? *value++ / mpc_readings[i].inverse_scale : request->x[i];
        }
    }
}

/* A stage's multipliers are those of its lower limits, then of its upper ones, bands last. */
static void get_multipliers(const mpc_ocp_t *ocp, int horizon, mpc_multipliers_t *multipliers)
{
    for (int k = 0; k < horizon; k++) {
        for (int i = 0; i < MPC_NX; i++) {
            multipliers->costate[k][i] = ocp->nlp_out->pi[k].pa[i] * MPC_COST_SCALE;
        }
    }
    multipliers->priced = 1;
    double discount = 1;
    for (int k = 0; k <= horizon; k++) {
        const span_t span = bands_at(k, horizon);
        const int others = (k < horizon ? MPC_NU + MPC_OCP_RATES : 0) + (k == 0 ? NA : 0);
        const double *below = ocp->nlp_out->lam[k].pa + others;
        const double *above = below + others + span.end - span.first;
        memset(multipliers->force[k], 0, sizeof multipliers->force[k]);
        for (int i = span.first; i < span.end; i++) {
            const int upper = mpc_ocp_bands[i].upper, lower = mpc_ocp_bands[i].lower;
            /* The two ends of an equality both press, and only their difference means anything. */
            const double net = *above++ - *below++;
            if (mpc_ocp_row_applies(upper, k, horizon)) {
                const double force = net * band_factor(i) * MPC_COST_SCALE / discount;
                multipliers->force[k][upper] = mpc_max(force, 0);
                if (lower >= 0) {
                    multipliers->force[k][lower] = mpc_max(-force, 0);
                }
            }
        }
        discount = mpc_max(discount * MPC_DISCOUNT, LEAST_DISCOUNT);
    }
}

/* The QP's objective at its solution, without the slacks. Its Hessian is a lower triangle. */
static double forecast_change(const mpc_ocp_t *ocp, int horizon)
{
    const ocp_nlp_memory *memory = memory_of(ocp);
    double change = 0;
    for (int k = 0; k <= horizon; k++) {
        const struct blasfeo_dmat *hessian = &memory->qp_in->RSQrq[k];
        const double *gradient = memory->qp_in->rqz[k].pa, *step = memory->qp_out->ux[k].pa;
        for (int i = 0; i < (k < horizon ? MPC_NU + NA : NA); i++) {
            double slope = gradient[i] + BLASFEO_DMATEL(hessian, i, i) * step[i] / 2;
            for (int j = 0; j < i; j++) {
                slope += BLASFEO_DMATEL(hessian, i, j) * step[j];
            }
            change += slope * step[i];
        }
    }
    return change * MPC_COST_SCALE;
}

static double forecast_violation(const mpc_ocp_t *ocp, int horizon)
{
    double violation = 0;
    for (int k = 0; k <= horizon; k++) {
        const span_t span = bands_at(k, horizon);
        const double *slack = ocp->nlp_out->ux[k].pa + (k < horizon ? MPC_NU : 0) + NA;
        for (int i = span.first; i < span.end; i++, slack++) {
            const int row = mpc_ocp_bands[i].upper;
            if (mpc_constraints[row].hard && mpc_ocp_row_applies(row, k, horizon)) {
                violation += mpc_max(slack[0], slack[span.end - span.first]) /
                             (band_factor(i) * mpc_constraints[row].scale);
            }
        }
    }
    return violation;
}

static void insist(mpc_ocp_t *ocp, int horizon, double insistence)
{
    for (int k = 0; k <= horizon; k++) {
        set_bands(ocp, k, horizon, insistence);
    }
}

static int is_finite(const mpc_ocp_t *ocp, int horizon)
{
    const ocp_nlp_out *out = ocp->nlp_out;
    int finite = 1;
    for (int k = 0; k <= horizon; k++) {
        finite &= mpc_all_finite(out->ux[k].pa, out->ux[k].m) &&
                  mpc_all_finite(out->lam[k].pa, out->lam[k].m) &&
                  (k == horizon || mpc_all_finite(out->pi[k].pa, NA));
    }
    return finite;
}

/* An interior-point method stalls unless its barrier starts well above the violations. */
static double first_barrier(const mpc_iterate_t *iterate, int horizon, double least)
{
    double barrier = least;
    for (int i = 0; i < BANDS; i++) {
        const int upper = mpc_ocp_bands[i].upper, lower = mpc_ocp_bands[i].lower;
        const double factor = 10 * band_factor(i);
        for (int k = 0; k <= horizon; k++) {
            if (mpc_ocp_row_applies(upper, k, horizon)) {
                const double *g = iterate->g[k];
                barrier = mpc_max(barrier, factor * mpc_max(g[upper], lower < 0 ? 0 : g[lower]));
            }
        }
    }
    return barrier;
}

static void set_qp_options(mpc_ocp_t *ocp, double tolerance, double barrier)
{
    ocp_nlp_solver_opts_set(ocp->nlp_config, ocp->nlp_opts, "qp_mu0", &barrier);
    double stationarity = sqrt(tolerance), feasibility = 1e-4;
    ocp_nlp_solver_opts_set(ocp->nlp_config, ocp->nlp_opts, "qp_tol_stat", &stationarity);
    ocp_nlp_solver_opts_set(ocp->nlp_config, ocp->nlp_opts, "qp_tol_eq", &feasibility);
    ocp_nlp_solver_opts_set(ocp->nlp_config, ocp->nlp_opts, "qp_tol_ineq", &feasibility);
    ocp_nlp_solver_opts_set(ocp->nlp_config, ocp->nlp_opts, "qp_tol_comp", &tolerance);
}

mpc_ocp_outcome_t mpc_ocp_step(void *handle, const mpc_request_t *request,
                               const mpc_ocp_options_t *options, const mpc_iterate_t *from,
                               mpc_iterate_t *to, mpc_multipliers_t *multipliers)
{
    mpc_ocp_t *ocp = handle;
    if (mpc_ocp_place(ocp, request->horizon)) {
        set_stages(ocp, request->horizon);
    }
    set_input_bounds(ocp, request);
    set_parameters(ocp, request, options->damping, from, multipliers);
    const double barrier = first_barrier(from, request->horizon, options->barrier);
    set_iterate(ocp, request, from, 2 * barrier); /* slacks that cover every violation */
    set_qp_options(ocp, options->tolerance, barrier * multipliers->insistence);
    if (multipliers->insistence > 1) {
        insist(ocp, request->horizon, multipliers->insistence);
        (void)mpc_ocp_acados_solve(ocp);
        insist(ocp, request->horizon, 1);
    } else {
        (void)mpc_ocp_acados_solve(ocp);
    }

    /* A QP that stopped early may still give a good direction: the line search decides. */
    const ocp_qp_hpipm_memory *qp = memory_of(ocp)->qp_solver_mem->solver_memory;
    const double forecast = from->cost + forecast_change(ocp, request->horizon);
    const int finite = mpc_is_finite(forecast) && is_finite(ocp, request->horizon);
    const mpc_ocp_outcome_t outcome = {
        .forecast = finite ? forecast : MPC_INFINITY,
        .violation = forecast_violation(ocp, request->horizon),
        .exact = finite && qp->status == 0,
    };
    if (finite) {
        get_iterate(ocp, request, to);
        get_multipliers(ocp, request->horizon, multipliers);
    }
    if (!outcome.exact) {
        mpc_ocp_wipe(ocp);
    }
    return outcome;
}
