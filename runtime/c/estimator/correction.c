/* The filter's use of readings: which to believe, and what they change. */
#include "covariance.h"
#include "estimator_model.h"
#include "filter.h"

#define MOST_READINGS (MPC_SENSORS - MPC_NY > MPC_NY ? MPC_SENSORS - MPC_NY : MPC_NY)
#define GATE 6 /* standard deviations of the innovation, beyond which a reading is wild */
#define MOST_USUAL MPC_REAL(0.1) /* in scales: an estimate that misses by more is not tracking */
#define FAR 10 /* scales by which an estimate is seldom wrong, and a sensor often */

/* Wild readings add up to the proof that the estimate is wrong: three in a row that agree, or eight
 * of any kind, less what those that fit take away. A sensor that keeps bringing that proof is the
 * likelier culprit, and needs ever more. */
enum { AGREEING = 11, STRAY = 3, FITTING = 2, PROOF = 24 };
enum { LEAST_DISTRUST = 8, MOST_DISTRUST = 200 };

/* One step's readings, from sensor `first` on. */
typedef struct {
    int first;
    mpc_real_t expected[MOST_READINGS], variance[MOST_READINGS];
    mpc_real_t h[MOST_READINGS][MPC_UNKNOWNS];
} readings_t;

/* The noise's variance, and for a curved sensor what its linearisation misses while the estimate is
 * still vague: half the square of the second-order term. */
static void weigh(const mpc_filter_t *filter, readings_t *readings, int count)
{
#if MPC_HAS_CURVED_SENSORS
    mpc_real_t vagueness[MPC_UNKNOWNS];
    mpc_covariance_diagonal(&filter->covariance, vagueness);
#endif
    (void)filter;
    MPC_AT_MOST(MOST_READINGS)
    for (int i = 0; i < count; i++) {
        readings->variance[i] = mpc_sensors[readings->first + i].variance;
#if MPC_HAS_CURVED_SENSORS
        mpc_real_t bend = 0;
        for (int j = 0; readings->first == 0 && j < MPC_UNKNOWNS; j++) {
            bend += mpc_sensor_curvature[i][j] * vagueness[j];
        }
        readings->variance[i] += bend * bend / 2;
#endif
    }
}

/* A miss that is never wild, in scales. It grows where the model or the noise is worse than
 * declared, since a loop that loses its readings just then gets worse still. */
MPC_INLINE mpc_real_t leeway(const mpc_filter_t *filter, int which)
{
    return mpc_max(mpc_sensors[which].leeway, (GATE - 1) * filter->sensors[which].usual);
}

MPC_INLINE int is_plausible(const mpc_filter_t *filter, const readings_t *readings, int i,
                            mpc_real_t miss)
{
    return mpc_abs(miss) <= leeway(filter, readings->first + i) ||
           miss * miss <= GATE * GATE *
                              (mpc_covariance_along(&filter->covariance, readings->h[i]) +
                               readings->variance[i]);
}

/* Returns 1 once the sensor's wild readings prove the estimate wrong. Its first reading outweighs
 * the declared initial states. */
MPC_INLINE int add_doubt(mpc_sensor_t *sensor, mpc_real_t miss)
{
    const mpc_real_t larger = mpc_max(mpc_abs(miss), mpc_abs(sensor->miss));
    const int agrees = 4 * mpc_abs(miss - sensor->miss) < 3 * larger;
    const int doubt = sensor->doubt + (agrees && mpc_abs(miss) < FAR ? AGREEING : STRAY);
    const int proven =
        doubt >= PROOF + sensor->distrust || (!sensor->heard && sensor->distrust == 0);
    sensor->miss = miss;
    sensor->doubt = (int16_t)(proven ? 0 : doubt);
    if (proven && sensor->distrust < MOST_DISTRUST) {
        sensor->distrust = (int16_t)(2 * sensor->distrust + LEAST_DISTRUST);
    }
    return proven;
}

/* How the readings compare with the estimate. */
typedef struct {
    int given, usable;        /* of those that are not missing, the latter are not absurd */
    int order[MOST_READINGS]; /* of the usable ones, by rising suspicion */
    int suspicion[MOST_READINGS];
    mpc_real_t miss[MOST_READINGS]; /* in scales */
    int disproved; /* 1 if wild readings prove the estimate wrong; more if they keep doing so */
    mpc_real_t off[MPC_NX]; /* by about so many scales, in the states that they read */
    int supported;          /* some reading is plausible */
    int overturned;         /* a sensor that once agreed proves it far off */
    int adrift;             /* a sensor is silent, and the model cannot stand in */
} verdict_t;

MPC_INLINE void enlist(verdict_t *verdict, int i, int suspicion)
{
    int place = verdict->usable++;
    MPC_AT_MOST(MOST_READINGS - 1)
    for (; place > 0 && verdict->suspicion[verdict->order[place - 1]] > suspicion; place--) {
        verdict->order[place] = verdict->order[place - 1];
    }
    verdict->order[place] = i;
    verdict->suspicion[i] = suspicion;
}

