/* What stands between the sensors and the controller. */
#ifndef MPC_ESTIMATOR_H
#define MPC_ESTIMATOR_H

#include "mpc.h"
#include "tables.h"

/* Both exist where MPC_HAS_ESTIMATOR is 1. The first restores the parameters' nominal values. */
void mpc_estimator_init(mpc_t *controller);
void mpc_estimator_reset(mpc_t *controller);

/* Whether `count` values would pass as the readings of tables.h from `first` on, after `last`. */
MPC_INLINE int mpc_are_sound(const mpc_real_t *values, const mpc_real_t *last, int first, int count)
{
    int sound = 1;
    for (int i = 0; i < count; i++) {
        sound &= (values[i] >= mpc_readings[first + i].low &&
                  values[i] <= mpc_readings[first + i].high) ||
                 mpc_abs(values[i] - last[i]) < mpc_readings[first + i].jump;
    }
    return sound;
}

typedef enum { MPC_FROM_STATE, MPC_FROM_SENSORS } mpc_origin_t;

/* A step's arguments as the controller is to see them: at the time when its input will act. */
typedef struct {
    mpc_status_t fault;  /* MPC_OK, or why x is NULL */
    const mpc_real_t *x; /* may point into this struct, or into the controller */
    const mpc_real_t *signals;
    int rows;
    int wild_readings;
#if MPC_DELAY > 0
    mpc_real_t predicted[MPC_NX];
#endif
} mpc_view_t;

#if MPC_HAS_FILTER || MPC_DELAY > 0

/* Moves the estimator on by one step. `values` is x or y, as `origin` says, and may be NULL. */
void mpc_look(mpc_t *controller, mpc_origin_t origin, const mpc_real_t *values,
              const mpc_real_t *signals, int rows, mpc_view_t *view);

/* Undoes mpc_look, from a copy of the estimator that was made before it. */
void mpc_unlook(mpc_t *controller, const mpc_estimator_t *before);

#endif

#endif
