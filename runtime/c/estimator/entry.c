/* The calls that run a controller, each of which first finds the state to control from. */
#include "estimator.h"
#include "step.h"
#include "tables.h"

#if MPC_HAS_FILTER || MPC_DELAY > 0

static mpc_status_t advance(mpc_t *controller, mpc_origin_t origin, const mpc_real_t *values,
                            const mpc_real_t *signals, int rows, mpc_info_t *info)
{
    mpc_view_t view;
    mpc_look(controller, origin, values, signals, rows, &view);
    const mpc_status_t status = mpc_advance(controller, view.x, view.signals, view.rows, info);
    info->wild_readings = view.wild_readings;
    return view.fault != MPC_OK ? view.fault : status;
}

static mpc_status_t solve_ahead(mpc_t *controller, mpc_origin_t origin, const mpc_real_t *values,
                                const mpc_real_t *signals, int rows)
{
    const mpc_estimator_t before = controller->estimator;
    mpc_view_t view;
    mpc_look(controller, origin, values, signals, rows, &view);
    const mpc_status_t status = view.fault != MPC_OK
                                    ? view.fault
                                    : mpc_solve_ahead(controller, view.x, view.signals, view.rows);
    mpc_unlook(controller, &before);
    return status;
}

#else

#define advance(controller, origin, ...) ((void)(origin), mpc_advance(controller, __VA_ARGS__))
#define solve_ahead(controller, origin, ...) mpc_solve_ahead(controller, __VA_ARGS__)

#endif

static mpc_status_t why_not_ready(const mpc_t *controller)
{
    return controller ? MPC_NOT_INITIALISED : MPC_BAD_ARGUMENT;
}

MPC_INLINE int step(mpc_t *controller, mpc_origin_t origin, const mpc_real_t *values,
                    const mpc_real_t *signals, int rows, mpc_real_t *u, mpc_info_t *info)
{
    mpc_info_t report = {.source = MPC_SOURCE_SAFE};
    const int ready = mpc_is_ready(controller);
    /* With nowhere to put u, the step is rejected like one without a measurement. */
    const mpc_status_t status =
        ready ? advance(controller, origin, u ? values : NULL, signals, rows, &report)
              : why_not_ready(controller);
    for (int i = 0; i < MPC_NU; i++) {
        if (u) {
            u[i] = ready ? controller->episode.applied[i] : mpc_inputs[i].safe;
        }
    }
    if (info) {
        *info = report;
    }
    return status;
}

int mpc_step(mpc_t *controller, const mpc_real_t *x, const mpc_real_t *signals, int rows,
             mpc_real_t *u, mpc_info_t *info)
{
    return step(controller, MPC_FROM_STATE, x, signals, rows, u, info);
}

int mpc_prepare(mpc_t *controller, const mpc_real_t *x, const mpc_real_t *signals, int rows)
{
    return mpc_is_ready(controller) ? solve_ahead(controller, MPC_FROM_STATE, x, signals, rows)
                                    : why_not_ready(controller);
}

#if MPC_NY > 0

int mpc_step_measured(mpc_t *controller, const mpc_real_t *y, const mpc_real_t *signals, int rows,
                      mpc_real_t *u, mpc_info_t *info)
{
    return step(controller, MPC_FROM_SENSORS, y, signals, rows, u, info);
}

int mpc_prepare_measured(mpc_t *controller, const mpc_real_t *y, const mpc_real_t *signals,
                         int rows)
{
    return mpc_is_ready(controller) ? solve_ahead(controller, MPC_FROM_SENSORS, y, signals, rows)
                                    : why_not_ready(controller);
}

#endif