MPC_INLINE void judge(mpc_filter_t *filter, const readings_t *readings, int i, mpc_real_t y,
                      verdict_t *verdict)
{
    const int which = readings->first + i;
    mpc_sensor_t *sensor = &filter->sensors[which];
    const mpc_real_t gap = y - readings->expected[i], reach = mpc_sensors[which].reach;
    const int absurd = !(mpc_abs(y - mpc_sensors[which].centre) <= reach || mpc_abs(gap) <= reach);
    sensor->silence += sensor->silence <= MPC_PATIENCE;
    verdict->given += y == y;
    if (absurd || !mpc_is_finite(gap)) {
        verdict->adrift |= sensor->silence > MPC_PATIENCE &&
                           !(mpc_covariance_along(&filter->covariance, readings->h[i]) <= 1);
        return;
    }
    const mpc_real_t miss =
        (mpc_sensors[which].angle ? mpc_wrap(gap) : gap) * mpc_sensors[which].inverse_scale;
    const int plausible = is_plausible(filter, readings, i, miss);
    verdict->miss[i] = miss;
    verdict->supported |= plausible;
    enlist(verdict, i, 2 * sensor->distrust + !plausible);
    if (!plausible && add_doubt(sensor, miss)) {
        verdict->disproved = 1 + sensor->distrust / (2 * LEAST_DISTRUST);
        MPC_UNROLL_INNER
        for (int j = 0; j < MPC_NX; j++) {
            verdict->off[j] += mpc_abs(miss * readings->h[i][j]);
        }
        verdict->overturned |= sensor->heard && mpc_abs(miss) >= FAR;
    }
}

/* Keeps the estimate, but trusts it no more than one that is a scale off, or more where the
 * readings say so, or where that has not been enough before. */
static void forget(mpc_filter_t *filter, const verdict_t *verdict)
{
    const mpc_real_t least = (mpc_real_t)(verdict->supported ? 1 : verdict->disproved);
    memset(&filter->covariance, 0, sizeof filter->covariance);
    MPC_UNROLL_INNER
    for (int i = 0; i < MPC_UNKNOWNS; i++) {
        const mpc_real_t off = i < MPC_NX ? mpc_max(verdict->off[i], least) : 1;
        filter->covariance.ud[i][i] = mpc_max(off * off, mpc_unknowns[i].variance);
    }
}

MPC_INLINE void believe(mpc_filter_t *filter, int which, mpc_real_t miss)
{
    mpc_sensor_t *sensor = &filter->sensors[which];
    if (sensor->heard) {
        sensor->usual += (mpc_min(mpc_abs(miss), mpc_min(2 * leeway(filter, which), MOST_USUAL)) -
                          sensor->usual) /
                         8;
    }
    sensor->miss = 0;
    sensor->silence = 0;
    sensor->doubt = (int16_t)(sensor->doubt > FITTING ? sensor->doubt - FITTING : 0);
    if (sensor->doubt == 0 && sensor->distrust > 0) {
        sensor->distrust = (int16_t)(sensor->heard ? sensor->distrust - 1 : 0);
    }
    sensor->heard = 1;
}

/* One reading after the other, each tested against what those before it have settled. So after a
 * disproof, a wild one is believed unless a better trusted sensor contradicts it. Returns how many
 * were used. */
static int correct(mpc_filter_t *filter, const readings_t *readings, const verdict_t *verdict,
                   int count)
{
    mpc_real_t change[MPC_UNKNOWNS] = {0};
    int used = 0;
    MPC_AT_MOST(MOST_READINGS)
    for (int n = 0; n < count; n++) {
        if (n >= verdict->usable) {
            break;
        }
        const int i = verdict->order[n];
        mpc_real_t innovation = verdict->miss[i];
        MPC_UNROLL_INNER
        for (int j = 0; j < MPC_UNKNOWNS; j++) {
            innovation -= readings->h[i][j] * change[j];
        }
        if (is_plausible(filter, readings, i, innovation)) {
            mpc_covariance_correct(&filter->covariance, readings->h[i], readings->variance[i],
                                   innovation, change);
            believe(filter, readings->first + i, innovation);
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

MPC_INLINE int has_diverged(const mpc_filter_t *filter)
{
    mpc_real_t sum = 0;
    MPC_UNROLL_INNER
    for (int i = 0; i < MPC_UNKNOWNS; i++) {
        sum += filter->estimate[i] + filter->covariance.ud[i][i];
    }
    return !mpc_is_finite(sum);
}

/* Takes the readings, or none where y is NULL. Returns 0 if the estimate is of no use. */
static int take(mpc_estimator_t *estimator, readings_t *readings, const mpc_real_t *y, int count,
                int *wild)
{
    mpc_filter_t *filter = &estimator->filter;
    verdict_t verdict = {0};
    weigh(filter, readings, count);
    MPC_AT_MOST(MOST_READINGS)
    for (int i = 0; i < count; i++) {
        judge(filter, readings, i, y ? y[i] : (mpc_real_t)NAN, &verdict);
    }
    if (verdict.disproved) {
        forget(filter, &verdict);
        weigh(filter, readings, count);
    }
    *wild = verdict.given - correct(filter, readings, &verdict, count);
    /* An estimate that far off is no place to linearise at, nor are its unmeasured states sound. */
    if (has_diverged(filter) || (verdict.overturned && !verdict.supported)) {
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
    readings_t readings;
    readings.first = MPC_NY;
    MPC_UNROLL
    for (int i = 0; i < MPC_NX; i++) {
        readings.expected[i] = estimator->filter.estimate[i];
        MPC_UNROLL_INNER
        for (int j = 0; j < MPC_UNKNOWNS; j++) {
            readings.h[i][j] = i == j ? 1 : 0;
        }
    }
    take(estimator, &readings, x, MPC_NX, wild);
}

#endif
