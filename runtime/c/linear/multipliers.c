/* The slices that change the multipliers, and find the row that has to leave the active set. */
#include "vectors.h"

/* A normal depends on the active ones if less than this is outside their span, measured against
 * the sizes of the terms that cancel. */
#define DEPENDENT (8 * MPC_EPSILON)

/* For each unit of the entering row's multiplier, an active one falls by its share. The first to
 * reach an end of its range leaves. */
MPC_INLINE void test_reach(mpc_solver_t *solver, int j, mpc_real_t share)
{
    const mpc_linear_active_t *active = &solver->active[j];
    const mpc_real_t part = share * active->size;
    solver->cancelled += part * part;
    if (mpc_abs(part) > DEPENDENT * solver->size && (MPC_NC > 0 || share > 0)) {
        const mpc_real_t reach = (active->multiplier - (share > 0 ? 0 : active->cap)) / share;
        if (reach < solver->step) {
            solver->step = reach;
            solver->leaving = j;
        }
    }
}

/* In settling, a share is the change that a multiplier asks for. The one that would be furthest
 * out of its range leaves. */
MPC_INLINE void test_range(mpc_solver_t *solver, int j, mpc_real_t share)
{
    const mpc_linear_active_t *active = &solver->active[j];
    const mpc_real_t wanted = active->multiplier + share;
    const mpc_real_t beyond = mpc_max(-wanted, wanted - active->cap) * active->size;
    if (beyond > solver->step) {
        solver->step = beyond;
        solver->leaving = j;
    }
}

/* Solves R shares = inside, from the last column down. */
void mpc_linear_share(mpc_solver_t *solver)
{
    mpc_real_t *shares = solver->shares;
    const int count = solver->count, entering = solver->task == MPC_ENTERING;
    const int end = mpc_slice_down(solver->at, MPC_COLUMNS);
    MPC_AT_MOST(MPC_COLUMNS)
    for (int j = solver->at - 1; j >= end; j--) {
        const mpc_real_t *entry = mpc_column(solver, j) + j, diagonal = *entry;
        mpc_real_t rest = solver->inside[j];
        MPC_AT_MOST(MPC_LINEAR_UNKNOWNS - 1)
        for (int i = j + 1; i < count; i++) {
            entry += i;
            rest -= *entry * shares[i];
        }
        const mpc_real_t share = shares[j] = rest / diagonal;
        if (entering) {
            test_reach(solver, j, share);
        } else {
            test_range(solver, j, share);
        }
    }
    mpc_go_to(solver, end ? MPC_SHARE : entering ? MPC_MOVE : MPC_RELEASE, end);
}

static void change_multipliers(mpc_solver_t *solver, mpc_real_t times)
{
    MPC_AT_MOST(MPC_LINEAR_UNKNOWNS)
    for (int j = 0; j < solver->count; j++) {
        solver->active[j].multiplier += times * solver->shares[j];
    }
}

static void leave(mpc_solver_t *solver, int to_cap)
{
    const int j = solver->leaving;
    *mpc_mark_at(solver, solver->active[j].place) = to_cap ? MPC_CAPPED : MPC_FREE;
    mpc_count_change(solver);
    solver->capped += to_cap;
    solver->rough |= to_cap;
    mpc_go_to(solver, j + 1 < solver->count ? MPC_ROTATE : MPC_REMOVE, j);
}

/* Ends the settling, unless a row has to leave first. */
void mpc_linear_release(mpc_solver_t *solver)
{
    const int j = solver->leaving;
    if (j < 0) {
        change_multipliers(solver, 1);
        mpc_add_multiple(solver->v, 1, solver->direction, solver->blocks);
        mpc_search(solver);
        return;
    }
    const mpc_linear_active_t *active = &solver->active[j];
    const int to_cap = active->multiplier + solver->shares[j] > active->cap;
    const mpc_real_t change = (to_cap ? active->cap : 0) - active->multiplier;
    const mpc_real_t *column = mpc_column(solver, j);
    MPC_AT_MOST(MPC_LINEAR_UNKNOWNS)
    for (int i = 0; i <= j; i++) {
        solver->inside[i] -= change * column[i];
    }
    leave(solver, to_cap);
}

/* Moves the entering row's multiplier until the row is at its limit, or some multiplier at an end
 * of its range. For each unit, v changes by -direction. */
void mpc_linear_move(mpc_solver_t *solver)
{
    const mpc_real_t room = mpc_cap(solver, solver->entering) - solver->moved;
    const int blocked = solver->step < room;
    const mpc_real_t outside = solver->outside, size = solver->size;
    const int independent = outside > DEPENDENT * DEPENDENT * (size * size + solver->cancelled) &&
                            solver->count < solver->horizon * MPC_NU;
    mpc_real_t step = mpc_max(blocked ? solver->step : room, 0);
    const int arrives = independent && solver->excess <= step * outside;
    if (arrives) {
        step = solver->excess / outside;
    } else if (!mpc_is_finite(step)) {
        /* The inputs' bounds cannot contradict each other, so the excess is rounding. It
         * is put up with only if settling does not remove it. */
        solver->rough = 1;
        mpc_go_to(solver, solver->stuck ? MPC_LOOSEN : MPC_SETTLE, 0);
        solver->stuck = !solver->stuck;
        return;
    }
    change_multipliers(solver, -step);
    solver->moved += step;
    if (independent) {
        mpc_add_multiple(solver->v, -step, solver->direction, solver->blocks);
        solver->excess -= step * outside;
    }
    uint8_t *mark = mpc_mark_at(solver, solver->entering);
    solver->rough |= !independent || *mark == MPC_CAPPED;
    if (arrives) {
        solver->phase = MPC_APPEND;
    } else if (blocked) {
        leave(solver, solver->shares[solver->leaving] < 0);
    } else {
        solver->capped += *mark == MPC_CAPPED ? -1 : 1;
        *mark = *mark == MPC_CAPPED ? MPC_FREE : MPC_CAPPED;
        solver->rough = 1;
        mpc_search(solver);
    }
}
