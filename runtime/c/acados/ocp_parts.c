/* The parts of an acados solver, sized and placed by acados' own functions, but in a block. */
#include "ocp_block.h"

ocp_nlp_plan_t *mpc_place_plan(mpc_ocp_t *ocp, int horizon)
{
    const size_t stages = (size_t)horizon + 1;
    ocp_nlp_plan_t *plan = mpc_place_malloc(ocp, sizeof *plan);
    plan->N = horizon;
    plan->sim_solver_plan = mpc_place_calloc(ocp, stages, sizeof *plan->sim_solver_plan);
    plan->nlp_cost = mpc_place_calloc(ocp, stages, sizeof *plan->nlp_cost);
    plan->nlp_dynamics = mpc_place_calloc(ocp, stages, sizeof *plan->nlp_dynamics);
    plan->nlp_constraints = mpc_place_calloc(ocp, stages, sizeof *plan->nlp_constraints);
    return plan;
}

/* acados prints when a QP fails, unless it was built with ACADOS_SILENT, which the wheel is not. It
 * has no option for that at run time, so its table of modules gets an HPIPM that never says so.
 * HPIPM's memory has the truth. */
static int solve_qp_quietly(void *config, void *in, void *out, void *options, void *memory,
                            void *work)
{
    (void)ocp_qp_hpipm(config, in, out, options, memory, work);
    return ACADOS_SUCCESS;
}

/* The modules are those that metampc asks acados_template for, so no other one is linked. */
ocp_nlp_config *mpc_place_config(mpc_ocp_t *ocp, ocp_nlp_plan_t plan)
{
    void *memory = mpc_place_malloc(ocp, ocp_nlp_config_calculate_size(plan.N));
    ocp_nlp_config *config = ocp_nlp_config_assign(plan.N, memory);
    ocp_nlp_sqp_rti_config_initialize_default(config);
    ocp_nlp_reg_noreg_config_initialize_default(config->regularize);
    ocp_qp_xcond_solver_config_initialize_from_plan(PARTIAL_CONDENSING_HPIPM, config->qp_solver);
    config->qp_solver->qp_solver->evaluate = solve_qp_quietly;
    mpc_ocp_choose_recent_modules(config);
    for (int k = 0; k <= plan.N; k++) {
        ocp_nlp_cost_external_config_initialize_default(MPC_OCP_MODULE(config->cost, k));
        ocp_nlp_constraints_bgh_config_initialize_default(MPC_OCP_MODULE(config->constraints, k));
        if (k < plan.N) {
            ocp_nlp_dynamics_disc_config_initialize_default(MPC_OCP_MODULE(config->dynamics, k));
        }
    }
    return config;
}

ocp_nlp_dims *mpc_place_dims(mpc_ocp_t *ocp, ocp_nlp_config *config)
{
    return ocp_nlp_dims_assign(config, mpc_place_malloc(ocp, ocp_nlp_dims_calculate_size(config)));
}

ocp_nlp_in *mpc_place_in(mpc_ocp_t *ocp, ocp_nlp_config *config, ocp_nlp_dims *dims)
{
    void *memory = mpc_place_malloc(ocp, ocp_nlp_in_calculate_size(config, dims));
    return ocp_nlp_in_assign(config, dims, memory);
}

ocp_nlp_out *mpc_place_out(mpc_ocp_t *ocp, ocp_nlp_config *config, ocp_nlp_dims *dims)
{
    void *memory = mpc_place_malloc(ocp, ocp_nlp_out_calculate_size(config, dims));
    return ocp_nlp_out_assign(config, dims, memory);
}

void *mpc_place_solver_opts(mpc_ocp_t *ocp, ocp_nlp_config *config, ocp_nlp_dims *dims)
{
    void *memory = mpc_place_malloc(ocp, config->opts_calculate_size(config, dims));
    void *options = config->opts_assign(config, dims, memory);
    config->opts_initialize_default(config, dims, options);
    return options;
}

ocp_nlp_solver *mpc_place_solver(mpc_ocp_t *ocp)
{
    ocp_nlp_config *config = ocp->nlp_config;
    ocp_nlp_solver *solver = mpc_place_malloc(ocp, sizeof *solver);
    solver->config = config;
    solver->dims = ocp->nlp_dims;
    solver->opts = ocp->nlp_opts;
    config->opts_update(config, solver->dims, solver->opts);
    void *memory = mpc_place_malloc(ocp, config->memory_calculate_size(MPC_OCP_MEMORY(ocp)));
    solver->mem = config->memory_assign(MPC_OCP_MEMORY(ocp), memory);
    solver->work = mpc_place_malloc(ocp, config->workspace_calculate_size(MPC_OCP_MEMORY(ocp)));
    return solver;
}

void mpc_place_function(mpc_ocp_t *ocp, mpc_ocp_function_t *function,
                        mpc_ocp_function_setting_t setting)
{
    MPC_OCP_FUNCTION_ASSIGN(function,
                            mpc_place_malloc(ocp, MPC_OCP_FUNCTION_SIZE(function, setting)));
}
