/* The slices that use and update the factors Q R of the active rows' normals. */
#include "vectors.h"

/* A projection that leaves less than this share of the squared size is repeated, since rounding
 * has tilted what is left. */
#define CANCELLED MPC_REAL(0.02)

void mpc_add_multiple(mpc_real_t *restrict sum, mpc_real_t factor, const mpc_real_t *restrict a,
                      int blocks)
{
    mpc_add_multiple_inline(sum, factor, a, blocks);
}

/* Moves what is in Q's span from `direction` to `inside`. */
void mpc_linear_project(mpc_solver_t *solver)
{
    const int end = mpc_slice_up(solver->at, solver->count, MPC_COLUMNS);
    MPC_AT_MOST(MPC_COLUMNS)
    for (int j = solver->at; j < end; j++) {
        const int blocks = solver->active[j].blocks;
        const mpc_real_t part = mpc_dot(solver->q[j], solver->direction, blocks);
        solver->inside[j] = solver->repeats ? solver->inside[j] + part : part;
        solver->size += part * part;
        if (part != 0) {
            mpc_add_multiple_inline(solver->direction, -part, solver->q[j], blocks);
        }
    }
    mpc_go_to(solver, end < solver->count ? MPC_PROJECT : MPC_WEIGH, end);
}

/* Measures what a projection has left. */
void mpc_linear_weigh(mpc_solver_t *solver)
{
    const int count = solver->count;
    if (count > 0 && solver->active[count - 1].blocks > solver->blocks) {
        solver->blocks = solver->active[count - 1].blocks;
    }
    solver->work += count * solver->blocks / 16;
    solver->outside = mpc_dot(solver->direction, solver->direction, solver->blocks);
    if (solver->outside < CANCELLED * solver->size && solver->repeats++ == 0) {
        mpc_go_to(solver, MPC_PROJECT, 0);
    } else if (solver->task == MPC_ENTERING) {
        solver->size = MPC_LIBM(sqrt)(solver->size + solver->outside);
        mpc_begin_sharing(solver);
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
    solver->at = end;
    if (end == solver->count) {
        mpc_begin_sharing(solver);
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
    const mpc_real_t cap = mpc_cap(solver, solver->entering);
    const mpc_real_t multiplier = was_capped ? cap - solver->moved : solver->moved;
    solver->active[j] = (mpc_linear_active_t){solver->entering, (int16_t)solver->blocks, multiplier,
                                              cap, solver->size};
    solver->capped -= was_capped;
    solver->stuck = 0;
    *mark = (uint8_t)(MPC_ACTIVE + j);
    mpc_search(solver);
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

/* Closes the gap of the column `leaving`. */
void mpc_linear_rotate(mpc_solver_t *solver)
{
    const int last = solver->count - 1, end = mpc_slice_up(solver->at, last, 1);
    MPC_AT_MOST(1)
    for (int j = solver->at; j < end; j++) {
        move_down(solver, j + 1);
    }
    mpc_go_to(solver, end < last ? MPC_ROTATE : MPC_REMOVE, end);
}

/* Drops Q's last column, whose part goes from `inside` back to `direction`. */
void mpc_linear_remove(mpc_solver_t *solver)
{
    const int last = solver->count - 1;
    mpc_add_multiple(solver->direction, solver->inside[last], solver->q[last],
                     solver->active[last].blocks);
    solver->outside += solver->inside[last] * solver->inside[last];
    solver->work += (last - solver->leaving) * solver->blocks / 16;
    solver->count = last;
    mpc_begin_sharing(solver);
}
