#include "interior.h"

#if MPC_HAS_INTERIOR

#include "penalty.h"
#include "policy_step.h"

#define MAX_ROUNDS 40
#define FIRST_MU MPC_REAL(1.0)    /* in costs */
#define FIRST_SLACK MPC_REAL(0.5) /* the least, in scales */
#define STIFFEST MPC_REAL(1e4)    /* a row's curvature, in its duals per scale */
#define SOFTEST MPC_REAL(20.0)
#define TO_BOUNDARY MPC_REAL(0.99) /* the most that a step takes of a slack or a dual */
#define LAST_GAP MPC_REAL(2e-6)    /* as a share of the cost */
#define FAIR_GAP MPC_REAL(5e-4)    /* these two will do where the rounds run out */
#define FAIR_MISFIT MPC_REAL(1e-3)
#define LAST_STRIDE MPC_REAL(1e-3) /* in scales */
#define LAST_MISFIT MPC_REAL(2e-4) /* in scales */

/* A stage's limits are its rows, then each input's upper bound, lower bound, and the same of its
 * rate. */
MPC_INLINE int limit_of(int side, int input)
{
    return MPC_NC + side * MPC_NU + input;
}

MPC_INLINE int exists(mpc_real_t g)
{
    return g > MPC_REAL(-1e30);
}

static mpc_real_t scale_of(int limit)
{
    return limit < MPC_NC ? mpc_constraints[limit].scale
                          : mpc_inputs[(limit - MPC_NC) % MPC_NU].scale;
}

/* How a stage's limits change with dz, and the change of the previous input. */
static void change_limits(const mpc_search_t *search, int stage, const mpc_real_t *dz,
                          const mpc_real_t *previous, mpc_real_t *change)
{
    const mpc_request_t *request = search->request;
    if (MPC_NC > 0) {
        mpc_model_constraint_changes(
            search->trial->x[stage], mpc_stage_input(search->trial, stage, request->horizon),
            mpc_request_signals(request, stage), request->tuning->parameters, dz, change);
    }
    for (int i = 0; i < MPC_NU; i++) {
        for (int side = 0; side < MPC_SIDES; side++) {
            const mpc_real_t moved = dz[MPC_NX + i] - (side < 2 ? 0 : previous[i]);
            change[limit_of(side, i)] = side % 2 ? -moved : moved;
        }
    }
}

/* trial - best at a stage: z, then the previous input. */
static void find_offset(const mpc_search_t *search, int stage, mpc_real_t offset[MPC_NZ + MPC_NU])
{
    const mpc_trajectory_t *best = search->best, *trial = search->trial;
    const int last = stage == search->request->horizon;
    for (int i = 0; i < MPC_NX; i++) {
        offset[i] = trial->x[stage][i] - best->x[stage][i];
    }
    for (int i = 0; i < MPC_NU; i++) {
        offset[MPC_NX + i] = last ? 0 : trial->u[stage][i] - best->u[stage][i];
        offset[MPC_NZ + i] = stage ? trial->u[stage - 1][i] - best->u[stage - 1][i] : 0;
    }
}

/* The limits at `trial`; minus infinity for those that the stage does not have. */
static void find_limits(const mpc_search_t *search, int stage, const mpc_real_t *previous,
                        mpc_real_t g[MPC_LIMITS])
{
    const mpc_request_t *request = search->request;
    const mpc_bounds_t *bounds = request->bounds;
    const mpc_real_t *u = mpc_stage_input(search->trial, stage, request->horizon);
    mpc_evaluate_rows(request, search->trial, stage, g);
    for (int i = 0; i < MPC_NC; i++) {
        const int applies = mpc_row_applies(i, stage, request->horizon);
        g[i] = applies ? g[i] + mpc_row_margin(i) : -MPC_INFINITY;
    }
    for (int i = 0; i < MPC_NU; i++) {
        /* The first input's rate bounds are plain bounds, and give way to the others. */
        const mpc_real_t values[4] = {
            u[i] - (stage ? bounds->high[i] : mpc_highest_input(bounds, request->applied[i], i)),
            (stage ? bounds->low[i] : mpc_lowest_input(bounds, request->applied[i], i)) - u[i],
            stage ? u[i] - previous[i] - mpc_inputs[i].rate_high : -MPC_INFINITY,
            stage ? mpc_inputs[i].rate_low - (u[i] - previous[i]) : -MPC_INFINITY,
        };
        for (int side = 0; side < MPC_SIDES; side++) {
            g[limit_of(side, i)] = stage < request->horizon ? values[side] : -MPC_INFINITY;
        }
    }
}

