/* From a step's arguments to the state that its input will meet. */
#include "estimator.h"
#include "estimator_model.h"
#include "observation.h"
#include "step.h"
#if MPC_HAS_FILTER
#include "filter.h"
#endif

/* The input of the last step joins the queue only now, since the caller may have replaced it. */
static void queue_input(mpc_estimator_t *estimator, const mpc_real_t *applied)
{
    for (int k = 0; k <= MPC_DELAY; k++) {
        const mpc_real_t *next =
            estimator->started && k < MPC_DELAY ? estimator->inputs[k + 1] : applied;
        memcpy(estimator->inputs[k], next, sizeof estimator->inputs[k]);
    }
    estimator->started = 1;
}

static const mpc_real_t *row_at(const mpc_real_t *signals, int rows, int step)
{
    return MPC_NS > 0 ? signals + MPC_NS * (step < rows ? step : rows - 1) : signals;
}

/* Of the rows before the input acts, which the controller never sees. */
static mpc_status_t check_signals(const mpc_estimator_t *estimator, const mpc_real_t *signals,
                                  int rows)
{
    if (MPC_NS > 0 && (!signals || rows < 1)) {
        return MPC_BAD_ARGUMENT;
    }
    int sound = 1;
    for (int k = 0; k < MPC_ROOM(MPC_DELAY); k++) {
        sound &= mpc_are_sound(row_at(signals, rows, k), estimator->givens, MPC_NX, MPC_NS);
    }
    return sound ? MPC_OK : MPC_BAD_SIGNAL;
}

static void take_signals(const mpc_real_t *row, mpc_real_t *givens)
{
    for (int i = 0; i < MPC_NS; i++) {
        givens[i] = row[i];
    }
}

static void take_parameters(const mpc_t *controller, mpc_real_t *givens)
{
    (void)controller, (void)givens;
#if MPC_NG > MPC_NS
    memcpy(givens + MPC_NS, controller->parameters, sizeof controller->parameters);
#endif
}

#if MPC_ESTIMATED > 0

static void publish_estimates(mpc_t *controller)
{
    for (int i = MPC_NX; i < MPC_UNKNOWNS; i++) {
        controller->parameters[mpc_unknowns[i].parameter] =
            controller->estimator.filter.estimate[i];
    }
}

/* Less these slopes, the cost is lowest at the steady state, and so any horizon comes to rest
 * there. Where the target is out of reach, the states' slopes are what pulls towards it, and stay.
 */
static void centre_cost(mpc_t *controller)
{
    (void)controller;
#if MPC_SLOPES > 0
    const mpc_steady_t *steady = &controller->episode.steady;
    mpc_real_t slopes[MPC_SLOPES];
    if (!steady->known) {
        return;
    }
    mpc_estimator_model_slopes(steady->x, steady->u, steady->givens,
                               mpc_tuning_of(controller)->parameters, slopes);
    for (int i = 0; i < MPC_SLOPES; i++) {
        const int which = MPC_NG - MPC_NS - MPC_SLOPES + i;
        const int applies = slopes[i] >= mpc_live[which].low && slopes[i] <= mpc_live[which].high &&
                            !(mpc_live[which].is_state_slope && steady->unreachable);
        controller->parameters[which] = applies ? slopes[i] : 0;
    }
#endif
}

#endif

#if MPC_HAS_FILTER

/* `view->x` comes in as the sound state or the readings, or NULL, and leaves as the state. */
static void filter(mpc_t *controller, mpc_origin_t origin, mpc_view_t *view)
{
    mpc_estimator_t *estimator = &controller->estimator;
    mpc_filter_t *filter = &estimator->filter;
    (void)origin;
#if MPC_NY > 0
    if (origin == MPC_FROM_SENSORS) {
        const mpc_real_t *p = mpc_tuning_of(controller)->parameters;
        const int known = mpc_filter_read_outputs(estimator, p, view->x, &view->wild_readings);
        view->x = known && view->x ? filter->estimate : NULL;
    } else
#endif
    {
#if MPC_ESTIMATED > 0
        mpc_filter_read_state(estimator, view->x, &view->wild_readings);
#else
        if (view->x) {
            mpc_filter_place(filter, view->x);
        }
#endif
    }
    mpc_filter_pose(filter, estimator->givens);
#if MPC_ESTIMATED > 0
    publish_estimates(controller);
    centre_cost(controller);
#endif
}

#endif

#if MPC_DELAY > 0

/* Through the inputs that are on their way. */
static void predict(const mpc_t *controller, mpc_view_t *view)
{
    const mpc_estimator_t *estimator = &controller->estimator;
    mpc_real_t givens[MPC_ROOM(MPC_NG)] = {0};
    take_parameters(controller, givens);
    for (int k = 0; k < MPC_DELAY; k++) {
        mpc_real_t x[MPC_NX];
        take_signals(row_at(view->signals, view->rows, k), givens);
        mpc_pose_angles(view->x, givens, x);
        mpc_model_step(x, estimator->inputs[1 + k], givens, mpc_tuning_of(controller)->parameters,
                       view->predicted);
        view->x = view->predicted;
    }
}

#endif

void mpc_look(mpc_t *controller, mpc_origin_t origin, const mpc_real_t *values,
              const mpc_real_t *signals, int rows, mpc_view_t *view)
{
    mpc_estimator_t *estimator = &controller->estimator;
    const mpc_status_t signals_fault = check_signals(estimator, signals, rows);
    const int sound = values && (origin == MPC_FROM_SENSORS ||
                                 mpc_are_sound(values, controller->episode.accepted, 0, MPC_NX));
    view->x = sound ? values : NULL;
    view->signals = signals;
    view->rows = rows;
    view->wild_readings = 0;

    queue_input(estimator, controller->episode.applied);
#if MPC_HAS_FILTER
    mpc_filter_predict(estimator, mpc_tuning_of(controller)->parameters);
#endif
    if (signals_fault == MPC_OK) {
        take_signals(signals, estimator->givens);
    }
    take_parameters(controller, estimator->givens);
#if MPC_HAS_FILTER
    filter(controller, origin, view);
#endif

    view->fault = !values || signals_fault == MPC_BAD_ARGUMENT ? MPC_BAD_ARGUMENT
                  : !view->x                                   ? MPC_BAD_MEASUREMENT
                                                               : signals_fault;
    if (view->fault != MPC_OK) {
        view->x = NULL;
    }
#if MPC_DELAY > 0
    if (view->x) {
        predict(controller, view);
    }
    if (signals_fault == MPC_OK) {
        view->signals = row_at(signals, rows, MPC_DELAY);
        view->rows = rows > MPC_DELAY ? rows - MPC_DELAY : 1;
    }
#endif
}

void mpc_unlook(mpc_t *controller, const mpc_estimator_t *before)
{
    controller->estimator = *before;
#if MPC_ESTIMATED > 0
    publish_estimates(controller);
#endif
}
