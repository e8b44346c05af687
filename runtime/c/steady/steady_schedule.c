/* The steady state's LQR, where one gain does not suit all givens. */
#include "feedback.h"
#include "steady_parts.h"

#define SETTLED MPC_REAL(1e-3) /* the relative change of S */

int mpc_steady_improve_gain(mpc_steady_t *steady, const mpc_tuning_t *tuning)
{
    mpc_real_t next[MPC_NX], jacobian[MPC_ROOM(MPC_NJ)], before[MPC_NX];
    if (!steady->has_gain) {
        memcpy(steady->value, tuning->steady_value, sizeof steady->value);
    }
    for (int i = 0; i < MPC_NX; i++) {
        before[i] = steady->value[i * (MPC_NX + 1)];
    }
    mpc_model_linearise(steady->x, steady->u, steady->givens, tuning->parameters, next, jacobian);
    /* Where no LQR can be had, the one for the givens' means stands in. */
    steady->has_gain = mpc_lqr_step(tuning, jacobian, steady->value, steady->gain) &&
                       mpc_all_finite(steady->value, MPC_NX * MPC_NX) &&
                       mpc_all_finite((const mpc_real_t *)steady->gain, MPC_NU * MPC_NX);
    int changing = 0;
    for (int i = 0; i < MPC_NX; i++) {
        changing |= mpc_abs(steady->value[i * (MPC_NX + 1)] - before[i]) > SETTLED * before[i];
    }
    return steady->has_gain && changing;
}
