/* The Riccati solver's outer loop: improve, adjust the multipliers, and know when to stop. */
#include "guess.h"
#include "penalty.h"

/* The share of the cost that a solve may leave. A warm solve is continued by the next one. */
#define WARM_TOLERANCE MPC_REAL(5e-4)
#define COLD_TOLERANCE MPC_REAL(1e-6)
#define LATE_TOLERANCE MPC_REAL(1e-2)

/* In costs per squared scale. Beyond the largest, float32 loses the cost beside the penalty. */
#define FIRST_PENALTY MPC_REAL(1e2)
#define MAX_PENALTY MPC_REAL(1e5)

/* The budget, per stage: the work of an iteration that takes its full step. */
#define WORK_PER_ITERATION 4

typedef struct {
    mpc_real_t rho;
    mpc_real_t residual; /* at the last update of the multipliers */
    int restarted;
} outer_t;

/* After the inner iteration has settled. Returns 0 if there is nothing more to try. */
static int tighten(mpc_search_t *search, outer_t *outer)
{
    const mpc_real_t residual = search->merit.residual;
    if (residual > 0) {
        mpc_update_multipliers(search);
    }
    const int stalled = outer->rho >= MAX_PENALTY && residual > MPC_REAL(0.9) * outer->residual;
    if (residual <= 1 || stalled) {
        return 0;
    }
    if (residual > outer->residual / 4 || residual > 100) {
        outer->rho = mpc_min(10 * outer->rho, MAX_PENALTY);
        mpc_set_penalty(search, outer->rho);
    }
    outer->residual = residual;
    search->setbacks = 0;
    mpc_weigh_constraints(search, search->best, &search->merit);
    return 1;
}

/* While the penalty was mild, the search may have strayed to where no small change mends the
 * violation. A cold start that does better under the full penalty is a second chance. */
static int restart(mpc_search_t *search, outer_t *outer)
{
    if (!search->merit.broken || outer->restarted || !mpc_has_budget(search)) {
        return 0;
    }
    *outer = (outer_t){MAX_PENALTY / 10, MPC_INFINITY, 1};
    mpc_clear_multipliers(search->solver);
    mpc_set_penalty(search, outer->rho);
    mpc_weigh_constraints(search, search->best, &search->merit);
    search->regularisation = MPC_LEAST_REGULARISATION;
    return mpc_try_cold_starts(search);
}

/* It loosens as the budget runs out, so that only a plan that is still far off is reported. */
static mpc_real_t tolerance(const mpc_search_t *search, int warm, int iteration)
{
    const int limit = search->request->max_iterations;
    if (4 * iteration > 3 * limit || 4 * search->work > 3 * search->max_work) {
        return LATE_TOLERANCE;
    }
    const int fine = !warm && search->merit.residual <= 1 && 2 * iteration <= limit + 1;
    return fine ? COLD_TOLERANCE : WARM_TOLERANCE;
}

static mpc_status_t iterate(mpc_search_t *search, outer_t *outer, int *iterations)
{
    const int limit = search->request->max_iterations;
    const int warm = search->solver->warm && mpc_is_near_plan(search->request, search->plan);
    *outer = (outer_t){warm ? search->solver->rho : FIRST_PENALTY, MPC_INFINITY, 0};
    mpc_shift_multipliers(search);
    mpc_set_penalty(search, outer->rho);
    if (!mpc_start(search, warm)) {
        return MPC_SOLVE_FAILED;
    }
    const mpc_real_t first_cost = search->merit.cost;
    do {
        const mpc_progress_t progress = mpc_improve(search, tolerance(search, warm, ++*iterations));
        if (progress == MPC_STUCK && search->merit.cost == first_cost) {
            return MPC_SOLVE_FAILED;
        }
        const int ended =
            progress == MPC_STUCK || (progress == MPC_SETTLED && !tighten(search, outer));
        if (ended && !restart(search, outer)) {
            return progress == MPC_SETTLED ? MPC_OK : MPC_BUDGET_SPENT;
        }
    } while (*iterations < limit && mpc_has_budget(search));
    /* Without one sound backward pass, the feedback and the Jacobians are of no use. */
    return search->has_policy ? MPC_BUDGET_SPENT : MPC_SOLVE_FAILED;
}

mpc_status_t mpc_solver_solve(mpc_solver_t *solver, const mpc_request_t *request, mpc_plan_t *plan,
                              mpc_effort_t *effort)
{
    const int horizon = request->horizon;
    mpc_search_t search = {
        .request = request,
        .solver = solver,
        .plan = plan,
        .best = &solver->trajectories[0],
        .trial = &solver->trajectories[1],
        .regularisation = MPC_LEAST_REGULARISATION,
        .max_work = request->max_iterations * WORK_PER_ITERATION * horizon,
    };
    outer_t outer;
    const mpc_status_t status = iterate(&search, &outer, &effort->iterations);
    /* What this solve needed, the next is likely to; but a softer penalty converges sooner. */
    solver->rho = search.merit.broken ? FIRST_PENALTY : mpc_max(outer.rho / 3, FIRST_PENALTY);
    effort->work = search.work;
    solver->warm = status != MPC_SOLVE_FAILED && search.has_policy;
    plan->linearised = solver->warm && !search.merit.broken;
    if (status == MPC_SOLVE_FAILED) {
        return status;
    }
    plan->horizon = horizon;
    memcpy(plan->x, search.best->x, (size_t)(horizon + 1) * sizeof plan->x[0]);
    memcpy(plan->u, search.best->u, (size_t)horizon * sizeof plan->u[0]);
    if (search.merit.broken) {
        /* They are at their caps, and would mislead the next solve. */
        mpc_clear_multipliers(solver);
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
