/* A factorised input Hessian. It is public since a solve in slices keeps one; its fields are not.
 */
#ifndef MPC_FACTOR_H
#define MPC_FACTOR_H

#include "mpc_config.h"

/* L D L', leaving out the inputs that are held. */
typedef struct {
    mpc_real_t lower[MPC_NU][MPC_NU];
    mpc_real_t inverse_pivot[MPC_NU]; /* 0 for a held input */
} mpc_factor_t;

#endif
