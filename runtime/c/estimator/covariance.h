/* The filter's covariance, as factors that rounding cannot make indefinite. All is in scales. */
#ifndef MPC_COVARIANCE_H
#define MPC_COVARIANCE_H

#include "mpc.h"

/* Makes unknown i independent of the later ones, with this variance given them. */
void mpc_covariance_restart(mpc_covariance_t *p, int i, mpc_real_t variance);

/* P becomes F P F' + Q. `f` has the MPC_NX rows of the states, and the parameters stay as they are.
 * `factors` multiply Q: the states' part, and the parameters'. */
void mpc_covariance_propagate(mpc_covariance_t *p, const mpc_real_t *f, const mpc_real_t *factors);

void mpc_covariance_diagonal(const mpc_covariance_t *p, mpc_real_t *variances);

/* h P h' */
mpc_real_t mpc_covariance_along(const mpc_covariance_t *p, const mpc_real_t *h);

/* Takes in a reading of h z whose noise has this variance. `change` gains K `innovation`. */
void mpc_covariance_correct(mpc_covariance_t *p, const mpc_real_t *h, mpc_real_t variance,
                            mpc_real_t innovation, mpc_real_t *change);

#endif
