/* One stage's problem: minimise d'Hd/2 + g'd over low <= d <= high, where low <= 0 <= high. */
#ifndef MPC_BOX_QP_H
#define MPC_BOX_QP_H

#include "matrices.h"

typedef struct {
    mpc_real_t hessian[MPC_NU][MPC_NU];
    mpc_real_t gradient[MPC_NU], low[MPC_NU], high[MPC_NU];
} mpc_box_qp_t;

MPC_INLINE mpc_real_t mpc_box_slope(const mpc_box_qp_t *qp, const mpc_real_t *d, int input)
{
    mpc_real_t slope = qp->gradient[input];
    for (int j = 0; j < MPC_NU; j++) {
        slope += qp->hessian[input][j] * d[j];
    }
    return slope;
}

/* Moves d along `direction`, to its end or to the first bound. Returns that input, or -1. */
MPC_INLINE int mpc_box_move(const mpc_box_qp_t *qp, const mpc_real_t *direction, mpc_real_t *d)
{
    mpc_real_t length = 1;
    int blocking = -1;
    for (int i = 0; i < MPC_NU; i++) {
        const mpc_real_t room = (direction[i] > 0 ? qp->high[i] : qp->low[i]) - d[i];
        if (mpc_abs(length * direction[i]) > mpc_abs(room)) {
            length = room / direction[i];
            blocking = i;
        }
    }
    for (int i = 0; i < MPC_NU; i++) {
        const mpc_real_t bound = direction[i] > 0 ? qp->high[i] : qp->low[i];
        d[i] = i == blocking ? bound : d[i] + length * direction[i];
    }
    return blocking;
}

/* The inputs that sit on a bound and are pushed against it. */
MPC_INLINE uint32_t mpc_box_pressed(const mpc_box_qp_t *qp, const mpc_real_t *d)
{
    uint32_t pressed = 0;
    for (int i = 0; i < MPC_NU; i++) {
        const mpc_real_t slope = mpc_box_slope(qp, d, i);
        if ((d[i] <= qp->low[i] && slope >= 0) || (d[i] >= qp->high[i] && slope <= 0)) {
            pressed |= 1u << i;
        }
    }
    return pressed;
}

/* A primal active-set method. `factor` is left as that of the inputs that are not held on a bound.
 * Returns 0 unless the Hessian is positive definite. */
MPC_INLINE int mpc_solve_box_qp(const mpc_box_qp_t *qp, mpc_real_t *d, mpc_factor_t *factor)
{
    if (MPC_NU == 1) {
        const mpc_real_t inverse = 1 / qp->hessian[0][0], newton = -qp->gradient[0] * inverse;
        d[0] = mpc_clip(newton, qp->low[0], qp->high[0]);
        factor->inverse_pivot[0] = d[0] == newton && qp->low[0] < qp->high[0] ? inverse : 0;
        return qp->hessian[0][0] > 0;
    }
    for (int i = 0; i < MPC_NU; i++) {
        d[i] = 0;
    }
    uint32_t held = mpc_box_pressed(qp, d);
    for (int change = 0; change <= 3 * MPC_NU; change++) {
        if (!mpc_factorise((const mpc_real_t *)qp->hessian, MPC_NU, held, factor)) {
            return 0;
        }
        mpc_real_t direction[MPC_NU];
        for (int i = 0; i < MPC_NU; i++) {
            direction[i] = -mpc_box_slope(qp, d, i);
        }
        mpc_substitute(factor, direction);
        const int blocking = mpc_box_move(qp, direction, d);
        if (blocking >= 0) {
            held |= 1u << blocking;
            continue;
        }
        const uint32_t released = held ? held & ~mpc_box_pressed(qp, d) : 0;
        if (!released) {
            break;
        }
        held &= ~(released & (0u - released)); /* one at a time, or the method can cycle */
    }
    return 1;
}

#endif
