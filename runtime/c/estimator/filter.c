#include "filter.h"

#include "covariance.h"
#include "estimator_model.h"
#include "observation.h"

#define PLACED_VARIANCE MPC_REAL(0.01) /* in scales */

void mpc_filter_begin(mpc_estimator_t *estimator)
{
    mpc_filter_t *filter = &estimator->filter;
    memset(filter, 0, sizeof *filter);
    filter->ahead = 1;
    for (int i = 0; i < MPC_UNKNOWNS; i++) {
        filter->estimate[i] = mpc_unknowns[i].start;
        filter->covariance.ud[i][i] = mpc_unknowns[i].variance;
    }
#if MPC_ESTIMATED > 0
    for (int i = MPC_NX; i < MPC_UNKNOWNS; i++) {
        filter->estimate[i] = estimator->settings[mpc_unknowns[i].parameter];
    }
#endif
}

void mpc_filter_place(mpc_filter_t *filter, const mpc_real_t *x)
{
    for (int i = 0; i < MPC_NX; i++) {
        filter->estimate[i] = x[i];
        mpc_covariance_restart(&filter->covariance, i, PLACED_VARIANCE);
    }
    for (int i = 0; i < MPC_SENSORS; i++) {
        filter->sensors[i] = (mpc_sensor_t){.heard = 1};
    }
}

void mpc_filter_predict(mpc_estimator_t *estimator, const mpc_real_t *p)
{
#if MPC_TRAINING
    const mpc_real_t *factors = estimator->noise_factors;
#else
    const mpc_real_t *factors = mpc_noise_factors;
#endif
    mpc_filter_t *filter = &estimator->filter;
    if (!filter->ahead) {
        mpc_real_t next[MPC_NX], jacobian[MPC_NX * MPC_UNKNOWNS];
        mpc_estimator_model_step(filter->estimate, estimator->inputs[0], estimator->givens, p, next,
                                 jacobian);
        MPC_UNROLL_INNER
        for (int i = 0; i < MPC_NX; i++) {
            if (mpc_unknowns[i].aliases && mpc_abs(next[i] - filter->estimate[i]) > MPC_TURN / 2) {
                next[i] = (mpc_real_t)NAN; /* the filter has diverged, and will begin again */
            }
        }
        memcpy(filter->estimate, next, sizeof next);
        mpc_covariance_propagate(&filter->covariance, jacobian, factors);
    }
    filter->ahead = 0;
}

void mpc_filter_pose(mpc_filter_t *filter, const mpc_real_t *givens)
{
    int any = 0;
    MPC_UNROLL_INNER
    for (int i = 0; i < MPC_NX; i++) {
        any |= mpc_unknowns[i].turns;
    }
    if (any) {
        mpc_real_t posed[MPC_NX];
        mpc_pose_angles(filter->estimate, givens, posed);
        for (int i = 0; i < MPC_NX; i++) {
            filter->estimate[i] = mpc_unknowns[i].turns ? posed[i] : filter->estimate[i];
        }
    }
}
