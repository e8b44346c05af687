/* acados' headers, and all that differs between its versions 0.2 and 0.6. */
#ifndef MPC_OCP_VERSION_H
#define MPC_OCP_VERSION_H

#include "acados/ocp_nlp/ocp_nlp_constraints_bgh.h"
#include "acados/ocp_nlp/ocp_nlp_cost_external.h"
#include "acados/ocp_nlp/ocp_nlp_dynamics_disc.h"
#include "acados/ocp_nlp/ocp_nlp_reg_noreg.h"
#include "acados/ocp_nlp/ocp_nlp_sqp_rti.h"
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

#include "acados/ocp_nlp/ocp_nlp_globalization_fixed_step.h"

/* The arguments of the functions that size and place memory, and of those that choose a module. */
#define MPC_OCP_MEMORY(ocp) (ocp)->nlp_config, (ocp)->nlp_dims, (ocp)->nlp_opts, (ocp)->nlp_in
#define MPC_OCP_MODULE(modules, stage) (modules)[stage], stage

typedef external_function_external_param_casadi mpc_ocp_function_t;
typedef external_function_opts *mpc_ocp_function_setting_t;
#define MPC_OCP_FUNCTION_SIZE external_function_external_param_casadi_calculate_size
#define MPC_OCP_FUNCTION_ASSIGN external_function_external_param_casadi_assign

static inline void mpc_ocp_choose_recent_modules(ocp_nlp_config *config)
{
    ocp_qp_xcond_solver_config_initialize_from_plan(PARTIAL_CONDENSING_HPIPM,
                                                    config->relaxed_qp_solver);
    ocp_nlp_globalization_fixed_step_config_initialize_default(config->globalization);
}

static inline void mpc_ocp_set_bound(mpc_ocp_t *ocp, int stage, const char *field, double *values)
{
    ocp_nlp_constraints_model_set(ocp->nlp_config, ocp->nlp_dims, ocp->nlp_in, ocp->nlp_out, stage,
                                  field, values);
}

#else

#define MPC_OCP_MEMORY(ocp) (ocp)->nlp_config, (ocp)->nlp_dims, (ocp)->nlp_opts
#define MPC_OCP_MODULE(modules, stage) (modules)[stage]

typedef external_function_param_casadi mpc_ocp_function_t;
typedef int mpc_ocp_function_setting_t;
#define MPC_OCP_FUNCTION_SIZE external_function_param_casadi_calculate_size
#define MPC_OCP_FUNCTION_ASSIGN external_function_param_casadi_assign

static inline void mpc_ocp_choose_recent_modules(ocp_nlp_config *config)
{
    (void)config;
}

static inline void mpc_ocp_set_bound(mpc_ocp_t *ocp, int stage, const char *field, double *values)
{
    ocp_nlp_constraints_model_set(ocp->nlp_config, ocp->nlp_dims, ocp->nlp_in, stage, field,
                                  values);
}

#endif

#endif
