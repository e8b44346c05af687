/* Whose block of memory a solve uses.
 *
 * In an export every controller owns one. In a training build, hundreds of controllers share as
 * many as there are threads solving at once.
 */
#ifndef MPC_OCP_POOL_H
#define MPC_OCP_POOL_H

#include "solver.h"

/* A handle of ocp.h, until mpc_ocp_give_back. NULL if there is none. */
void *mpc_ocp_borrow(mpc_solver_t *solver);

void mpc_ocp_give_back(mpc_solver_t *solver);

#endif
