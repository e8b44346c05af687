/* The algebra of one stage of the backward pass. */
#ifndef MPC_RICCATI_STEP_H
#define MPC_RICCATI_STEP_H

#include "box_qp.h"

MPC_INLINE void mpc_add_cost_to_go(mpc_real_t discount, const mpc_real_t *restrict jacobian,
                                   mpc_cost_to_go_t *restrict value, mpc_quadratic_t *restrict sum)
{
    if (MPC_DISCOUNT != 1) {
        MPC_UNROLL_INNER
        for (int i = 0; i < MPC_NA; i++) {
            value->gradient[i] *= discount;
        }
        MPC_UNROLL_INNER
        for (int i = 0; i < MPC_NA * MPC_NA; i++) {
            value->hessian[i] *= discount;
        }
    }
    mpc_real_t pulled[MPC_NZ];
    mpc_pull_back(jacobian, value->gradient, MPC_NA, 0, pulled, 1);
    MPC_UNROLL_INNER
    for (int j = 0; j < MPC_NZ; j++) {
        sum->gradient[j] += pulled[j];
    }
    mpc_add_congruence(jacobian, value->hessian, MPC_NA, sum->hessian);
}

/* The second derivative in input m and element j of (x, previous input). */
MPC_INLINE mpc_real_t mpc_coupling(const mpc_stage_work_t *work, int m, int j)
{
    return j < MPC_NX        ? work->sum.hessian[MPC_NX + m][j]
           : j - MPC_NX == m ? -work->rate_curvature[m]
                             : 0;
}

/* Lets input `tied` move with its previous value, and the free inputs answer that. This adds t to
 * a column of K, and so t'(C + Quu K) to the row of P, twice that and t'Quu t on its diagonal. */
MPC_INLINE void mpc_tie_input(mpc_stage_work_t *restrict work, int tied,
                              mpc_real_t feedback[restrict MPC_NU][MPC_NA])
{
    const mpc_box_qp_t *qp = &work->qp;
    const int column = MPC_NX + tied;
    mpc_real_t t[MPC_NU], pushed[MPC_NU], own = 0;
    for (int m = 0; m < MPC_NU; m++) {
        t[m] = -qp->hessian[m][tied];
    }
    mpc_substitute(&qp->factor, t);
    t[tied] = 1;
    for (int m = 0; m < MPC_NU; m++) {
        pushed[m] = 0;
        for (int i = 0; i < MPC_NU; i++) {
            pushed[m] += qp->hessian[m][i] * t[i];
        }
        own += t[m] * pushed[m];
    }
    for (int j = 0; j < MPC_NA; j++) {
        mpc_real_t entry = 0;
        for (int m = 0; m < MPC_NU; m++) {
            entry += t[m] * mpc_coupling(work, m, j) + pushed[m] * feedback[m][j];
        }
        work->value.hessian[column * MPC_NA + j] += entry;
        work->value.hessian[j * MPC_NA + column] += entry;
    }
    work->value.hessian[column * MPC_NA + column] += own;
    work->value.gradient[column] += mpc_box_slope(qp, qp->d, tied);
    for (int m = 0; m < MPC_NU; m++) {
        feedback[m][column] += t[m];
    }
}

/* With no input held, P's diagonal in the previous input is that of c - c Quu^-1 c, where c is the
 * rates' curvature. This works it out as c Quu^-1 (Quu - c), which loses nothing when c is vast. */
MPC_INLINE void mpc_mend_rate_value(mpc_stage_work_t *restrict work)
{
    for (int j = 0; j < MPC_NV; j++) {
        mpc_real_t column[MPC_NU];
        for (int m = 0; m < MPC_NU; m++) {
            column[m] = m < j ? work->sum.hessian[MPC_NX + j][MPC_NX + m]
                              : work->sum.hessian[MPC_NX + m][MPC_NX + j];
        }
        mpc_substitute(&work->qp.factor, column);
        work->value.hessian[(MPC_NX + j) * (MPC_NA + 1)] = work->rate_curvature[j] * column[j];
    }
}

/* With C the coupling: K = -Quu^-1 C, P = Qxx + C'K and p = qx + C' step. Bit i of `tied` says
 * that a rate bound holds input i. */
MPC_INLINE void mpc_eliminate_inputs(mpc_stage_work_t *restrict work, uint32_t tied,
                                     mpc_real_t feedback[restrict MPC_NU][MPC_NA])
{
    MPC_UNROLL
    for (int j = 0; j < MPC_NA; j++) {
        mpc_real_t column[MPC_NU];
        mpc_real_t slope = j < MPC_NX ? work->sum.gradient[j] : -work->rate_slope[j - MPC_NX];
        MPC_UNROLL_INNER
        for (int m = 0; m < MPC_NU; m++) {
            column[m] = -mpc_coupling(work, m, j);
            slope -= column[m] * work->qp.d[m];
        }
        work->value.gradient[j] = slope;
        mpc_substitute(&work->qp.factor, column);
        MPC_UNROLL_INNER
        for (int m = 0; m < MPC_NU; m++) {
            feedback[m][j] = column[m];
        }
        MPC_UNROLL
        for (int i = j; i < MPC_NA; i++) {
            mpc_real_t entry = i < MPC_NX ? work->sum.hessian[i][j]
                               : i == j   ? work->rate_curvature[i - MPC_NX]
                                          : MPC_EMPTY_SUM;
            MPC_UNROLL_INNER
            for (int m = 0; m < MPC_NU; m++) {
                entry += mpc_coupling(work, m, i) * column[m];
            }
            work->value.hessian[i * MPC_NA + j] = entry;
            work->value.hessian[j * MPC_NA + i] = entry;
        }
    }
    for (int i = 0; i < (MPC_HAS_RATE_BOUNDS ? MPC_NU : 0); i++) {
        if (tied >> i & 1u) {
            mpc_tie_input(work, i, feedback);
        }
    }
}

#endif
