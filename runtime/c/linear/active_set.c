/* The slices that choose: which row enters, which leaves, and when the solve is over. */
#include "vectors.h"

/* In a row's scales. A solve starts with the first, and gives way to rounding up to the second. */
#define TOLERANCE (MPC_DOUBLE ? MPC_REAL(1e-9) : MPC_REAL(1e-5))
#define MAX_TOLERANCE MPC_REAL(2e-3)

/* A normal depends on the active ones if less than this is outside their span, measured against
 * the sizes of the terms that cancel. */
#define DEPENDENT (8 * MPC_EPSILON)

#define MAX_POLISHES 2
#define MAX_SETTLINGS 3

static void forget_rows(mpc_solver_t *solver)
{
    memset(solver->mark, MPC_FREE, sizeof solver->mark);
    solver->count = solver->capped = 0;
}

static void search(mpc_solver_t *solver)
{
    solver->task = MPC_SEARCHING;
    mpc_go_to(solver, MPC_SCAN, 0);
}

/* From the optimum without rows, and with the last solve's active set if the solve is warm. */
void mpc_linear_start(mpc_solver_t *solver)
{
    if (solver->status == MPC_SOLVE_FAILED) {
        solver->phase = MPC_ENDED;
        return;
    }
    solver->tolerance = TOLERANCE;
    solver->trial = MPC_UNTRIED;
    solver->rough = solver->settlings = solver->polishes = 0;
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
    search(solver);
    if (solver->warm) {
        solver->phase = MPC_SETTLE;
    }
}

