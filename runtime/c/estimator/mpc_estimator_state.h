/* The memory of what stands between the sensors and the controller. */
#ifndef MPC_ESTIMATOR_STATE_H
#define MPC_ESTIMATOR_STATE_H

#include "mpc_config.h"

#define MPC_HAS_ESTIMATOR 0 /* 1 where there is a mpc_estimator_t */

#endif
