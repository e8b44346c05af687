/* The calls that run a controller, each of which first finds the state to control from. */
#include "step.h"
#include "tables.h"

int mpc_step(mpc_t *controller, const mpc_real_t *x, const mpc_real_t *signals, int rows,
             mpc_real_t *u, mpc_info_t *info)
{
    mpc_info_t report = {.source = MPC_SOURCE_SAFE};
    const int ready = mpc_is_ready(controller);
    /* With nowhere to put u, the step is rejected like one without a measurement. */
    const mpc_status_t status = ready
                                    ? mpc_advance(controller, u ? x : NULL, signals, rows, &report)
                                : controller ? MPC_NOT_INITIALISED
                                             : MPC_BAD_ARGUMENT;
    for (int i = 0; u && i < MPC_NU; i++) {
        u[i] = ready ? controller->episode.applied[i] : mpc_inputs[i].safe;
    }
    if (info) {
        *info = report;
    }
    return status;
}

int mpc_prepare(mpc_t *controller, const mpc_real_t *x, const mpc_real_t *signals, int rows)
{
    return mpc_is_ready(controller) ? mpc_solve_ahead(controller, x, signals, rows)
           : controller             ? MPC_NOT_INITIALISED
                                    : MPC_BAD_ARGUMENT;
}