/* Fits v and the multipliers to the active set afresh. `direction` gathers the change of v. */
void mpc_linear_settle(mpc_solver_t *solver)
{
    for (int i = 0; i < MPC_LINEAR_LENGTH; i++) {
        solver->direction[i] = (MPC_LINEAR_AFFINE ? solver->free[i] : 0) - solver->v[i];
    }
    MPC_AT_MOST(MPC_LINEAR_UNKNOWNS)
    for (int j = 0; j < solver->count; j++) {
        solver->active[j].multiplier = solver->inside[j] = 0;
    }
    memset(solver->adjoint, 0, sizeof solver->adjoint);
    solver->task = MPC_SETTLING;
    solver->blocks = mpc_blocks_of(solver->horizon);
    solver->rough = solver->polishes = solver->repeats = 0;
    if (solver->capped) {
        mpc_go_to(solver, MPC_SWEEP_ROWS, solver->horizon);
    } else { /* at the start v is `free`, and there is nothing to project */
        mpc_go_to(solver, solver->settlings ? MPC_PROJECT : MPC_SCAN, 0);
    }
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

/* Iteration i may change the active set i times. Returns 0 if the solve has to stop. */
static int may_change(mpc_solver_t *solver)
{
    if (solver->stopped && (solver->iterations > 1 || solver->spare == 0)) {
        return 0;
    }
    if (solver->spare == 0) {
        if (solver->iterations >= mpc_request_of(solver)->max_iterations) {
            return 0;
        }
        solver->spare = ++solver->iterations;
    }
    solver->spare--;
    return 1;
}

static void cut_short(mpc_solver_t *solver)
{
    solver->status = MPC_BUDGET_SPENT;
    solver->task = MPC_CLIPPING;
    mpc_go_to(solver, MPC_SCAN, 0);
}

/* Rounding has won. The last solve's active set may be to blame, so a cold start comes first. */
static void give_up(mpc_solver_t *solver)
{
    if (solver->warm) {
        solver->warm = 0;
        solver->phase = MPC_START;
    } else {
        solver->spoilt = 1;
        cut_short(solver);
    }
}

static void enter(mpc_solver_t *solver)
{
    memset(solver->adjoint, 0, sizeof solver->adjoint);
    solver->task = MPC_ENTERING;
    solver->blocks = mpc_blocks_of(solver->entering.stage + 1);
    solver->polishes = solver->repeats = 0;
    solver->moved = 0;
    mpc_go_to(solver, MPC_SWEEP_ROWS, solver->entering.stage + 1);
}

/* No row is left to enter. */
static void conclude(mpc_solver_t *solver)
{
    if (solver->rough && solver->settlings < MAX_SETTLINGS) {
        solver->settlings++;
        solver->phase = MPC_SETTLE;
    } else if (solver->broken && solver->capped && solver->trial != MPC_TRIED) {
        /* Try higher caps. If they do not help, go back to those that leave the cost its digits. */
        solver->trial++;
        solver->settlings = 1;
        solver->phase = MPC_SETTLE;
    } else {
        solver->status = !solver->broken  ? MPC_OK
                         : solver->capped ? MPC_INFEASIBLE
                                          : MPC_BUDGET_SPENT;
        mpc_go_to(solver, MPC_PUBLISH, 0);
    }
}

/* After a scan. */
void mpc_linear_decide(mpc_solver_t *solver)
{
    const int whole = solver->last_stage == solver->horizon - 1;
    const int found = solver->excess > solver->tolerance;
    /* Every state and input feeds the next input, so the last ones tell of all. */
    const int finite =
        !whole || (mpc_all_finite(solver->point[solver->horizon], MPC_NX) &&
                   mpc_all_finite(solver->point[solver->last_stage] + MPC_LINEAR_NA, MPC_NU));
    if (solver->task == MPC_CLIPPING) {
        solver->status = finite ? solver->status : MPC_SOLVE_FAILED;
        mpc_go_to(solver, finite ? MPC_PUBLISH : MPC_ENDED, 0);
        return;
    }
    const int noisy = whole && solver->noise > solver->excess;
    if (finite && !found && !noisy) {
        conclude(solver);
        return;
    }
    memset(solver->direction, 0, sizeof solver->direction);
    if (!finite) {
        give_up(solver);
    } else if (noisy && solver->polishes < MAX_POLISHES) {
        polish(solver);
    } else if (noisy && solver->noise > MAX_TOLERANCE) {
        give_up(solver);
    } else if (noisy) {
        solver->tolerance = solver->noise;
        conclude(solver);
    } else if (may_change(solver)) {
        enter(solver);
    } else {
        cut_short(solver);
    }
}

static void leave(mpc_solver_t *solver, int j, int to_cap)
{
    *mpc_mark_at(solver, solver->active[j].place) = to_cap ? MPC_CAPPED : MPC_FREE;
    solver->capped += to_cap;
    solver->rough |= to_cap;
    solver->leaving = j;
    mpc_go_to(solver, MPC_REMOVE, j);
}

/* In settling, `shares` are the changes of the multipliers. The row whose multiplier would be
 * furthest out of its range leaves. If there is none, the changes are made. */
void mpc_linear_release(mpc_solver_t *solver)
{
    mpc_real_t worst = 0, end = 0;
    int leaving = -1;
    MPC_AT_MOST(MPC_LINEAR_UNKNOWNS)
    for (int j = 0; j < solver->count; j++) {
        const mpc_linear_active_t *active = &solver->active[j];
        const mpc_real_t wanted = active->multiplier + solver->shares[j];
        const mpc_real_t allowed = mpc_clip(wanted, 0, mpc_cap(solver, active->place));
        const mpc_real_t outside = mpc_abs(wanted - allowed) * active->size;
        if (outside > worst) {
            worst = outside;
            end = allowed;
            leaving = j;
        }
    }
    if (leaving < 0) {
        MPC_AT_MOST(MPC_LINEAR_UNKNOWNS)
        for (int j = 0; j < solver->count; j++) {
            solver->active[j].multiplier += solver->shares[j];
        }
        mpc_add_multiple(solver->v, 1, solver->direction, solver->blocks);
        search(solver);
        return;
    }
    const mpc_real_t change = end - solver->active[leaving].multiplier;
    const mpc_real_t *column = mpc_column(solver, leaving);
    MPC_AT_MOST(MPC_LINEAR_UNKNOWNS)
    for (int i = 0; i <= leaving; i++) {
        solver->inside[i] -= change * column[i];
    }
    leave(solver, leaving, end > 0);
}

/* Moves the entering row's multiplier until the row is at its limit, or a multiplier at an end of
 * its range. For each unit, v changes by -direction and the active multipliers by -shares. */
void mpc_linear_move(mpc_solver_t *solver)
{
    const mpc_real_t room = mpc_cap(solver, solver->entering) - solver->moved;
    mpc_real_t step = room, cancelled = solver->size * solver->size;
    int leaving = -1;
    MPC_AT_MOST(MPC_LINEAR_UNKNOWNS)
    for (int j = 0; j < solver->count; j++) {
        const mpc_linear_active_t *active = &solver->active[j];
        const mpc_real_t share = solver->shares[j], part = share * active->size;
        cancelled += part * part;
        if (mpc_abs(part) > DEPENDENT * solver->size && (MPC_NC > 0 || share > 0)) {
            const mpc_real_t end = share > 0 ? 0 : mpc_cap(solver, active->place);
            const mpc_real_t reach = mpc_max((active->multiplier - end) / share, 0);
            if (reach < step) {
                step = reach;
                leaving = j;
            }
        }
    }
    const mpc_real_t outside = solver->outside;
    const int independent =
        outside > DEPENDENT * DEPENDENT * cancelled && solver->count < solver->horizon * MPC_NU;
    const int arrives = independent && solver->excess <= step * outside;
    if (arrives) {
        step = solver->excess / outside;
    } else if (!mpc_is_finite(step)) {
        /* The inputs' bounds cannot contradict each other, so the excess is rounding. */
        solver->tolerance = 2 * solver->excess;
        solver->rough = 1;
        search(solver);
        if (!(solver->tolerance <= MAX_TOLERANCE)) {
            give_up(solver);
        }
        return;
    }
    MPC_AT_MOST(MPC_LINEAR_UNKNOWNS)
    for (int j = 0; j < solver->count; j++) {
        solver->active[j].multiplier -= step * solver->shares[j];
    }
    solver->moved += step;
    if (independent) {
        mpc_add_multiple(solver->v, -step, solver->direction, solver->blocks);
        solver->excess -= step * outside;
    }
    uint8_t *mark = mpc_mark_at(solver, solver->entering);
    solver->rough |= !independent || *mark == MPC_CAPPED;
    if (arrives) {
        solver->phase = MPC_APPEND;
    } else if (leaving >= 0) {
        leave(solver, leaving, solver->shares[leaving] < 0);
    } else {
        solver->capped += *mark == MPC_CAPPED ? -1 : 1;
        *mark = *mark == MPC_CAPPED ? MPC_FREE : MPC_CAPPED;
        solver->rough = 1;
        search(solver);
    }
}
