/* One stage's problem, a mpc_box_qp_t, by a primal active-set method. */
#ifndef MPC_BOX_QP_H
#define MPC_BOX_QP_H

#include "matrices.h"
#include "mpc_solver_state.h"

MPC_INLINE mpc_real_t mpc_box_slope(const mpc_box_qp_t *qp, const mpc_real_t *d, int input)
{
    mpc_real_t slope = qp->gradient[input];
    MPC_UNROLL_INPUTS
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
    MPC_UNROLL_INPUTS
    for (int i = 0; i < MPC_NU; i++) {
        const mpc_real_t room = (direction[i] > 0 ? qp->high[i] : qp->low[i]) - d[i];
        if (mpc_abs(length * direction[i]) > mpc_abs(room)) {
            length = room / direction[i];
            blocking = i;
        }
    }
    MPC_UNROLL_INPUTS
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
    MPC_UNROLL_INPUTS
    for (int i = 0; i < MPC_NU; i++) {
        const mpc_real_t slope = mpc_box_slope(qp, d, i);
        if ((d[i] <= qp->low[i] && slope >= 0) || (d[i] >= qp->high[i] && slope <= 0)) {
            pressed |= (uint32_t)1 << i;
        }
    }
    return pressed;
}

typedef enum { MPC_BOX_OPEN, MPC_BOX_SOLVED, MPC_BOX_INDEFINITE } mpc_box_state_t;

MPC_INLINE void mpc_begin_box_qp(mpc_box_qp_t *qp)
{
    if (MPC_NU > 1) {
        MPC_UNROLL_INPUTS
        for (int i = 0; i < MPC_NU; i++) {
            qp->d[i] = 0;
        }
        qp->held = mpc_box_pressed(qp, qp->d);
        qp->rounds = 0;
    }
}

/* One change of the inputs that are held. A single input needs only one round. */
MPC_INLINE mpc_box_state_t mpc_box_qp_round(mpc_box_qp_t *qp)
{
    if (MPC_NU == 1) {
        const mpc_real_t inverse = 1 / qp->hessian[0][0], newton = -qp->gradient[0] * inverse;
        qp->d[0] = mpc_clip(newton, qp->low[0], qp->high[0]);
        qp->factor.inverse_pivot[0] = qp->d[0] == newton && qp->low[0] < qp->high[0] ? inverse : 0;
        return qp->hessian[0][0] > 0 ? MPC_BOX_SOLVED : MPC_BOX_INDEFINITE;
    }
    if (!mpc_factorise((const mpc_real_t *)qp->hessian, MPC_NU, qp->held, &qp->factor)) {
        return MPC_BOX_INDEFINITE;
    }
    mpc_real_t direction[MPC_NU];
    MPC_UNROLL_INPUTS
    for (int i = 0; i < MPC_NU; i++) {
        direction[i] = -mpc_box_slope(qp, qp->d, i);
    }
    mpc_substitute(&qp->factor, direction);
    const int blocking = mpc_box_move(qp, direction, qp->d);
    if (blocking >= 0) {
        qp->held |= (uint32_t)1 << blocking;
    } else {
        const uint32_t released = qp->held ? qp->held & ~mpc_box_pressed(qp, qp->d) : 0;
        if (!released) {
            return MPC_BOX_SOLVED;
        }
        qp->held &= ~(released & (0u - released)); /* one at a time, or the method can cycle */
    }
    return ++qp->rounds > 3 * MPC_NU ? MPC_BOX_SOLVED : MPC_BOX_OPEN;
}

#endif
