/* The acados solver's iteration: start, take SQP steps as far as they help, and know when to stop.
 *
 * acados makes one real-time iteration per call. Its own loop would print at the iteration limit,
 * and its residuals say little about cost, so the loop is here.
 */
#include "guess.h"
#include "ocp_layout.h"
#include "ocp_merit.h"
#include "ocp_pool.h"

/* An iteration that gains less than this share of the plan's cost is the last. */
#define REAL_TIME_TOLERANCE 1e-2 /* at every step, where the next solve carries on */
#define WARM_TOLERANCE 3e-4
#define COLD_TOLERANCE 1e-4
#define COST_FLOOR 1e-3 /* of a typical plan's cost: a plan is never taken to cost less */
#define QP_SHARE 1e-2   /* of that gain per stage, which the QP's own error may take */
/* In scales. */
#define GAP 2e-2          /* that a finished plan may have */
#define PRESSING_GAP 1e-3 /* the same, where it presses on a hard limit */
#define WIDE_GAP 1.0      /* no step opens a wider one, and no plan with one is built upon */
/* Multiples of the merit's own price of gaps. */
#define WARM_GAP_PRICE 10.0
#define COLD_GAP_PRICE 1e3
/* As in mpc_ocp_options_t. */
#define LEAST_DAMPING 1e-9
#define LIGHT_DAMPING 1e-2
#define HEAVY_DAMPING 0.1
#define MOST_DAMPING 1e6
#define WARM_BARRIER 0.1
#define COLD_BARRIER 1e3
#define RETRY_BARRIER 1e5
#define MOST_INSISTENCE 1e6 /* as in mpc_multipliers_t */
#define ROUGH 1e3           /* times the usual error, in a QP with that much */
#define MOST_LEAPS 2
#define ITERATIONS_TO_LEAP 20 /* that must be left, to find the way back */
#define LONGEST_STEP 8.0
#define SHORTEST_STEP (1.0 / 128)
#define WORK_PER_ITERATION 5 /* per stage: what the budget allows for an iteration on average */
#define WORK_PER_STAGE 3     /* as in mpc_info_t */

/* SHORT_OF_LIMITS is settled with a hard limit broken, perhaps for want of weight. */
typedef enum { IMPROVING, SETTLED, SHORT_OF_LIMITS, STUCK } progress_t;

typedef struct {
    const mpc_request_t *request;
    void *ocp;
    mpc_multipliers_t *multipliers;
    mpc_iterate_t *best, *trial;
    mpc_merit_t merit; /* of `best` */
    double damping;
    int qp_failures;
    int warm;    /* the plant is near the old plan, which is the start */
    int late;    /* the last quarter of the budget has begun */
    int blocked; /* a number was not finite, and no free step has been taken since */
    int leaps;   /* that it may still take */
    int steps;   /* that were accepted */
    int work;
} search_t;

static double total(mpc_merit_t merit)
{
    return merit.cost + merit.penalty + merit.gaps;
}

static mpc_merit_t weigh(const search_t *search, const mpc_iterate_t *iterate)
{
    return mpc_ocp_weigh(iterate, search->multipliers, search->request->horizon);
}

static void accept(search_t *search, mpc_merit_t merit)
{
    mpc_iterate_t *old = search->best;
    search->best = search->trial;
    search->trial = old;
    search->merit = merit;
}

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

static void start(search_t *search, const mpc_plan_t *plan, int trust_plan)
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

/* Along a start that tumbles, the QP can be too ill-conditioned to solve. */
static void restart_at_rest(search_t *search)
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

/* What keeps the weights of the hard rows well above the forces of the first `stages`. */
static double needed_insistence(const mpc_multipliers_t *multipliers, int stages)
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

static void shift_multipliers(mpc_solver_t *solver, const mpc_request_t *request,
                              const mpc_plan_t *plan)
{
    mpc_multipliers_t *multipliers = &solver->multipliers;
    const int stages = request->horizon + 1;
    const int left = solver->warm && plan->horizon ? plan->horizon + 1 - request->shift : 0;
    const int kept = left < stages ? left : stages;
    const size_t row = sizeof multipliers->force[0];
    memmove(multipliers->force, multipliers->force + request->shift, (size_t)kept * row);
    memset(multipliers->force + kept, 0, (size_t)(stages - kept) * row);
    multipliers->insistence = needed_insistence(multipliers, kept);
    for (int k = 0; k < request->horizon; k++) {
        const int old = k + 1 < left ? request->shift + k : -1;
        for (int i = 0; i < MPC_NX; i++) {
            multipliers->costate[k][i] = old < 0 ? 0 : multipliers->costate[old][i];
        }
    }
    multipliers->priced = 0;
}