/* Newton's equations of one limit. If g changes by dg, its dual changes by stiffness (aim + dg). */
typedef struct {
    mpc_real_t dual, slack, excess, headroom;
    mpc_real_t aimed_slack, aimed_excess; /* if the dual stayed as it is */
    mpc_real_t stiffness, aim;
} mpc_newton_t;

static void pose_limit(const mpc_search_t *search, int stage, int limit, mpc_real_t g,
                       mpc_newton_t *n)
{
    const mpc_interior_t *interior = &search->interior;
    const mpc_real_t scale = scale_of(limit);
    n->dual = interior->dual[stage][limit];
    n->slack = interior->slack[stage][limit];
    n->aimed_slack = interior->mu / n->dual;
    n->excess = n->aimed_excess = 0;
    n->headroom = MPC_INFINITY;
    mpc_real_t give = 0; /* beside a row that is too stiff, rounding loses the cost's curvature */
    if (limit < MPC_NC) {
        give = scale * (scale / (interior->stiffest * (MPC_COST_SCALE / 10 + n->dual * scale)));
        /* Rounding cannot tell a dual from its weight any closer than this. */
        const mpc_real_t closest = MPC_REAL(1e-5) * mpc_constraints[limit].weight;
        n->excess = interior->excess[stage][limit];
        n->headroom = mpc_max(mpc_constraints[limit].weight - n->dual, closest / 10);
        n->aimed_excess = mpc_max(interior->mu, closest * n->excess) / n->headroom;
    }
    n->stiffness = 1 / (n->slack / n->dual + n->excess / n->headroom + give);
    n->aim = g + n->aimed_slack - n->aimed_excess;
}

void mpc_begin_interior(mpc_search_t *search)
{
    mpc_begin_pass(search, MPC_AT_ENTER, MPC_AT_JUDGE_ROUND);
    search->rounds = search->interior.polished = 0;
    const mpc_real_t size = mpc_abs(search->merit.cost) + mpc_abs(search->merit.penalty);
    const mpc_real_t typical = mpc_max(size / (mpc_real_t)search->request->horizon, MPC_COST_SCALE);
    search->interior.mu = FIRST_MU * typical;
    search->interior.stiffest = STIFFEST;
    search->interior.gap = MPC_INFINITY;
}

static void begin_round(mpc_search_t *search)
{
    search->interior.gain = search->interior.misfit = search->interior.unmet = 0;
    mpc_begin_backward(search, MPC_AT_JUDGE_ROUND);
}

void mpc_enter_slice(mpc_search_t *search)
{
    mpc_interior_t *interior = &search->interior;
    const int k = search->stage++, horizon = search->request->horizon;

    mpc_real_t g[MPC_LIMITS];
    memcpy(search->trial->x[k], search->best->x[k], sizeof search->best->x[k]);
    if (k < horizon) {
        memcpy(search->trial->u[k], search->best->u[k], sizeof search->best->u[k]);
    }
    find_limits(search, k, mpc_input_before(search, search->trial, k), g);
    for (int i = 0; i < MPC_LIMITS; i++) {
        const mpc_real_t slack = mpc_max(mpc_abs(g[i]), FIRST_SLACK * scale_of(i));
        interior->dual[k][i] = interior->mu / slack;
        interior->slack[k][i] = slack;
        if (i < MPC_NC && exists(g[i])) {
            const mpc_real_t weight = mpc_constraints[i].weight;
            interior->dual[k][i] = mpc_min(interior->dual[k][i], weight / 2);
            interior->slack[k][i] = interior->mu / interior->dual[k][i];
            interior->excess[k][i] = interior->mu / (weight - interior->dual[k][i]);
        }
    }
    if (k == horizon) {
        interior->mu /= 2;
        begin_round(search);
    }
}

