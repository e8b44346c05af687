/* The matrix work of a Riccati step, shared by the solver and the LQR. */
#ifndef MPC_MATRICES_H
#define MPC_MATRICES_H

#include "model.h"
#include "mpc_factor.h"

/* Adding to -0 changes nothing, which compilers know; adding to +0 costs an instruction. */
#define MPC_EMPTY_SUM MPC_REAL(-0.0)

/* Up to these sizes it pays to unroll a loop over the Jacobian's entries, and one over the inputs.
 */
#define MPC_SPARSE_PRODUCTS (MPC_NZ <= 24)
#if MPC_SPARSE_PRODUCTS
#define MPC_UNROLL_ENTRIES MPC_UNROLL_INNER
#else
#define MPC_UNROLL_ENTRIES
#endif
#if MPC_NU <= 4 || MPC_NZ <= 8
#define MPC_UNROLL_INPUTS MPC_UNROLL_INNER
#else
#define MPC_UNROLL_INPUTS
#endif

MPC_INLINE int mpc_jacobian_has(int row, int column)
{
    return mpc_jacobian_slot[row][column] != MPC_SLOT_ZERO;
}

MPC_INLINE mpc_real_t mpc_jacobian_entry(const mpc_real_t *jacobian, int row, int column)
{
    const int slot = mpc_jacobian_slot[row][column];
    return slot >= 0 ? jacobian[slot] : mpc_jacobian_constant[row][column];
}

/* The elements of G'v from `first` on, `stride` apart. G is the first `size` rows of the Jacobian.
 */
MPC_INLINE void mpc_pull_back(const mpc_real_t *restrict jacobian, const mpc_real_t *restrict v,
                              int size, int first, mpc_real_t *restrict result, int stride)
{
    MPC_UNROLL_ENTRIES
    for (int j = first; j < MPC_NZ; j++) {
        mpc_real_t sum = MPC_EMPTY_SUM;
        MPC_UNROLL_ENTRIES
        for (int i = 0; i < size; i++) {
            if (mpc_jacobian_has(i, j)) {
                sum += mpc_jacobian_entry(jacobian, i, j) * v[i];
            }
        }
        result[j * stride] = sum;
    }
}

#if MPC_NZ > 8 && MPC_SPARSE_PRODUCTS

/* Adds G' P G to the lower triangle of `sum`. P is symmetric, `size` by `size`. Only one
 * product with a vector is unrolled, which keeps the code small. */
MPC_INLINE void mpc_add_congruence(const mpc_real_t *jacobian, const mpc_real_t *p, int size,
                                   mpc_real_t sum[MPC_NZ][MPC_NZ])
{
    mpc_real_t gp[MPC_NZ][MPC_NX + MPC_NV], column[MPC_NZ];
    for (int m = 0; m < size; m++) {
        mpc_pull_back(jacobian, p + m * size, size, 0, (mpc_real_t *)gp + m, MPC_NX + MPC_NV);
    }
    for (int j = 0; j < MPC_NZ; j++) {
        if (j < MPC_NX) {
            mpc_pull_back(jacobian, gp[j], size, 0, column, 1);
        } else {
            mpc_pull_back(jacobian, gp[j], size, MPC_NX, column, 1);
        }
        MPC_UNROLL_INNER
        for (int i = MPC_NZ - 1; i >= 0; i--) {
            if (i < j) {
                break;
            }
            sum[i][j] += column[i];
        }
    }
}

#else

/* Adds G' P G to the lower triangle of `sum`. G is the first `size` rows of the Jacobian, and P is
 * symmetric, `size` by `size`. */
MPC_INLINE void mpc_add_congruence(const mpc_real_t *jacobian, const mpc_real_t *p, int size,
                                   mpc_real_t sum[MPC_NZ][MPC_NZ])
{
    mpc_real_t pg[MPC_NX + MPC_NV][MPC_NZ];
    MPC_UNROLL
    for (int j = 0; j < MPC_NZ; j++) {
        mpc_real_t column[MPC_NX + MPC_NV];
        MPC_UNROLL_INNER
        for (int m = 0; m < size; m++) {
            column[m] = MPC_EMPTY_SUM;
        }
        MPC_UNROLL
        for (int i = 0; i < size; i++) {
            if (mpc_jacobian_has(i, j)) {
                const mpc_real_t entry = mpc_jacobian_entry(jacobian, i, j);
                MPC_UNROLL_INNER
                for (int m = 0; m < size; m++) {
                    column[m] += entry * p[i * size + m];
                }
            }
        }
        MPC_UNROLL_INNER
        for (int m = 0; m < size; m++) {
            pg[m][j] = column[m];
        }
    }
    MPC_UNROLL
    for (int j = 0; j < MPC_NZ; j++) {
        MPC_UNROLL
        for (int i = 0; i < size; i++) {
            if (mpc_jacobian_has(i, j)) {
                const mpc_real_t entry = mpc_jacobian_entry(jacobian, i, j);
                MPC_UNROLL
                for (int m = 0; m <= j; m++) {
                    sum[j][m] += entry * pg[i][m];
                }
            }
        }
    }
}

#endif

/* Reads the lower triangle of `matrix`, whose rows are `stride` apart. Bit i of `held` leaves input
 * i out. Returns 0 unless the rest is positive definite to working precision. */
MPC_INLINE int mpc_factorise(const mpc_real_t *matrix, int stride, uint32_t held,
                             mpc_factor_t *factor)
{
    MPC_UNROLL_INPUTS
    for (int i = 0; i < MPC_NU; i++) {
        mpc_real_t row[MPC_NU]; /* row i of L D */
        mpc_real_t pivot = matrix[i * stride + i];
        MPC_UNROLL_INPUTS
        for (int j = 0; j < i; j++) {
            row[j] = matrix[i * stride + j];
            MPC_UNROLL_INPUTS
            for (int m = 0; m < j; m++) {
                row[j] -= row[m] * factor->lower[j][m];
            }
            factor->lower[i][j] = row[j] * factor->inverse_pivot[j];
            pivot -= row[j] * factor->lower[i][j];
        }
        if (held >> i & 1u) {
            factor->inverse_pivot[i] = 0;
        } else if (pivot > 4 * MPC_EPSILON * mpc_abs(matrix[i * stride + i])) {
            factor->inverse_pivot[i] = 1 / pivot;
        } else {
            return 0;
        }
    }
    return 1;
}

/* Replaces `vector` by the inverse times it; the held inputs' elements become 0. */
MPC_INLINE void mpc_substitute(const mpc_factor_t *factor, mpc_real_t vector[MPC_NU])
{
    MPC_UNROLL_INPUTS
    for (int i = 0; i < MPC_NU; i++) {
        MPC_UNROLL_INPUTS
        for (int j = 0; j < i; j++) {
            vector[i] -= factor->lower[i][j] * vector[j];
        }
    }
    MPC_UNROLL_INPUTS
    for (int i = MPC_NU - 1; i >= 0; i--) {
        vector[i] *= factor->inverse_pivot[i];
        MPC_UNROLL_INPUTS
        for (int j = i + 1; j < MPC_NU; j++) {
            vector[i] -= factor->lower[j][i] * vector[j];
        }
    }
}

#endif