/* Multiplies the way from `best` to `trial`. */
static void stretch(search_t *search, double factor)
{
    const mpc_request_t *request = search->request;
    const mpc_iterate_t *best = search->best;
    mpc_iterate_t *trial = search->trial;
    for (int k = 0; k < request->horizon; k++) {
        const double *previous = k ? trial->u[k - 1] : request->applied;
        for (int i = 0; i < MPC_NU; i++) {
            const double u = best->u[k][i] + factor * (trial->u[k][i] - best->u[k][i]);
            trial->u[k][i] = mpc_admit_input(request->bounds, u, previous[i], i);
        }
        for (int i = 0; i < MPC_NX; i++) {
            trial->x[k + 1][i] =
                best->x[k + 1][i] + factor * (trial->x[k + 1][i] - best->x[k + 1][i]);
        }
    }
}

static progress_t damp(search_t *search)
{
    search->damping = mpc_max(search->damping * 30, LIGHT_DAMPING);
    return search->damping < MOST_DAMPING ? IMPROVING : STUCK;
}

static progress_t settle(const search_t *search)
{
    const int may_insist = search->multipliers->insistence < MOST_INSISTENCE;
    return search->merit.broken && may_insist ? SHORT_OF_LIMITS : SETTLED;
}

static int is_consistent(mpc_merit_t merit)
{
    return !merit.unmet && merit.widest_gap <= (merit.pressing ? PRESSING_GAP : GAP);
}

/* The gain below which iterating is not worth its time, on a plan of this merit. */
static double negligible_gain(const search_t *search, mpc_merit_t merit)
{
    const int horizon = search->request->horizon;
    const double typical = MPC_COST_SCALE * horizon;
    const double whole = mpc_abs(merit.cost + MPC_OCP_REBATE * horizon);
    const double size = mpc_min(mpc_min(mpc_abs(merit.cost), whole), typical) + merit.penalty;
    const double warm = search->request->shift > 1 ? WARM_TOLERANCE : REAL_TIME_TOLERANCE;
    const double share = search->late ? REAL_TIME_TOLERANCE : search->warm ? warm : COLD_TOLERANCE;
    return share * (size + COST_FLOOR * typical);
}

/* The parabola along a full step, from the QP's slope and what the step really gained. */
typedef struct {
    double length; /* of the step to its least cost */
    double gain;   /* from the full step's end to there */
} parabola_t;

static parabola_t fit(mpc_merit_t before, mpc_merit_t after, double forecast)
{
    const double foreseen = before.cost + before.penalty - after.penalty - forecast;
    if (!(foreseen > 0)) {
        return (parabola_t){1, 0};
    }
    const double curvature = mpc_max(1 + (after.cost - forecast) / foreseen, 1 / LONGEST_STEP);
    return (parabola_t){1 / curvature, foreseen * (1 - curvature) * (1 - curvature) / curvature};
}

/* `best` is a full step from `trial`. Takes this length instead, if that helps. */
static void refine(search_t *search, double length)
{
    stretch(search, 1 - length);
    mpc_ocp_evaluate(search->request, search->trial);
    search->work += search->request->horizon;
    const mpc_merit_t merit = weigh(search, search->trial);
    if (total(merit) < total(search->merit) &&
        merit.widest_gap <= mpc_max(search->merit.widest_gap, GAP)) {
        accept(search, merit);
    }
}

