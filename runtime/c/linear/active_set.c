/* The slices that choose: where to start, whether a row enters, and when the solve is over. */
#include "vectors.h"

/* The most that rounding may blur the rows, in their scales: at the stage whose input is applied,
 * and at the end of a plan that runs away. */
#define FIRST_BLUR MPC_REAL(2e-3)
#define LAST_BLUR MPC_REAL(0.2)

/* Higher caps have helped if they leave less than this share of the violation. */
#define HELPED MPC_REAL(0.99)

#define MAX_POLISHES 2
#define MAX_SETTLINGS 2

static void forget_rows(mpc_solver_t *solver)
{
    memset(solver->mark, MPC_FREE, sizeof solver->mark);
    solver->count = solver->capped = 0;
}

/* Starts to work out `direction`, with a sweep back over these many stages. */
static void begin_task(mpc_solver_t *solver, mpc_task_t task, int stages)
{
    memset(solver->adjoint, 0, sizeof solver->adjoint);
    mpc_count_change(solver);
    solver->task = (int)task;
    solver->blocks = mpc_blocks_of(stages);
    solver->polishes = solver->repeats = 0;
    solver->moved = solver->size = 0;
    mpc_go_to(solver, MPC_SWEEP_ROWS, stages);
}

/* From the optimum without rows, and with the last solve's active set if the solve is warm. */
void mpc_linear_start(mpc_solver_t *solver)
{
    if (solver->status == MPC_SOLVE_FAILED) {
        solver->spoilt = 1; /* the factors may be another horizon's */
        solver->phase = MPC_ENDED;
        return;
    }
    solver->loosened = solver->stuck = solver->rough = solver->settlings = solver->polishes = 0;
    if (MPC_LINEAR_AFFINE) {
        memcpy(solver->v, solver->free, sizeof solver->v);
    } else {
        memset(solver->v, 0, sizeof solver->v);
    }
    if (solver->count + solver->capped == 0) {
        solver->warm = 0;
    } else if (!solver->warm) {
        forget_rows(solver);
    }
    mpc_search(solver);
    if (solver->warm) {
        mpc_go_to(solver, MPC_SETTLE, 0);
    }
}

/* Fits v and the multipliers to the active set afresh. `direction` gathers the change of v. */
void mpc_linear_settle(mpc_solver_t *solver)
{
    const int end = mpc_slice_up(solver->at, MPC_LINEAR_LENGTH, 8);
    MPC_AT_MOST(8)
    for (int i = solver->at; i < end; i++) {
        solver->direction[i] = (MPC_LINEAR_AFFINE ? solver->free[i] : 0) - solver->v[i];
        if (i < solver->count) {
            mpc_linear_active_t *active = &solver->active[i];
            active->multiplier = solver->inside[i] = 0;
            active->cap = MPC_NC > 0 ? mpc_cap(solver, active->place) : MPC_INFINITY;
        }
    }
    solver->at = end;
    if (end < MPC_LINEAR_LENGTH) {
        return;
    }
    begin_task(solver, MPC_SETTLING, solver->horizon);
    if (!solver->capped) { /* at the start v is `free`, and there is nothing to project */
        mpc_go_to(solver, solver->rough ? MPC_PROJECT : MPC_SCAN, 0);
    }
    solver->rough = 0;
}

/* Removes the residuals that the last scan found, and no more. */
static void polish(mpc_solver_t *solver)
{
    memset(solver->inside, 0, sizeof solver->inside);
    solver->polishes++;
    solver->task = MPC_SETTLING;
    solver->blocks = mpc_blocks_of(solver->horizon);
    mpc_go_to(solver, MPC_CORRECT, 0);
}

/* One row may always enter, so that solves that are all cut short still get somewhere. */
static int may_enter(const mpc_solver_t *solver)
{
    const int spent = solver->spare == 0 && solver->iterations >= solver->request->max_iterations;
    return !solver->entered || !(solver->stopped || spent);
}

/* Ends with the plan that is in place, or else with v under clipped inputs. */
static void cut_short(mpc_solver_t *solver)
{
    solver->task = MPC_CLIPPING;
    mpc_go_to(solver, solver->published ? MPC_ENDED : MPC_SCAN, 0);
}

