#include "guess.h"

#include "feedback.h"

/* How far the LQR may ask beyond a bound, in the input's scales, and still count as in control. */
#define OVERSHOOT MPC_REAL(1.0)

void mpc_guess_input(const mpc_request_t *request, const mpc_real_t *x, const mpc_real_t *previous,
                     mpc_real_t *u)
{
    int in_control = MPC_HAS_STEADY;
    if (in_control) {
        mpc_real_t error[MPC_NX];
        mpc_state_error(request->steady->x, x, error);
        mpc_apply_gain(request->steady->u, request->tuning->steady_gain[0], error, u);
        for (int i = 0; i < MPC_NU; i++) {
            const mpc_real_t clipped = mpc_clip_input(u[i], i);
            in_control &= mpc_abs(u[i] - clipped) <= OVERSHOOT * mpc_inputs[i].scale;
            u[i] = clipped;
        }
    }
    for (int i = 0; i < MPC_NU && !in_control; i++) {
        u[i] = mpc_clip_input(previous[i], i);
    }
}