/* The gradient is that under `slope`, but it is the duals that bend the Hessian. */
static void add_rows(const mpc_search_t *search, int stage, const mpc_real_t *dual,
                     const mpc_real_t *slope, const mpc_real_t *curvature, mpc_quadratic_t *sum)
{
    mpc_quadratic_t rows;
    mpc_differentiate_rows(search->request, search->trial, stage, slope, curvature, &rows);
    for (int i = 0; i < MPC_NZ; i++) {
        sum->gradient[i] += rows.gradient[i];
    }
    mpc_differentiate_rows(search->request, search->trial, stage, dual, curvature, &rows);
    for (int i = 0; i < MPC_NZ; i++) {
        for (int j = 0; j <= i; j++) {
            sum->hessian[i][j] += rows.hessian[i][j];
        }
    }
}

/* Moves the cost's gradient from `best` to `trial`. Returns how the cost changes on the way. */
static mpc_real_t move_gradient(const mpc_real_t *offset, int has_input, mpc_stage_work_t *work)
{
    mpc_quadratic_t *sum = &work->sum;
    mpc_real_t change = 0;
    for (int i = 0; i < MPC_NZ; i++) {
        mpc_real_t bend = 0;
        for (int j = 0; j < MPC_NZ; j++) {
            bend += (j <= i ? sum->hessian[i][j] : sum->hessian[j][i]) * offset[j];
        }
        change += (sum->gradient[i] + bend / 2) * offset[i];
        sum->gradient[i] += bend;
    }
    for (int i = 0; i < MPC_NV; i++) {
        if (has_input) {
            const mpc_real_t moved = offset[MPC_NX + i] - offset[MPC_NZ + i];
            change += (work->rate_slope[i] + work->rate_curvature[i] * moved / 2) * moved;
            work->rate_slope[i] += work->rate_curvature[i] * moved;
        }
    }
    return change;
}

void mpc_add_barrier(mpc_search_t *search, int stage, mpc_stage_work_t *work)
{
    const int has_input = stage < search->request->horizon;
    mpc_real_t offset[MPC_NZ + MPC_NU], g[MPC_LIMITS], dual[MPC_LIMITS], slope[MPC_LIMITS],
        curvature[MPC_LIMITS];
    find_offset(search, stage, offset);
    find_limits(search, stage, mpc_input_before(search, search->trial, stage), g);
    search->interior.gain =
        search->interior.gain * mpc_discount_after(stage) - move_gradient(offset, has_input, work);

    for (int i = 0; i < MPC_LIMITS; i++) {
        slope[i] = curvature[i] = dual[i] = 0;
        if (exists(g[i])) {
            mpc_newton_t n;
            if (i < MPC_NC && g[i] < 0) { /* a curved row that is met has the slack that it has */
                mpc_real_t *slack = &search->interior.slack[stage][i];
                const mpc_real_t actual = search->interior.excess[stage][i] - g[i];
                *slack = actual > *slack / 2 ? actual : *slack;
            }
            pose_limit(search, stage, i, g[i], &n);
            slope[i] = n.dual + n.stiffness * n.aim;
            curvature[i] = n.stiffness;
            dual[i] = n.dual;
            const mpc_real_t misfit = mpc_abs(g[i] + n.slack - n.excess);
            search->interior.unmet += misfit > FAIR_MISFIT * scale_of(i) ? n.dual * misfit : 0;
            search->interior.misfit =
                mpc_max(misfit / (scale_of(i) + n.slack + n.excess), search->interior.misfit);
        }
    }
    if (MPC_NC > 0) {
        add_rows(search, stage, dual, slope, curvature, &work->sum);
    }
    for (int i = 0; i < MPC_NU; i++) {
        const int up = limit_of(0, i), down = limit_of(1, i);
        work->sum.gradient[MPC_NX + i] += slope[up] - slope[down];
        work->sum.hessian[MPC_NX + i][MPC_NX + i] += curvature[up] + curvature[down];
        work->sum.hessian[MPC_NX + i][MPC_NX + i] *= 1 + 8 * MPC_EPSILON;
#if MPC_SIDES > 2
        if (has_input) {
            work->rate_slope[i] += slope[limit_of(2, i)] - slope[limit_of(3, i)];
            work->rate_curvature[i] += curvature[limit_of(2, i)] + curvature[limit_of(3, i)];
        }
#endif
    }
}

