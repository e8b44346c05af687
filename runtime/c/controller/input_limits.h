/* Keeps an input within its bounds, its rate bounds, and the hard constraints that read it. */
#ifndef MPC_INPUT_LIMITS_H
#define MPC_INPUT_LIMITS_H

#include "limit_model.h"
#include "mpc.h"

/* The inputs that may follow `previous`. Where rate bounds and bounds disagree, the bounds hold. */
MPC_INLINE void mpc_reachable_inputs(const mpc_bounds_t *bounds, const mpc_real_t *previous,
                                     mpc_bounds_t *box)
{
    MPC_UNROLL_INNER
    for (int i = 0; i < MPC_NU; i++) {
        box->low[i] = bounds->low[i];
        box->high[i] = bounds->high[i];
        if (MPC_HAS_RATE_BOUNDS) {
            box->low[i] = mpc_clip(previous[i] + mpc_inputs[i].rate_low, box->low[i], box->high[i]);
            box->high[i] =
                mpc_clip(previous[i] + mpc_inputs[i].rate_high, box->low[i], box->high[i]);
        }
    }
}

MPC_INLINE void mpc_clip_to_box(const mpc_bounds_t *box, mpc_real_t *u)
{
    MPC_UNROLL_INNER
    for (int i = 0; i < MPC_NU; i++) {
        u[i] = mpc_clip(u[i], box->low[i], box->high[i]);
    }
}

#if MPC_NL > 0

/* The most calls of mpc_limiter_refine that one input takes. */
#define MPC_LIMITER_PROJECTIONS (MPC_BUDGET ? 4 : 24)
#define MPC_LIMITER_ROUNDS (MPC_LIMITER_PROJECTIONS + 2)
#define MPC_LIMITER_REFINEMENTS                                                                    \
    ((MPC_NL > MPC_NL_ALONE && MPC_NL_ALONE > 0 ? 2 : 1) * MPC_LIMITER_ROUNDS)

/* Starts from the input u at the state x, after the input `previous`. Without a state, only the
 * limits on the inputs alone are kept. Returns 1 while there is more to do; at any time the
 * limiter's u is within the box. What the arguments point to must stay in place meanwhile. */
int mpc_limiter_begin(mpc_limiter_t *limiter, const mpc_observation_t *now, int ahead,
                      const mpc_real_t *x, const mpc_real_t *previous, const mpc_real_t *u);
int mpc_limiter_refine(mpc_limiter_t *limiter);

#endif

#endif
