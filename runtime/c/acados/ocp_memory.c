/* The memory of one acados solver: how much it is, and how to clear it. */
#include "ocp.h"
#include "ocp_version.h"

/* acados keeps a solver's memory and its work space in one block, in this order. */
void mpc_ocp_wipe(void *handle)
{
    mpc_ocp_t *ocp = handle;
    ocp_nlp_solver *solver = ocp->nlp_solver;
    const size_t work = ocp->nlp_config->workspace_calculate_size(MPC_OCP_MEMORY(ocp));
    memset(solver->mem, 0, (size_t)((char *)solver->work - (char *)solver->mem) + work);
    solver->mem = ocp->nlp_config->memory_assign(MPC_OCP_MEMORY(ocp), solver->mem);

    const size_t iterate = ocp_nlp_out_calculate_size(ocp->nlp_config, ocp->nlp_dims);
    void *block = ocp->nlp_out->raw_memory;
    memset(block, 0, iterate);
    ocp->nlp_out = ocp_nlp_out_assign(ocp->nlp_config, ocp->nlp_dims, block);
    ocp->nlp_out->raw_memory = block;
    (void)ocp_nlp_precompute(solver, ocp->nlp_in, ocp->nlp_out);
}

static size_t stage_function_bytes(const mpc_ocp_t *ocp, int stage)
{
    const ocp_nlp_cost_external_model *cost = ocp->nlp_in->cost[stage];
    size_t bytes = mpc_ocp_function_bytes(cost->ext_cost_fun) +
                   mpc_ocp_function_bytes(cost->ext_cost_fun_jac) +
                   mpc_ocp_function_bytes(cost->ext_cost_fun_jac_hess);
    if (stage < ocp->nlp_dims->N) {
        const ocp_nlp_dynamics_disc_model *dynamics = ocp->nlp_in->dynamics[stage];
        bytes += mpc_ocp_function_bytes(dynamics->disc_dyn_fun) +
                 mpc_ocp_function_bytes(dynamics->disc_dyn_fun_jac);
    }
    if (MPC_OCP_BANDS > 0) {
        const ocp_nlp_constraints_bgh_model *limits = ocp->nlp_in->constraints[stage];
        bytes += mpc_ocp_function_bytes(limits->nl_constr_h_fun) +
                 mpc_ocp_function_bytes(limits->nl_constr_h_fun_jac);
    }
    return bytes;
}

size_t mpc_ocp_heap_bytes(const void *handle)
{
    const mpc_ocp_t *ocp = handle;
    ocp_nlp_config *config = ocp->nlp_config;
    size_t bytes =
        sizeof *ocp + sizeof *ocp->nlp_solver + ocp_nlp_config_calculate_size(ocp->nlp_dims->N) +
        ocp_nlp_dims_calculate_size(config) + ocp_nlp_in_calculate_size(config, ocp->nlp_dims) +
        2 * ocp_nlp_out_calculate_size(config, ocp->nlp_dims) + /* and sensitivities */
        config->opts_calculate_size(config, ocp->nlp_dims) +
        config->memory_calculate_size(MPC_OCP_MEMORY(ocp)) +
        config->workspace_calculate_size(MPC_OCP_MEMORY(ocp));
    for (int k = 0; k <= ocp->nlp_dims->N; k++) {
        bytes += stage_function_bytes(ocp, k);
    }
    return bytes;
}
