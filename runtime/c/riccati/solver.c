/* The Riccati solver's iteration: start, improve, adjust the multipliers, and know when to stop. */
#include "penalty.h"

#ifndef WARM_TOLERANCE
#define WARM_TOLERANCE 2e-2f
#endif
#ifndef COLD_TOLERANCE
#define COLD_TOLERANCE 1e-4f
#endif
#ifndef FLOOR
#define FLOOR 1e-3f
#endif
#ifndef SMALL_STEP
#define SMALL_STEP 1e-3f
#endif
#ifndef COLD_STIFFNESS
#define COLD_STIFFNESS 10
#endif
#ifndef WARM_STIFFNESS
#define WARM_STIFFNESS 100
#endif
#ifndef MAX_STIFFNESS
#define MAX_STIFFNESS 1e5f
#endif
#ifndef TRIALS
#define TRIALS 6
#endif
#ifndef CONSTRAINED_TOLERANCE
#define CONSTRAINED_TOLERANCE 1e-3f
#endif
#define MIN_REGULARISATION MPC_REAL(1e-8)
#define MAX_REGULARISATION MPC_REAL(1e8)
#define WORK_PER_ITERATION 5

typedef enum { IMPROVING, SETTLED, STUCK } progress_t;

static mpc_real_t total(mpc_merit_t merit)
{
    return merit.cost + merit.penalty;
}

static void accept(mpc_search_t *search, mpc_merit_t merit, int linearised)
{
    mpc_trajectory_t *old = search->best;
    search->best = search->trial;
    search->trial = old;
    search->merit = merit;
    search->linearised = linearised;
}

static void try_start(mpc_search_t *search, mpc_start_t start)
{
    const mpc_merit_t merit = mpc_start_pass(search, start);
    search->linearised = 0;
    if (total(merit) < total(search->merit)) {
        accept(search, merit, 1);
    }
}

static void regularise(mpc_search_t *search)
{
    search->regularisation = mpc_max(search->regularisation * 30, MPC_REAL(1e-3));
}

/* Where every start diverges: linearise as if the plant stood still, and roll out under the
 * feedback that keeps it there. */
static void start_at_rest(mpc_search_t *search)
{
    const mpc_request_t *request = search->request;
    for (int k = 0; k <= request->horizon; k++) {
        memcpy(search->best->x[k], request->x, sizeof search->best->x[k]);
    }
    for (int k = 0; k < request->horizon; k++) {
        for (int i = 0; i < MPC_NU; i++) {
            search->best->u[k][i] = mpc_inputs[i].initial;
        }
    }
    mpc_forecast_t forecast;
    regularise(search);
    if (mpc_backward_pass(search, &forecast)) {
        accept(search, mpc_forward_pass(search, 0), 0);
    }
}

static int is_near_plan(const mpc_search_t *search)
{
    const mpc_request_t *request = search->request;
    int near = request->shift < search->plan->horizon;
    for (int i = 0; near && i < MPC_NX; i++) {
        const mpc_real_t error = request->x[i] - search->plan->x[request->shift][i];
        near = mpc_abs(error) * mpc_readings[i].inverse_scale <= MPC_REAL(0.5);
    }
    return near;
}

static void start(mpc_search_t *search, int warm)
{
    search->merit = (mpc_merit_t){.cost = MPC_INFINITY};
    if (search->request->shift < search->plan->horizon) {
        try_start(search, MPC_START_PLAN);
    }
    if (!warm || !mpc_is_finite(search->merit.cost)) {
        if (MPC_HAS_STEADY) {
            try_start(search, MPC_START_GUESS);
        }
        try_start(search, MPC_START_HOLD);
    }
    if (!mpc_is_finite(search->merit.cost)) {
        start_at_rest(search);
    }
}

