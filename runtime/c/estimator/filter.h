/* The extended Kalman filter. It reads the estimator's `inputs` and `givens`; p is as in model.h.
 */
#ifndef MPC_FILTER_H
#define MPC_FILTER_H

#include "mpc.h"

/* Knows only the declared initial states, and the parameters' settings. */
void mpc_filter_begin(mpc_estimator_t *estimator);

/* Takes x for the state, and keeps what it knows of the parameters. */
void mpc_filter_place(mpc_filter_t *filter, const mpc_real_t *x);

/* From the last step to this one. */
void mpc_filter_predict(mpc_estimator_t *estimator, const mpc_real_t *p);

/* Both take NULL for no readings, and count the wild ones. The first returns 0 if the estimate is
 * of no use. */
int mpc_filter_read_outputs(mpc_estimator_t *estimator, const mpc_real_t *p, const mpc_real_t *y,
                            int *wild);
void mpc_filter_read_state(mpc_estimator_t *estimator, const mpc_real_t *x, int *wild);

/* Takes whole turns off the angles, which would cost them their precision. */
void mpc_filter_pose(mpc_filter_t *filter, const mpc_real_t *givens);

#endif