/* Rounding has won. The last solve's active set may be to blame, so a cold start comes first. */
static void give_up(mpc_solver_t *solver)
{
    if (solver->warm && !solver->published) {
        solver->warm = 0;
        solver->phase = MPC_START;
    } else {
        solver->spoilt = 1;
        cut_short(solver);
    }
}

/* Raises the tolerances to the blur that rows have shown: the active ones, or one that cannot
 * enter. A stage inherits the blur of those before it. */
void mpc_linear_loosen(mpc_solver_t *solver)
{
    mpc_real_t *tolerance = solver->tolerance;
    const int stage = solver->at++;
    const mpc_real_t before = solver->loosened ? tolerance[stage] : MPC_TOLERANCE;
    mpc_real_t blur = 0;
    if (solver->task == MPC_ENTERING) {
        blur = stage == solver->entering.stage ? solver->excess : 0;
    } else {
        for (int row = 0; row < MPC_LINEAR_ROWS; row++) {
            const int j = solver->mark[stage][row] - MPC_ACTIVE;
            blur = j < 0 ? blur : mpc_max(mpc_abs(solver->residual[j]), blur);
        }
    }
    tolerance[stage] = mpc_max(mpc_max(2 * blur, before), stage ? tolerance[stage - 1] : 0);
    if (solver->at < solver->horizon) {
        return;
    }
    solver->loosened = 1;
    if (tolerance[0] <= FIRST_BLUR && tolerance[stage] <= LAST_BLUR) {
        mpc_search(solver);
    } else {
        give_up(solver);
    }
}

static void publish(mpc_solver_t *solver, mpc_status_t status, int goes_on)
{
    solver->status = (int)status;
    solver->broken = solver->violation > 0;
    solver->published = 1;
    solver->afterwards = goes_on ? MPC_SETTLE : MPC_ENDED;
    mpc_go_to(solver, MPC_PUBLISH, 0);
}

/* No row is left to enter. The plan is put in place even if a check is to follow, in case that
 * is cut short. Where hard limits are broken, the check is whether higher caps would help. */
static void conclude(mpc_solver_t *solver)
{
    const int broken = MPC_NC > 0 && solver->violation > 0, infeasible = broken && solver->capped;
    if (solver->raised && !(solver->violation < HELPED * solver->first_violation)) {
        solver->phase = MPC_ENDED;
    } else if (solver->rough && solver->settlings++ < MAX_SETTLINGS) {
        publish(solver, infeasible ? MPC_INFEASIBLE : MPC_BUDGET_SPENT, 1);
    } else if (infeasible && !solver->raised) {
        solver->raised = 1;
        solver->settlings = 0;
        solver->first_violation = solver->violation;
        publish(solver, MPC_INFEASIBLE, 1);
    } else {
        publish(solver, infeasible ? MPC_INFEASIBLE : broken ? MPC_BUDGET_SPENT : MPC_OK, 0);
    }
}

/* After a scan. */
void mpc_linear_decide(mpc_solver_t *solver)
{
    const int whole = solver->whole;
    const int found = solver->excess > 0;
    /* Every state and input feeds the next input, so the last ones tell of all. */
    const int finite =
        !whole || (mpc_all_finite(solver->point[solver->horizon], MPC_NX) &&
                   mpc_all_finite(solver->point[solver->horizon - 1] + MPC_LINEAR_NA, MPC_NU));
    if (solver->task == MPC_CLIPPING) {
        if (finite) {
            publish(solver, MPC_BUDGET_SPENT, 0);
        } else {
            solver->status = MPC_SOLVE_FAILED;
            solver->phase = MPC_ENDED;
        }
        return;
    }
    const int noisy = whole && solver->noise > 0;
    if (finite && !found && !noisy) {
        conclude(solver);
        return;
    }
    memset(solver->direction, 0, sizeof solver->direction);
    if (!finite) {
        give_up(solver);
    } else if (noisy && solver->polishes < MAX_POLISHES) {
        polish(solver);
    } else if (noisy) {
        mpc_go_to(solver, MPC_LOOSEN, 0);
    } else if (may_enter(solver)) {
        solver->entered = 1;
        begin_task(solver, MPC_ENTERING, solver->entering.stage + 1);
    } else {
        cut_short(solver);
    }
}
