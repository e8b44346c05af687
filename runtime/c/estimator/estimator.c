/* The estimator's start, and the calls that set and read what it holds. */
#include "estimator.h"

#include "estimator_model.h"
#include "step.h"
#if MPC_HAS_FILTER
#include "filter.h"
#endif

void mpc_estimator_init(mpc_t *controller)
{
    mpc_estimator_t *estimator = &controller->estimator;
    memset(estimator, 0, sizeof *estimator);
#if MPC_NG > MPC_NS
    for (int i = 0; i < MPC_NG - MPC_NS; i++) {
        estimator->settings[i] = mpc_live[i].nominal;
    }
#endif
#if MPC_HAS_FILTER
#if MPC_TRAINING
    memcpy(estimator->noise_factors, mpc_noise_factors, sizeof mpc_noise_factors);
#endif
#endif
}

void mpc_estimator_reset(mpc_t *controller)
{
    mpc_estimator_t *estimator = &controller->estimator;
#if MPC_NG > MPC_NS
    memcpy(controller->parameters, estimator->settings, sizeof estimator->settings);
#endif
#if MPC_HAS_FILTER || MPC_DELAY > 0
    estimator->started = 0;
    for (int i = 0; i < MPC_NG; i++) {
        estimator->givens[i] = controller->episode.accepted[MPC_NX + i];
    }
#endif
#if MPC_HAS_FILTER
    mpc_filter_begin(estimator);
#endif
}

#if MPC_HAS_FILTER

int mpc_set_estimate(mpc_t *controller, const mpc_real_t *x)
{
    if (!mpc_is_ready(controller) || !x ||
        !mpc_are_sound(x, controller->episode.accepted, 0, MPC_NX)) {
        return MPC_BAD_ARGUMENT;
    }
    mpc_filter_place(&controller->estimator.filter, x);
    controller->estimator.filter.ahead = 1;
    return MPC_OK;
}

int mpc_get_estimate(const mpc_t *controller, mpc_real_t *x)
{
    if (!mpc_is_ready(controller) || !x) {
        return MPC_BAD_ARGUMENT;
    }
    memcpy(x, controller->estimator.filter.estimate, MPC_NX * sizeof *x);
    return MPC_OK;
}

#endif

#if MPC_NG > MPC_NS

static int is_parameter(int which)
{
    return which >= 0 && which < MPC_NG - MPC_NS - MPC_SLOPES;
}

int mpc_set_parameter(mpc_t *controller, int which, mpc_real_t value)
{
    if (!mpc_is_ready(controller) || !is_parameter(which) || !mpc_live[which].adjustable ||
        !(value >= mpc_live[which].low && value <= mpc_live[which].high)) {
        return MPC_BAD_ARGUMENT;
    }
    controller->estimator.settings[which] = value;
#if MPC_ESTIMATED > 0
    for (int i = MPC_NX; i < MPC_UNKNOWNS; i++) {
        if (mpc_unknowns[i].parameter == which) {
            controller->estimator.filter.estimate[i] = value;
        }
    }
#endif
    if (controller->parameters[which] != value) {
        controller->parameters[which] = value;
        mpc_outdate_plan(controller);
    }
    return MPC_OK;
}

int mpc_get_parameter(const mpc_t *controller, int which, mpc_real_t *value)
{
    if (!mpc_is_ready(controller) || !is_parameter(which) || !value) {
        return MPC_BAD_ARGUMENT;
    }
    *value = controller->parameters[which];
    return MPC_OK;
}

#endif