/* What a further iteration might gain, after one that went `length` of the QP's way. */
static double gain_left(const search_t *search, mpc_merit_t after, double length, double forecast)
{
    const mpc_merit_t before = search->merit;
    const double gain = mpc_abs(before.cost + before.penalty - after.cost - after.penalty);
    if (length < 1) {
        return gain / length;
    }
    if (search->damping > HEAVY_DAMPING) {
        return 100 * gain; /* the damping kept the step short, not the minimum */
    }
    /* Where the QP foresaw the result, the problem is as good as quadratic, and is solved. */
    const double surprise = mpc_abs(after.cost - forecast) + after.gaps + after.penalty;
    const double left = search->warm ? mpc_min(gain, 4 * surprise) : gain;
    return mpc_max(left, fit(before, after, forecast).gain + after.gaps);
}

/* Whether only a hard limit speaks against a full step, one that the QP did not see coming. At a
 * corner of a limit no short step helps either, but the next QP, from beyond it, sees that side. */
static int is_worth_a_leap(const search_t *search, mpc_merit_t after, double enough)
{
    return search->leaps > 0 && after.unmet && !search->merit.broken && after.widest_gap <= GAP &&
           after.cost + after.gaps < total(search->merit) - 3 * enough;
}

/* Goes as far towards `trial` as helps. */
static progress_t search_line(search_t *search, mpc_ocp_outcome_t outcome, double enough)
{
    const mpc_request_t *request = search->request;
    search->merit = weigh(search, search->best);
    int leap = 0;
    for (double length = 1; length >= SHORTEST_STEP; length /= 2) {
        if (leap && length < 0.1) {
            stretch(search, 1 / length);
            mpc_ocp_evaluate(request, search->trial);
            accept(search, weigh(search, search->trial));
            search->leaps--;
            return IMPROVING;
        }
        mpc_ocp_evaluate(request, search->trial);
        search->work += request->horizon;
        const mpc_merit_t merit = weigh(search, search->trial);
        search->blocked |= !mpc_is_finite(total(merit));
        /* The QP has a tolerance too, so a full step may lose a little, but not go in circles. */
        const int closer = search->steps == 0 || is_consistent(merit) ||
                           merit.widest_gap <= search->merit.widest_gap / 2 ||
                           merit.violation < search->merit.violation / 2;
        const double allowance = length == 1 && closer ? 0.3 * enough : 0;
        const int bounded = merit.widest_gap <= mpc_max(search->merit.widest_gap, WIDE_GAP);
        if (bounded && mpc_is_finite(total(merit)) &&
            total(merit) <= total(search->merit) + allowance) {
            search->blocked &= length < 1 || search->damping >= LIGHT_DAMPING;
            /* A QP that was solved to suit a far dearer plan is too rough for this one. */
            const double negligible = negligible_gain(search, merit);
            const int settled =
                outcome.exact && !search->blocked && is_consistent(merit) &&
                enough <= 5 * negligible &&
                gain_left(search, merit, length, outcome.forecast) <= mpc_min(enough, negligible);
            const parabola_t parabola = fit(search->merit, merit, outcome.forecast);
            accept(search, merit);
            search->steps++;
            if (settled) {
                return settle(search);
            }
            if (length == 1 && (parabola.length >= 2 || parabola.length <= 0.7)) {
                refine(search, parabola.length);
            }
            if (length < 0.25 || !outcome.exact) {
                return damp(search);
            }
            search->damping = mpc_max(search->damping / (length == 1 ? 10 : 1), LEAST_DAMPING);
            return IMPROVING;
        }
        leap |= length == 1 && outcome.exact && is_worth_a_leap(search, merit, enough);
        stretch(search, 0.5);
    }
    /* If not even a short, damped step helps, this is a minimum: on a kink, perhaps. */
    const int minimum = outcome.exact && !search->blocked && is_consistent(search->merit) &&
                        search->damping > HEAVY_DAMPING;
    return minimum ? settle(search) : damp(search);
}

/* Puts the end of a full step into `trial`. */
static mpc_ocp_outcome_t solve_qp(search_t *search, double enough)
{
    const mpc_request_t *request = search->request;
    const double per_stage = enough / (MPC_COST_SCALE * request->horizon);
    const double share = search->qp_failures > 1 ? 1 : QP_SHARE;
    const mpc_ocp_options_t options = {
        .damping = search->damping,
        .barrier = search->qp_failures ? RETRY_BARRIER
                   : search->warm      ? WARM_BARRIER
                                       : COLD_BARRIER,
        .tolerance = share * mpc_min(per_stage, 0.1 * search->multipliers->insistence),
    };
    search->work += WORK_PER_STAGE * request->horizon;
    return mpc_ocp_step(search->ocp, request, &options, search->best, search->trial,
                        search->multipliers);
}