static void begin_sweep(mpc_search_t *search, mpc_slice_name_t pass)
{
    mpc_begin_pass(search, pass, MPC_AT_JUDGE_ROUND);
    for (int i = 0; i < MPC_NA; i++) {
        search->change[i] = 0;
    }
}

/* After each backward pass. */
void mpc_judge_round_slice(mpc_search_t *search)
{
    mpc_interior_t *interior = &search->interior;
    const int close =
        interior->misfit <= LAST_MISFIT && interior->gap <= LAST_GAP * mpc_cost_size(search);
    interior->polished += close;
    const int solved = close && (interior->stride <= LAST_STRIDE || interior->polished > 3);
    if (!search->found && interior->stiffest > SOFTEST) {
        interior->stiffest /= 10; /* rounding has lost the cost's curvature beside the limits' */
        begin_round(search);
    } else if (!search->found) {
        search->next = MPC_AT_JUDGE_DIRECTION;
    } else if (solved || ++search->rounds > MAX_ROUNDS || !mpc_has_work_left(search)) {
        interior->solved =
            interior->misfit <= FAIR_MISFIT && interior->gap <= FAIR_GAP * mpc_cost_size(search);
        begin_sweep(search, MPC_AT_LEAVE);
    } else {
        search->work += search->request->horizon;
        search->length = 1;
        begin_sweep(search, MPC_AT_MEASURE);
    }
}

/* Newton's step at the stage that is due: dz, and how it changes the limits g. */
static void sweep_stage(mpc_search_t *search, const mpc_real_t *previous, mpc_real_t dz[MPC_NZ],
                        mpc_real_t *g, mpc_real_t *dg)
{
    const int k = search->stage, has_input = k < search->request->horizon;
    memcpy(dz, search->change, MPC_NX * sizeof dz[0]);
    for (int i = 0; i < MPC_NU; i++) {
        dz[MPC_NX + i] = has_input ? mpc_policy_step(search->solver, k, i, 1, search->change) : 0;
    }
    find_limits(search, k, previous, g);
    change_limits(search, k, dz, search->change + MPC_NX, dg);
    if (has_input) {
        mpc_propagate_change(search->plan->jacobian[k], dz + MPC_NX, search->change);
    }
}

/* The full step of the dual, the slack and the excess. */
static void step_limit(const mpc_newton_t *n, mpc_real_t dg, mpc_real_t step[3])
{
    step[0] = n->stiffness * (n->aim + dg);
    step[1] = n->aimed_slack - n->slack - n->slack * (step[0] / n->dual);
    step[2] = n->aimed_excess - n->excess + n->excess * (step[0] / n->headroom);
}

static mpc_real_t shorten(mpc_real_t length, mpc_real_t value, mpc_real_t step)
{
    return -length * step > TO_BOUNDARY * value ? TO_BOUNDARY * value / -step : length;
}

/* Finds the longest step that leaves everything positive. */
void mpc_measure_slice(mpc_search_t *search)
{
    mpc_real_t dz[MPC_NZ], g[MPC_LIMITS], dg[MPC_LIMITS];
    mpc_real_t length = search->length;
    sweep_stage(search, mpc_input_before(search, search->trial, search->stage), dz, g, dg);
    for (int i = 0; i < MPC_LIMITS; i++) {
        if (exists(g[i])) {
            mpc_newton_t n;
            mpc_real_t step[3];
            pose_limit(search, search->stage, i, g[i], &n);
            step_limit(&n, dg[i], step);
            length = shorten(shorten(length, n.dual, step[0]), n.headroom, -step[0]);
            length = shorten(shorten(length, n.slack, step[1]), n.excess, step[2]);
        }
    }
    search->length = length;
    if (search->stage++ == search->request->horizon) {
        search->interior.gap = search->interior.stride = search->interior.pairs = 0;
        begin_sweep(search, MPC_AT_MOVE);
    }
}

