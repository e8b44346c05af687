/* One block of memory, which holds acados' solver for one horizon at a time.
 *
 * acados' memory carries nothing between solves, so a change of horizon runs the generated set-up
 * again, in the same block. In that set-up metampc has replaced each call that allocates by the
 * mpc_place_ function of the same name.
 */
#ifndef MPC_OCP_BLOCK_H
#define MPC_OCP_BLOCK_H

#include "ocp_version.h"

/* Has the block hold a solver for this horizon. Returns 1 if that solver is new. */
int mpc_ocp_place(mpc_ocp_t *ocp, int horizon);

/* Makes the next solver a new one. acados' own reset prints, and leaves NaN in its work space. */
void mpc_ocp_wipe(mpc_ocp_t *ocp);

void *mpc_place_malloc(mpc_ocp_t *ocp, size_t bytes);
void *mpc_place_calloc(mpc_ocp_t *ocp, size_t count, size_t bytes);
void mpc_place_free(mpc_ocp_t *ocp, void *memory);
ocp_nlp_plan_t *mpc_place_plan(mpc_ocp_t *ocp, int horizon);
ocp_nlp_config *mpc_place_config(mpc_ocp_t *ocp, ocp_nlp_plan_t plan);
ocp_nlp_dims *mpc_place_dims(mpc_ocp_t *ocp, ocp_nlp_config *config);
ocp_nlp_in *mpc_place_in(mpc_ocp_t *ocp, ocp_nlp_config *config, ocp_nlp_dims *dims);
ocp_nlp_out *mpc_place_out(mpc_ocp_t *ocp, ocp_nlp_config *config, ocp_nlp_dims *dims);
void *mpc_place_solver_opts(mpc_ocp_t *ocp, ocp_nlp_config *config, ocp_nlp_dims *dims);
ocp_nlp_solver *mpc_place_solver(mpc_ocp_t *ocp);
void mpc_place_function(mpc_ocp_t *ocp, mpc_ocp_function_t *function,
                        mpc_ocp_function_setting_t setting);

#endif