/* One iteration at fixed multipliers. */
static progress_t improve(mpc_search_t *search, mpc_real_t tolerance)
{
    mpc_forecast_t forecast;
    if (!mpc_backward_pass(search, &forecast)) {
        regularise(search);
        return search->regularisation < MAX_REGULARISATION ? IMPROVING : STUCK;
    }
    const mpc_real_t before = total(search->merit);
    const mpc_real_t typical = MPC_COST_SCALE * (mpc_real_t)search->request->horizon;
    const mpc_real_t size = mpc_min(mpc_abs(search->merit.cost), typical) + FLOOR * typical;
    const mpc_real_t noise = 16 * MPC_EPSILON * mpc_abs(before);
    const mpc_real_t expected = -(forecast.slope + forecast.curvature);
    const mpc_real_t enough = tolerance * size + noise;

    if (expected <= mpc_min(SMALL_STEP * size + noise, enough) && search->merit.residual == 0) {
        const mpc_merit_t merit = mpc_linear_pass(search);
        if (mpc_is_finite(merit.cost) && merit.residual == 0) {
            accept(search, merit, 0);
            return SETTLED;
        }
    }
    mpc_real_t length = 1;
    for (int trial = 0; trial < TRIALS; trial++) {
        const mpc_merit_t merit = mpc_forward_pass(search, length);
        const mpc_real_t gained = before - total(merit);
        const mpc_real_t promised = -length * (forecast.slope + length * forecast.curvature);
        if (gained >= MPC_REAL(0.05) * promised - noise) {
            accept(search, merit, 0);
            const int damped = search->regularisation > MPC_REAL(0.1);
            if (trial == 0) {
                search->regularisation = mpc_max(search->regularisation / 10, MIN_REGULARISATION);
            } else if (trial >= 3) {
                regularise(search);
            }
            return mpc_max(gained, expected) <= enough &&
                           !(damped && trial == 0 && gained > enough / 100)
                       ? SETTLED
                       : IMPROVING;
        }
        if (expected <= enough / 100) {
            return SETTLED;
        }
        length *= trial < 2 ? MPC_REAL(0.5) : MPC_REAL(0.25);
    }
    regularise(search);
    return expected <= enough                            ? SETTLED
           : search->regularisation < MAX_REGULARISATION ? IMPROVING
                                                         : STUCK;
}

static void keep(const mpc_search_t *search)
{
    const int horizon = search->request->horizon;
    mpc_plan_t *plan = search->plan;
    plan->horizon = horizon;
    memcpy(plan->x, search->best->x, (size_t)(horizon + 1) * sizeof plan->x[0]);
    memcpy(plan->u, search->best->u, (size_t)horizon * sizeof plan->u[0]);
}

mpc_status_t mpc_solver_solve(mpc_solver_t *solver, const mpc_request_t *request, mpc_plan_t *plan,
                              mpc_effort_t *effort)
{
    mpc_search_t search = {
        .request = request,
        .solver = solver,
        .plan = plan,
        .best = &solver->trajectories[0],
        .trial = &solver->trajectories[1],
        .regularisation = MIN_REGULARISATION,
    };
    const int warm = solver->warm && is_near_plan(&search);
    mpc_real_t tolerance = warm ? WARM_TOLERANCE : COLD_TOLERANCE;
    mpc_real_t stiffness = warm ? WARM_STIFFNESS : COLD_STIFFNESS;
    mpc_real_t last_residual = MPC_INFINITY;
    mpc_shift_multipliers(&search);
    mpc_set_stiffness(&search, stiffness);
    start(&search, warm);

    const int max_work = (request->max_iterations * WORK_PER_ITERATION + 4) * request->horizon;
    mpc_status_t status = mpc_is_finite(search.merit.cost) ? MPC_BUDGET_SPENT : MPC_SOLVE_FAILED;
    while (status == MPC_BUDGET_SPENT && effort->iterations < request->max_iterations &&
           (search.work < max_work || effort->iterations == 0)) {
        effort->iterations++;
        const int loose = search.merit.residual > 1;
        const progress_t progress = improve(&search, loose ? CONSTRAINED_TOLERANCE : tolerance);
        const mpc_real_t residual = search.merit.residual;
        if (progress == STUCK) {
            status = MPC_SOLVE_FAILED;
        } else if (progress == SETTLED) {
            if (residual > 0) {
                mpc_update_multipliers(&search);
            }
            if (residual <= 1 ||
                (stiffness >= MAX_STIFFNESS && residual > MPC_REAL(0.9) * last_residual)) {
                status = MPC_OK;
            } else {
                if (residual > last_residual / 4 || residual > 10) {
                    stiffness = mpc_min(stiffness * 10, MAX_STIFFNESS);
                    mpc_set_stiffness(&search, stiffness);
                }
                last_residual = residual;
                mpc_weigh_constraints(&search, search.best, &search.merit);
            }
        }
    }
    effort->work = search.work;
    solver->warm = plan->linearised = status != MPC_SOLVE_FAILED;
    if (status == MPC_SOLVE_FAILED) {
        return status;
    }
    keep(&search);
    if (search.merit.broken) {
        memset(solver->multiplier, 0, sizeof solver->multiplier);
        return MPC_INFEASIBLE;
    }
    return status;
}

int mpc_solver_init(mpc_solver_t *solver)
{
    mpc_solver_reset(solver);
    return 0;
}

void mpc_solver_free(mpc_solver_t *solver)
{
    (void)solver;
}

size_t mpc_solver_heap_bytes(const mpc_solver_t *solver)
{
    (void)solver;
    return 0;
}

void mpc_solver_reset(mpc_solver_t *solver)
{
    solver->warm = 0;
}
