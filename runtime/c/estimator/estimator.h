/* What stands between the sensors and the controller. */
#ifndef MPC_ESTIMATOR_H
#define MPC_ESTIMATOR_H

#include "mpc.h"

/* Both exist where MPC_HAS_ESTIMATOR is 1. The first also gives `parameters` their values. */
void mpc_estimator_init(mpc_t *controller);
void mpc_estimator_reset(mpc_t *controller);

#endif