/* The limits may be dearer to keep than their weights. Only a QP with far more weight can tell. */
static progress_t insist(search_t *search)
{
    mpc_multipliers_t *multipliers = search->multipliers;
    const double before = multipliers->insistence;
    multipliers->insistence = MOST_INSISTENCE;
    search->damping = LEAST_DAMPING;
    const mpc_ocp_outcome_t outcome =
        solve_qp(search, ROUGH * negligible_gain(search, search->merit));
    if (!mpc_is_finite(outcome.forecast) || !(outcome.violation < 0.1 * search->merit.violation)) {
        return SETTLED;
    }
    const double needed = needed_insistence(multipliers, search->request->horizon + 1);
    multipliers->insistence = mpc_clip(needed, 10 * before, MOST_INSISTENCE);
    return search_line(search, outcome, 0);
}

static progress_t improve(search_t *search)
{
    const double enough = negligible_gain(search, search->merit);
    const mpc_ocp_outcome_t outcome = solve_qp(search, enough);
    if (!outcome.exact && search->qp_failures++ == 0) {
        return IMPROVING; /* most often the barrier was too low */
    }
    if (!outcome.exact && search->qp_failures == 2 && search->steps == 0) {
        restart_at_rest(search);
        return IMPROVING;
    }
    return mpc_is_finite(outcome.forecast) ? search_line(search, outcome, enough) : damp(search);
}

static void keep(const search_t *search, mpc_plan_t *plan)
{
    const int horizon = search->request->horizon;
    plan->horizon = horizon;
    plan->linearised = 0;
    memcpy(plan->x, search->best->x, (size_t)(horizon + 1) * sizeof plan->x[0]);
    memcpy(plan->u, search->best->u, (size_t)horizon * sizeof plan->u[0]);
}

mpc_status_t mpc_solver_solve(mpc_solver_t *solver, const mpc_request_t *request, mpc_plan_t *plan,
                              mpc_effort_t *effort)
{
    search_t search = {
        .request = request,
        .ocp = mpc_ocp_borrow(solver),
        .multipliers = &solver->multipliers,
        .best = &solver->iterates[0],
        .trial = &solver->iterates[1],
        .warm = solver->warm && mpc_is_near_plan(request, plan),
        .damping = LEAST_DAMPING,
        .leaps = MOST_LEAPS,
    };
    shift_multipliers(solver, request, plan);
    start(&search, plan, solver->warm); /* after a failure, the plan may be the cause */

    progress_t progress = search.ocp && mpc_is_finite(total(search.merit)) ? IMPROVING : STUCK;
    const int max_work = (request->max_iterations * WORK_PER_ITERATION + 4) * request->horizon;
    while (progress != SETTLED && progress != STUCK &&
           effort->iterations < request->max_iterations &&
           (search.work < max_work || effort->iterations == 0)) {
        effort->iterations++;
        search.leaps *= request->max_iterations - effort->iterations >= ITERATIONS_TO_LEAP;
        search.late =
            4 * effort->iterations > 3 * request->max_iterations || 4 * search.work > 3 * max_work;
        progress = progress == IMPROVING ? improve(&search) : insist(&search);
    }
    mpc_ocp_give_back(solver);
    effort->work = search.work;

    const int solved = progress == SETTLED || progress == SHORT_OF_LIMITS || search.steps > 0;
    solver->warm = solved && search.merit.widest_gap <= WIDE_GAP;
    if (!solved) {
        return MPC_SOLVE_FAILED;
    }
    keep(&search, plan);
    if (progress == SETTLED && search.merit.broken) {
        /* The forces are the rows' full weights, which say nothing about the next solve. */
        memset(&solver->multipliers, 0, sizeof solver->multipliers);
        return MPC_INFEASIBLE;
    }
    return progress == SETTLED ? MPC_OK : MPC_BUDGET_SPENT;
}

void mpc_solver_reset(mpc_solver_t *solver)
{
    solver->warm = 0;
}
