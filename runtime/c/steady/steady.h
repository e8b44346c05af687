/* The steady state and its LQR, as the givens and the inputs' bounds move them. */
#ifndef MPC_STEADY_H
#define MPC_STEADY_H

#include "mpc.h"
#include "tuning.h"

/* Turns `steady` towards one row of givens, and leaves a usable x and u at once. Returns 1 if
 * mpc_steady_refine has work to do. Costs next to nothing while the givens and bounds stay. */
int mpc_steady_begin(mpc_steady_t *steady, const mpc_real_t *givens, const mpc_bounds_t *bounds);

/* One iteration, for the givens and bounds of the last begin. Returns 0 when nothing is left. */
int mpc_steady_refine(mpc_steady_t *steady, const mpc_tuning_t *tuning);

/* Both, to the end. */
static inline void mpc_steady_update(mpc_steady_t *steady, const mpc_real_t *givens,
                                     const mpc_bounds_t *bounds, const mpc_tuning_t *tuning)
{
    int unfinished = mpc_steady_begin(steady, givens, bounds);
    while (unfinished) {
        unfinished = mpc_steady_refine(steady, tuning);
    }
}

/* K, MPC_NU by MPC_NX. */
static inline const mpc_real_t *mpc_steady_gain(const mpc_steady_t *steady,
                                                const mpc_tuning_t *tuning)
{
#if MPC_STEADY_SCHEDULED
    if (steady->has_gain) {
        return (const mpc_real_t *)steady->gain;
    }
#endif
    (void)steady;
    return (const mpc_real_t *)tuning->steady_gain;
}

/* S of the DARE, MPC_NX by MPC_NX. */
static inline const mpc_real_t *mpc_steady_value(const mpc_steady_t *steady,
                                                 const mpc_tuning_t *tuning)
{
#if MPC_STEADY_SCHEDULED
    if (steady->has_gain) {
        return steady->value;
    }
#endif
    (void)steady;
    return (const mpc_real_t *)tuning->steady_value;
}

#endif
