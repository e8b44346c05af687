#include "filter.h"

#include "covariance.h"
#include "estimator_model.h"
#include "observation.h"

#define MOST_READINGS (MPC_SENSORS - MPC_NY > MPC_NY ? MPC_SENSORS - MPC_NY : MPC_NY)
#define PLACED_VARIANCE MPC_REAL(0.01)
#define GATE 6 /* standard deviations of the innovation, beyond which a reading is wild */
#define FAR 10 /* scales by which an estimate is seldom wrong, and a sensor often */

/* Wild readings in a row add up to the proof that the estimate is wrong: three that agree, or
 * twelve of any kind. A sensor that the others then contradict is not asked again for a while. */
enum { AGREEING = 8, STRAY = 2, PROOF = 24, DISCREDITED = -400 };

/* One step's readings, from sensor `first` on. */
typedef struct {
    int first;
    mpc_real_t expected[MOST_READINGS];
    mpc_real_t h[MOST_READINGS][MPC_UNKNOWNS];
} readings_t;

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
    for (int i = 0; i < MPC_SENSORS; i++) {
        filter->sensors[i].doubt = PROOF - STRAY; /* a first reading outweighs the declarations */
    }
}

void mpc_filter_place(mpc_filter_t *filter, const mpc_real_t *x)
{
    for (int i = 0; i < MPC_NX; i++) {
        filter->estimate[i] = x[i];
        mpc_covariance_restart(&filter->covariance, i, PLACED_VARIANCE);
    }
    memset(filter->sensors, 0, sizeof filter->sensors);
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

static int is_plausible(int sensor, mpc_real_t innovation, mpc_real_t spread)
{
    return mpc_abs(innovation) <= mpc_sensors[sensor].leeway ||
           innovation * innovation <= GATE * GATE * (spread + mpc_sensors[sensor].variance);
}

/* Returns 1 once the sensor's wild readings prove the estimate wrong. */
static int add_doubt(mpc_sensor_t *sensor, mpc_real_t miss)
{
    const mpc_real_t larger = mpc_max(mpc_abs(miss), mpc_abs(sensor->miss));
    const int agrees = sensor->miss == 0 || 4 * mpc_abs(miss - sensor->miss) < 3 * larger;
    const int doubt = sensor->doubt + (agrees && mpc_abs(miss) < FAR ? AGREEING : STRAY);
    sensor->miss = miss;
    sensor->doubt = (int16_t)(doubt >= PROOF ? DISCREDITED : doubt);
    return doubt >= PROOF;
}

/* How the readings compare with the estimate. Those in `order` are the plausible ones from its
 * start, and from `wild` to its end those that are wild but not absurd. */
typedef struct {
    int order[MOST_READINGS], plausible, wild, absurd;
    mpc_real_t innovation[MOST_READINGS]; /* in scales */
    mpc_real_t disproof;                  /* the largest miss that proves the estimate wrong */
    int overturned;                       /* a sensor that once agreed proves it far off */
    int adrift;                           /* a sensor is silent, and the model cannot stand in */
} verdict_t;

MPC_INLINE void judge(mpc_filter_t *filter, const readings_t *readings, int i, mpc_real_t y,
                      verdict_t *verdict)
{
    const int which = readings->first + i;
    mpc_sensor_t *sensor = &filter->sensors[which];
    const mpc_real_t spread = mpc_covariance_along(&filter->covariance, readings->h[i]);
    const mpc_real_t gap = y - readings->expected[i];
    const mpc_real_t miss =
        (mpc_sensors[which].angle ? mpc_wrap(gap) : gap) * mpc_sensors[which].inverse_scale;
    verdict->innovation[i] = miss;
    sensor->silence += sensor->silence <= MPC_PATIENCE;
    if (y != y || !mpc_is_finite(spread + readings->expected[i])) {
        verdict->adrift |= sensor->silence > MPC_PATIENCE && !(spread <= 1);
    } else if (!(mpc_abs(y - mpc_sensors[which].centre) <= mpc_sensors[which].reach ||
                 mpc_abs(gap) <= mpc_sensors[which].reach)) {
        verdict->adrift |= sensor->silence > MPC_PATIENCE && !(spread <= 1);
        verdict->absurd++;
    } else if (is_plausible(which, miss, spread)) {
        verdict->order[verdict->plausible++] = i;
    } else {
        verdict->order[--verdict->wild] = i;
        if (add_doubt(sensor, miss)) {
            verdict->disproof = mpc_max(verdict->disproof, mpc_abs(miss));
            verdict->overturned |= sensor->heard && mpc_abs(miss) >= FAR;
        }
    }
}

/* Keeps the estimate, but trusts it no more than one that is `miss` scales off. */
static void forget(mpc_filter_t *filter, mpc_real_t miss)
{
    memset(&filter->covariance, 0, sizeof filter->covariance);
    for (int i = 0; i < MPC_UNKNOWNS; i++) {
        filter->covariance.ud[i][i] =
            mpc_max(mpc_unknowns[i].variance, i < MPC_NX ? mpc_max(miss * miss, 1) : 0);
    }
}

/* One reading after the other, the plausible first. After a disproof the wild ones get a second
 * hearing, which fails only where the plausible ones have settled the matter. Returns how many were
 * used. */
static int correct(mpc_filter_t *filter, const readings_t *readings, const verdict_t *verdict)
{
    mpc_real_t change[MPC_UNKNOWNS] = {0};
    int used = 0;
    for (int n = 0; n < MOST_READINGS; n++) {
        if (n >= verdict->plausible && (n < verdict->wild || verdict->disproof == 0)) {
            continue;
        }
        const int i = verdict->order[n], which = readings->first + i;
        const mpc_real_t *h = readings->h[i];
        mpc_real_t innovation = verdict->innovation[i];
        MPC_UNROLL_INNER
        for (int j = 0; j < MPC_UNKNOWNS; j++) {
            innovation -= h[j] * change[j];
        }
        if (n < verdict->plausible ||
            is_plausible(which, innovation, mpc_covariance_along(&filter->covariance, h))) {
            mpc_covariance_correct(&filter->covariance, h, mpc_sensors[which].variance, innovation,
                                   change);
            filter->sensors[which] = (mpc_sensor_t){.heard = 1};
            used++;
        }
    }
    MPC_UNROLL_INNER
    for (int j = 0; j < MPC_UNKNOWNS; j++) {
        filter->estimate[j] += change[j] * mpc_unknowns[j].scale;
    }
#if MPC_ESTIMATED > 0
    MPC_UNROLL_INNER
    for (int j = MPC_NX; j < MPC_UNKNOWNS; j++) {
        const int which = mpc_unknowns[j].parameter;
        filter->estimate[j] =
            mpc_clip(filter->estimate[j], mpc_live[which].low, mpc_live[which].high);
    }
#endif
    return used;
}

static int has_diverged(const mpc_filter_t *filter)
{
    mpc_real_t sum = 0;
    MPC_UNROLL_INNER
    for (int i = 0; i < MPC_UNKNOWNS; i++) {
        sum += filter->estimate[i] + filter->covariance.ud[i][i];
    }
    return !mpc_is_finite(sum);
}

/* Takes `count` readings, or none where y is NULL. Returns 0 if the estimate is of no use. */
static int take(mpc_estimator_t *estimator, const readings_t *readings, const mpc_real_t *y,
                int count, int *wild)
{
    mpc_filter_t *filter = &estimator->filter;
    verdict_t verdict = {.wild = MOST_READINGS};
    MPC_AT_MOST(MOST_READINGS)
    for (int i = 0; i < count; i++) {
        judge(filter, readings, i, y ? y[i] : (mpc_real_t)NAN, &verdict);
    }
    if (verdict.disproof > 0) {
        forget(filter, verdict.disproof);
    }
    const int given = verdict.plausible + MOST_READINGS - verdict.wild + verdict.absurd;
    *wild = given - correct(filter, readings, &verdict);
    /* An estimate that far off is no place to linearise at, nor are its unmeasured states sound. */
    if (has_diverged(filter) || (verdict.overturned && verdict.plausible == 0)) {
        mpc_filter_begin(estimator);
        return 0;
    }
    int blind = 1;
    MPC_AT_MOST(MOST_READINGS)
    for (int i = 0; i < count; i++) {
        blind &= filter->sensors[readings->first + i].silence > MPC_PATIENCE;
    }
    return !blind && !verdict.adrift;
}

#if MPC_NY > 0

int mpc_filter_read_outputs(mpc_estimator_t *estimator, const mpc_real_t *p, const mpc_real_t *y,
                            int *wild)
{
    readings_t readings;
    readings.first = 0;
    mpc_estimator_model_outputs(estimator->filter.estimate, estimator->inputs[0], estimator->givens,
                                p, readings.expected, (mpc_real_t *)readings.h);
    return take(estimator, &readings, y, MPC_NY, wild);
}

#endif

#if MPC_ESTIMATED > 0

void mpc_filter_read_state(mpc_estimator_t *estimator, const mpc_real_t *x, int *wild)
{
    readings_t readings = {.first = MPC_NY};
    for (int i = 0; i < MPC_NX; i++) {
        readings.expected[i] = estimator->filter.estimate[i];
        readings.h[i][i] = 1;
    }
    take(estimator, &readings, x, MPC_NX, wild);
}

#endif
