/* Vectors of the length of v, in blocks of four so that the loops' overhead is shared. */
#ifndef MPC_VECTORS_H
#define MPC_VECTORS_H

#include "linear.h"

#define MPC_BLOCKS (MPC_LINEAR_LENGTH / 4)

static inline mpc_real_t mpc_dot(const mpc_real_t *a, const mpc_real_t *b, int blocks)
{
    mpc_real_t sum = 0;
    MPC_AT_MOST(MPC_BLOCKS)
    for (; blocks > 0; blocks--, a += 4, b += 4) {
        sum = sum + a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3];
    }
    return sum;
}

MPC_INLINE void mpc_add_multiple_inline(mpc_real_t *restrict sum, mpc_real_t factor,
                                        const mpc_real_t *restrict a, int blocks)
{
    MPC_AT_MOST(MPC_BLOCKS)
    for (; blocks > 0; blocks--, sum += 4, a += 4) {
        sum[0] += factor * a[0];
        sum[1] += factor * a[1];
        sum[2] += factor * a[2];
        sum[3] += factor * a[3];
    }
}

/* The same as a call, which is smaller, for where it is not the inner loop. */
void mpc_add_multiple(mpc_real_t *restrict sum, mpc_real_t factor, const mpc_real_t *restrict a,
                      int blocks);

/* Column j of R has j + 1 entries. */
static inline mpc_real_t *mpc_column(mpc_solver_t *solver, int j)
{
    return solver->r + mpc_upper(0, j);
}

#endif