void mpc_move_slice(mpc_search_t *search)
{
    mpc_interior_t *interior = &search->interior;
    const int k = search->stage, horizon = search->request->horizon;
    const mpc_real_t length = search->length;
    mpc_real_t dz[MPC_NZ], g[MPC_LIMITS], dg[MPC_LIMITS];
    mpc_real_t previous[MPC_NU] = {0};
    for (int i = 0; i < MPC_NV; i++) { /* as it was before it moved */
        previous[i] =
            mpc_input_before(search, search->trial, k)[i] - length * search->change[MPC_NX + i];
    }
    sweep_stage(search, previous, dz, g, dg);
    for (int i = 0; i < MPC_LIMITS; i++) {
        if (exists(g[i])) {
            mpc_newton_t n;
            mpc_real_t step[3];
            pose_limit(search, k, i, g[i], &n);
            step_limit(&n, dg[i], step);
            const mpc_real_t slack = interior->slack[k][i] = n.slack + length * step[1];
            const mpc_real_t excess = n.excess + length * step[2];
            interior->dual[k][i] = n.dual + length * step[0];
            if (i < MPC_NC) {
                interior->excess[k][i] = excess;
            }

            interior->gap += interior->dual[k][i] * slack;
            interior->pairs += 1;
        }
    }
    for (int i = 0; i < MPC_NX; i++) {
        search->trial->x[k][i] += length * dz[i];
    }
    if (search->stage++ < horizon) {
        for (int i = 0; i < MPC_NU; i++) {
            search->trial->u[k][i] += length * dz[MPC_NX + i];
            interior->stride =
                mpc_max(mpc_abs(dz[MPC_NX + i]) / mpc_inputs[i].scale, interior->stride);
        }
        return;
    }
    /* After a short step, come back to the middle before going on. If mu outran the misfit,
     * slacks would reach 0 before their rows are met, and block every step. */
    const mpc_real_t share = mpc_clip((1 - length) * (1 - length), MPC_REAL(0.05), MPC_REAL(0.5));
    const mpc_real_t least = LAST_GAP / 10 * mpc_cost_size(search);
    interior->mu = mpc_max(share * mpc_max(interior->gap, interior->unmet), least) /
                   mpc_max(interior->pairs, 1);
    begin_round(search);
}

/* The policy whose full step, to first order, leads to `trial`; and the duals as multipliers. */
void mpc_leave_slice(mpc_search_t *search)
{
    mpc_solver_t *solver = search->solver;
    mpc_interior_t *interior = &search->interior;
    const int k = search->stage++, horizon = search->request->horizon;
    mpc_real_t offset[MPC_NZ + MPC_NU], g[MPC_LIMITS];
    find_offset(search, k, offset);
    find_limits(search, k, mpc_input_before(search, search->trial, k), g);
    for (int i = 0; i < MPC_NC; i++) {
        const mpc_real_t dual = interior->dual[k][i];
        const int active = exists(g[i]) && dual + search->rho[i] * g[i] > 0;
        solver->multiplier[k][i] = active ? mpc_min(dual, mpc_constraints[i].weight) : 0;
        interior->gain -= active ? search->discount * dual * g[i] : 0;
    }
    search->discount *= mpc_discount_after(k);
    if (k == horizon) {
        mpc_begin_reweighing(search, MPC_KEEP_MULTIPLIERS, MPC_AT_JUDGE_DIRECTION);
        return;
    }
    for (int i = 0; i < MPC_NA; i++) {
        search->change[i] = offset[i < MPC_NX ? i : i + MPC_NU];
    }
    for (int i = 0; i < MPC_NU; i++) {
        solver->step[k][i] = offset[MPC_NX + i] - mpc_policy_step(solver, k, i, 0, search->change);
    }
}

#endif
