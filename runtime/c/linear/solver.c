/* The linear solver's interface, and the table of its slices. */
#include <limits.h>

#include "linear.h"

#define SLICE(function) {function, MPC_SLICE(function)}

static const struct {
    void (*run)(mpc_solver_t *solver);
    mpc_cost_t cost;
} slices[MPC_PHASES] = {
    [MPC_POSE] = SLICE(mpc_linear_pose),
#if MPC_LINEAR_AFFINE
    [MPC_DRIFT] = SLICE(mpc_linear_drift),
    [MPC_SWEEP_COST] = SLICE(mpc_linear_sweep_cost),
#endif
    [MPC_START] = SLICE(mpc_linear_start),
    [MPC_SETTLE] = SLICE(mpc_linear_settle),
    [MPC_SWEEP_ROWS] = SLICE(mpc_linear_sweep_rows),
    [MPC_PROJECT] = SLICE(mpc_linear_project),
    [MPC_WEIGH] = SLICE(mpc_linear_weigh),
    [MPC_SCAN] = SLICE(mpc_linear_scan),
    [MPC_LOOK] = SLICE(mpc_linear_look),
    [MPC_DECIDE] = SLICE(mpc_linear_decide),
    [MPC_LOOSEN] = SLICE(mpc_linear_loosen),
    [MPC_CORRECT] = SLICE(mpc_linear_correct),
    [MPC_SHARE] = SLICE(mpc_linear_share),
    [MPC_RELEASE] = SLICE(mpc_linear_release),
    [MPC_MOVE] = SLICE(mpc_linear_move),
    [MPC_APPEND] = SLICE(mpc_linear_append),
    [MPC_ROTATE] = SLICE(mpc_linear_rotate),
    [MPC_REMOVE] = SLICE(mpc_linear_remove),
    [MPC_PUBLISH] = SLICE(mpc_linear_publish),
};

/* The factors depend on the horizon alone, so they are kept as they are, unshifted. Once the plan
 * has moved on far, most of their rows would have to leave, and starting without is quicker. */
static void begin(mpc_solver_t *solver, const mpc_request_t *request, mpc_plan_t *plan)
{
#if MPC_TRAINING && !defined(MPC_COUNTING)
    mpc_linear_tune(solver, request->tuning);
#endif
    const int recent = request->resumed || 4 * (request->shift - 1) <= request->horizon;
    solver->warm = recent && !solver->spoilt && solver->horizon == request->horizon;
    solver->request = request;
    solver->plan = plan;
    solver->horizon = request->horizon;
    solver->status = MPC_OK;
    solver->task = MPC_SEARCHING;
    solver->stopped = solver->spoilt = solver->raised = solver->published = solver->broken = 0;
    solver->iterations = 1;
    solver->spare = solver->entered = 0;
    solver->work = 0;
    solver->phase = MPC_POSE;
}

static mpc_status_t result(const mpc_solver_t *solver, mpc_effort_t *effort)
{
    effort->iterations = solver->iterations;
    effort->work = solver->work < INT_MAX ? (int)solver->work : INT_MAX;
    return (mpc_status_t)solver->status;
}

mpc_status_t mpc_solver_solve(mpc_solver_t *solver, const mpc_request_t *request, mpc_plan_t *plan,
                              mpc_effort_t *effort)
{
    begin(solver, request, plan);
    while (solver->phase != MPC_ENDED) {
        slices[solver->phase].run(solver);
    }
    return result(solver, effort);
}

int mpc_solver_init(mpc_solver_t *solver)
{
    memset(solver, 0, sizeof *solver);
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
    solver->horizon = 0;
    solver->phase = MPC_ENDED;
}

#if MPC_BUDGET

void mpc_solver_begin(mpc_solver_t *solver, const mpc_request_t *request, mpc_plan_t *plan)
{
    /* A solve that was abandoned may have left the factors half updated. */
    solver->spoilt |= solver->phase != MPC_ENDED;
    begin(solver, request, plan);
}

mpc_cost_t mpc_solver_next_cost(const mpc_solver_t *solver)
{
    return slices[solver->phase].cost;
}

void mpc_solver_slice(mpc_solver_t *solver)
{
    slices[solver->phase].run(solver);
}

void mpc_solver_stop(mpc_solver_t *solver)
{
    solver->stopped = 1;
}

mpc_status_t mpc_solver_result(const mpc_solver_t *solver, mpc_effort_t *effort, int *broken)
{
    *broken = solver->broken;
    return result(solver, effort);
}

/* A scan, and the plan put in place. */
static mpc_cost_t ending(int horizon, mpc_cost_t overhead)
{
    return horizon * (MPC_COST(mpc_linear_scan) + overhead) +
           (MPC_COST(mpc_linear_decide) + overhead) +
           (horizon / 2 + 1) * (MPC_COST(mpc_linear_publish) + overhead);
}

/* One row enters, halfway along the horizon, among a quarter of the rows that can be active. */
static mpc_cost_t change(int horizon, mpc_cost_t overhead)
{
    const int columns = 1 + horizon * MPC_NU / (4 * MPC_COLUMNS);
    return ((horizon + 1) / 2) * (MPC_COST(mpc_linear_scan) + overhead) +
           ((horizon + 1) / 2) * (MPC_COST(mpc_linear_look) + overhead) +
           (MPC_COST(mpc_linear_decide) + overhead) +
           ((horizon + 1) / 2) * (MPC_COST(mpc_linear_sweep_rows) + overhead) +
           columns * (MPC_COST(mpc_linear_project) + overhead) +
           (MPC_COST(mpc_linear_weigh) + overhead) +
           columns * (MPC_COST(mpc_linear_share) + overhead) +
           (MPC_COST(mpc_linear_move) + overhead) + (MPC_COST(mpc_linear_append) + overhead);
}

/* It errs on the short side. Most solves change nothing, and one that is stopped has settled its
 * first stages, which is worth more than a whole plan that comes later. */
mpc_cost_t mpc_solver_forecast(int horizon, int iterations, mpc_cost_t overhead)
{
    const int stages = MPC_LINEAR_AFFINE ? horizon : 0;
    const mpc_cost_t least = (MPC_COST(mpc_linear_pose) + overhead) +
                             stages * (MPC_COST(mpc_linear_drift) + overhead) +
                             stages * (MPC_COST(mpc_linear_sweep_cost) + overhead) +
                             (MPC_COST(mpc_linear_start) + overhead) + ending(horizon, overhead);
    const mpc_cost_t each = change(horizon, overhead), most = (INT32_MAX / 2) / each;
    const mpc_cost_t changes = (mpc_cost_t)(iterations - 1) * (iterations - 2) / 2;
    return least + each * (changes < most ? changes : most);
}

mpc_cost_t mpc_solver_stop_forecast(int horizon, mpc_cost_t overhead)
{
    return change(horizon, overhead) + ending(horizon, overhead);
}

#endif
