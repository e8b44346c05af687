#include "recording.h"
#include "step.h"
#include "tables.h"

/* In the input's scales. Another compiler rounds differently, and so may stop one iteration sooner
 * or later; a wrong build is off by far more. */
#define TOLERANCE MPC_REAL(0.02)

static int replay(mpc_t *controller)
{
    for (int step = 0; step < MPC_RECORDED_STEPS; step++) {
        mpc_real_t u[MPC_NU];
        int sound = mpc_step(controller, mpc_recording[step].x, mpc_recording[step].signals, 1, u,
                             NULL) >= 0;
        for (int i = 0; i < MPC_NU; i++) {
            sound &= mpc_abs(u[i] - mpc_recording[step].u[i]) <= TOLERANCE * mpc_inputs[i].scale;
        }
        if (!sound) {
            return step + 1;
        }
    }
    return 0;
}

int mpc_self_test(mpc_t *controller)
{
    if (!mpc_is_ready(controller)) {
        return 1;
    }
    /* The recording is of a controller on which nothing has been set. */
    const uint32_t seed = controller->seed;
    const mpc_schedule_t schedule = controller->schedule;
    const mpc_bounds_t bounds = controller->bounds;
    const int max_iterations = controller->max_iterations;
    mpc_real_t safe_input[MPC_NU];
    memcpy(safe_input, controller->safe_input, sizeof safe_input);
#if MPC_NG > MPC_NS
    mpc_real_t settings[MPC_NG - MPC_NS];
    memcpy(settings, controller->estimator.settings, sizeof settings);
#endif
    mpc_restore_settings(controller);
    mpc_seed(controller, MPC_RECORDED_SEED);
    mpc_reset(controller);

    const int failed = replay(controller);

    controller->schedule = schedule;
    controller->bounds = bounds;
    controller->max_iterations = max_iterations;
    memcpy(controller->safe_input, safe_input, sizeof safe_input);
#if MPC_NG > MPC_NS
    memcpy(controller->estimator.settings, settings, sizeof settings);
#endif
    mpc_seed(controller, seed);
    mpc_reset(controller);
    return failed;
}
