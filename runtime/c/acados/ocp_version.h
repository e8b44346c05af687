/* acados' headers, and all that differs between its versions 0.2 and 0.6. */
#ifndef MPC_OCP_VERSION_H
#define MPC_OCP_VERSION_H

#include "acados/ocp_nlp/ocp_nlp_constraints_bgh.h"
#include "acados/ocp_nlp/ocp_nlp_cost_external.h"
#include "acados/ocp_nlp/ocp_nlp_dynamics_disc.h"
#include "acados/ocp_qp/ocp_qp_hpipm.h"
#include "ocp_layout.h"

#if MPC_OCP_RECENT != defined(ACADOS_INFTY)
#error                                                                                             \
    "Another version of acados generated this export: set ACADOS_SOURCE_DIR and generate it again."
#endif

#include MPC_OCP_HEADER

/* The type that acados_template generates. */
typedef mpc_ocp_solver_capsule mpc_ocp_t;

#if MPC_OCP_RECENT

/* The arguments of the functions that size and place memory. */
#define MPC_OCP_MEMORY(ocp) (ocp)->nlp_config, (ocp)->nlp_dims, (ocp)->nlp_opts, (ocp)->nlp_in

static inline void mpc_ocp_set_bound(mpc_ocp_t *ocp, int stage, const char *field, double *values)
{
    ocp_nlp_constraints_model_set(ocp->nlp_config, ocp->nlp_dims, ocp->nlp_in, ocp->nlp_out, stage,
                                  field, values);
}

static inline size_t mpc_ocp_function_bytes(const void *function)
{
    external_function_external_param_casadi copy =
        *(const external_function_external_param_casadi *)function;
    return sizeof copy + external_function_external_param_casadi_calculate_size(&copy, &copy.opts);
}

#else

#define MPC_OCP_MEMORY(ocp) (ocp)->nlp_config, (ocp)->nlp_dims, (ocp)->nlp_opts

static inline void mpc_ocp_set_bound(mpc_ocp_t *ocp, int stage, const char *field, double *values)
{
    ocp_nlp_constraints_model_set(ocp->nlp_config, ocp->nlp_dims, ocp->nlp_in, stage, field,
                                  values);
}

static inline size_t mpc_ocp_function_bytes(const void *function)
{
    external_function_param_casadi copy = *(const external_function_param_casadi *)function;
    return sizeof copy + external_function_param_casadi_calculate_size(&copy, copy.np);
}

#endif

#endif
