/* The iterations behind mpc_steady_refine. An export holds those that its problem needs. */
#ifndef MPC_STEADY_PARTS_H
#define MPC_STEADY_PARTS_H

#include "steady.h"
#include "steady_model.h"

/* A steady state that is this far from the wanted one, in scales, counts as another. */
#define MPC_STEADY_MISSED MPC_REAL(0.01)

/* One step of Newton's method on w. Returns its length, which may be NaN. */
mpc_real_t mpc_steady_newton(mpc_steady_t *steady);

enum {
    MPC_NEAREST_IDLE,
    MPC_NEAREST_START,       /* from x and u */
    MPC_NEAREST_START_USUAL, /* from the steady state at the givens' means */
    MPC_NEAREST_WEIGH,       /* an iteration begins, so the givens may change */
    MPC_NEAREST_AIM,
    MPC_NEAREST_TRY,
    MPC_NEAREST_TAKE
};

/* One part of an iteration of the search, which updates x, u and `unreachable`. Returns 0 once the
 * search has ended. */
int mpc_nearest_improve(mpc_steady_t *steady);

/* One step of the Riccati recursion at x and u. Returns 0 once the gain has settled. */
int mpc_steady_improve_gain(mpc_steady_t *steady, const mpc_tuning_t *tuning);

static inline int mpc_steady_is_finite(const mpc_real_t *x, const mpc_real_t *u)
{
    mpc_real_t sum = 0;
    MPC_UNROLL_INNER
    for (int i = 0; i < MPC_NX + MPC_NU; i++) {
        sum += i < MPC_NX ? x[i] : u[i - MPC_NX];
    }
    return mpc_is_finite(sum);
}

/* Holds u within the bounds. Returns how far it was beyond them, in scales. */
static inline mpc_real_t mpc_steady_clip(const mpc_steady_t *steady, mpc_real_t *u)
{
    mpc_real_t excess = 0;
    for (int i = 0; i < MPC_NU; i++) {
        const mpc_real_t within = mpc_clip(u[i], steady->low[i], steady->high[i]);
        excess = mpc_max(excess, mpc_abs(u[i] - within) / mpc_inputs[i].scale);
        u[i] = within;
    }
    return excess;
}

#endif
