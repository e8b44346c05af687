/* The slices that use and update the factors Q R of the active rows' normals. */
#include "vectors.h"

/* A projection that leaves less than this share of the squared size is repeated, since rounding
 * has tilted what is left. */
#define CANCELLED MPC_REAL(0.02)

/* Splits `direction` into Q `inside` and what is outside Q's span. */
void mpc_linear_project(mpc_solver_t *solver)
{
    mpc_real_t *direction = solver->direction;
    const int end = mpc_slice_up(solver->at, solver->count, MPC_COLUMNS);
    if (solver->at == 0 && solver->repeats == 0) {
        solver->size = MPC_LIBM(sqrt)(mpc_dot(direction, direction, solver->blocks));
    }
    MPC_AT_MOST(MPC_COLUMNS)
    for (int j = solver->at; j < end; j++) {
        const int blocks = solver->active[j].blocks;
        const mpc_real_t part = mpc_dot(solver->q[j], direction, blocks);
        solver->inside[j] = solver->repeats ? solver->inside[j] + part : part;
        if (part != 0) {
            mpc_add_multiple(direction, -part, solver->q[j], blocks);
        }
    }
    solver->at = end;
    if (end < solver->count) {
        return;
    }
    if (end > 0 && solver->active[end - 1].blocks > solver->blocks) {
        solver->blocks = solver->active[end - 1].blocks;
    }
    solver->work += end * solver->blocks / 16;
    solver->outside = mpc_dot(direction, direction, solver->blocks);
    if (solver->outside < CANCELLED * solver->size * solver->size && solver->repeats++ == 0) {
        solver->at = 0;
    } else if (solver->task == MPC_ENTERING) {
        mpc_go_to(solver, MPC_SHARE, end);
    } else {
        mpc_go_to(solver, MPC_SCAN, 0);
    }
}

/* Adds the least change of v that removes the active rows' residuals: -Q y, where R'y = residual.
 * The residuals become y. */
void mpc_linear_correct(mpc_solver_t *solver)
{
    mpc_real_t *y = solver->residual;
    const int end = mpc_slice_up(solver->at, solver->count, MPC_COLUMNS);
    MPC_AT_MOST(MPC_COLUMNS)
    for (int j = solver->at; j < end; j++) {
        const mpc_real_t *column = mpc_column(solver, j);
        mpc_real_t rest = y[j];
        MPC_AT_MOST(MPC_LINEAR_UNKNOWNS - 1)
        for (int i = 0; i < j; i++) {
            rest -= column[i] * y[i];
        }
        y[j] = rest / column[j];
        solver->inside[j] += y[j];
        mpc_add_multiple(solver->direction, -y[j], solver->q[j], solver->active[j].blocks);
    }
    mpc_go_to(solver, end < solver->count ? MPC_CORRECT : MPC_SHARE, end);
}

/* Solves R shares = inside, from the last column down. */
void mpc_linear_share(mpc_solver_t *solver)
{
    mpc_real_t *shares = solver->shares;
    const int end = mpc_slice_down(solver->at, 2 * MPC_COLUMNS);
    MPC_AT_MOST(2 * MPC_COLUMNS)
    for (int j = solver->at - 1; j >= end; j--) {
        const mpc_real_t *entry = mpc_column(solver, j) + j, diagonal = *entry;
        mpc_real_t rest = solver->inside[j];
        MPC_AT_MOST(MPC_LINEAR_UNKNOWNS - 1)
        for (int i = j + 1; i < solver->count; i++) {
            entry += i;
            rest -= *entry * shares[i];
        }
        shares[j] = rest / diagonal;
    }
    solver->at = end;
    if (end == 0) {
        solver->phase = solver->task == MPC_ENTERING ? MPC_MOVE : MPC_RELEASE;
    }
}

