#include "mpc.h"
#include "recording.h"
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
    if (!controller || controller->initialised != MPC_INITIALISED) {
        return 1;
    }
    const uint32_t seed = controller->seed;
    const int every = controller->schedule.every, horizon = controller->schedule.horizon;
    const int max_iterations = controller->max_iterations;
    mpc_fix_schedule(controller, 0, 0);
    mpc_limit_iterations(controller, 0);
    mpc_seed(controller, MPC_RECORDED_SEED);
    mpc_reset(controller);

    const int failed = replay(controller);

    mpc_fix_schedule(controller, every, horizon);
    mpc_limit_iterations(controller, max_iterations);
    mpc_seed(controller, seed);
    mpc_reset(controller);
    return failed;
}