/* Makes the entering row the last column. */
void mpc_linear_append(mpc_solver_t *solver)
{
    const int j = solver->count++;
    uint8_t *mark = mpc_mark_at(solver, solver->entering);
    const int was_capped = *mark == MPC_CAPPED; /* then `direction` came from minus its normal */
    const mpc_real_t sign = was_capped ? -1 : 1;
    const mpc_real_t length = MPC_LIBM(sqrt)(solver->outside);
    mpc_real_t *column = mpc_column(solver, j);
    MPC_AT_MOST(MPC_LINEAR_UNKNOWNS - 1)
    for (int i = 0; i < j; i++) {
        column[i] = sign * solver->inside[i];
    }
    column[j] = length;
    memset(solver->q[j], 0, sizeof solver->q[j]);
    mpc_add_multiple(solver->q[j], sign / length, solver->direction, solver->blocks);
    const mpc_real_t multiplier =
        was_capped ? mpc_cap(solver, solver->entering) - solver->moved : solver->moved;
    solver->active[j] =
        (mpc_linear_active_t){solver->entering, (int16_t)solver->blocks, multiplier, solver->size};
    solver->capped -= was_capped;
    *mark = (uint8_t)(MPC_ACTIVE + j);
    solver->task = MPC_SEARCHING;
    mpc_go_to(solver, MPC_SCAN, 0);
}

MPC_INLINE void turn(mpc_real_t cosine, mpc_real_t sine, mpc_real_t *a, mpc_real_t *b)
{
    const mpc_real_t first = *a, second = *b;
    *a = cosine * first + sine * second;
    *b = cosine * second - sine * first;
}

/* Moves column j one place down. It gets the rotations so far, and one that clears its last entry.
 */
static void move_down(mpc_solver_t *solver, int j)
{
    const mpc_real_t *from = mpc_column(solver, j);
    mpc_real_t *to = mpc_column(solver, j - 1);
    mpc_real_t carried = from[0];
    MPC_AT_MOST(MPC_LINEAR_UNKNOWNS - 1)
    for (int i = 0; i < j - 1; i++) {
        mpc_real_t next = from[i + 1];
        if (i >= solver->leaving) {
            turn(solver->turns[i][0], solver->turns[i][1], &carried, &next);
        }
        to[i] = carried;
        carried = next;
    }
    const mpc_real_t length = MPC_LIBM(sqrt)(carried * carried + from[j] * from[j]);
    const mpc_real_t cosine = carried / length, sine = from[j] / length;
    to[j - 1] = length;
    solver->turns[j - 1][0] = cosine;
    solver->turns[j - 1][1] = sine;
    turn(cosine, sine, &solver->inside[j - 1], &solver->inside[j]);
    mpc_real_t *a = solver->q[j - 1], *b = solver->q[j];
    MPC_AT_MOST(MPC_BLOCKS)
    for (int blocks = solver->active[j].blocks; blocks > 0; blocks--, a += 4, b += 4) {
        MPC_UNROLL_INNER
        for (int i = 0; i < 4; i++) {
            turn(cosine, sine, a + i, b + i);
        }
    }
    solver->active[j - 1] = solver->active[j];
    *mpc_mark_at(solver, solver->active[j].place) = (uint8_t)(MPC_ACTIVE + j - 1);
}

/* Removes the column `leaving`. What Q no longer spans goes from `inside` to `direction`. */
void mpc_linear_remove(mpc_solver_t *solver)
{
    const int last = solver->count - 1;
    if (solver->at < last) {
        const int end = mpc_slice_up(solver->at, last, 1);
        MPC_AT_MOST(1)
        for (int j = solver->at; j < end; j++) {
            move_down(solver, j + 1);
        }
        solver->at = end;
        return;
    }
    mpc_add_multiple(solver->direction, solver->inside[last], solver->q[last],
                     solver->active[last].blocks);
    solver->outside = mpc_dot(solver->direction, solver->direction, solver->blocks);
    solver->work += (last - solver->leaving) * solver->blocks / 16;
    solver->count = last;
    mpc_go_to(solver, MPC_SHARE, last);
}
