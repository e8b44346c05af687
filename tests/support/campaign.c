/* Runs a controller against its plant with random faults, and checks every step.
 * Arguments: steps and seed. Input: starts, each a state, a row of signals and the plant's
 * parameters. Output: how often each status from -4 to 4 came, and the most work in a step. */
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

#include "harness.h"
#include "plant_model.h"
#include "tables.h"

#define STEPS 120
#define STEP (MPC_NY > 0 ? mpc_step_measured : mpc_step)
#define STARTS 64
#define START_SIZE (MPC_NX + MPC_NS + PLANT_NP)
#define REQUIRE(condition) ((condition) ? (void)0 : (printf("broken: %s\n", #condition), exit(1)))

static uint64_t bits;
static long counts[9];
static int most_work;

static double uniform(void)
{
    bits = bits * 6364136223846793005u + 1442695040888963407u;
    return (double)(bits >> 11) / 9007199254740992.0;
}

static int chance(double probability)
{
    return uniform() < probability;
}

static int below(int count)
{
    return (int)(uniform() * count);
}

/* Not a number, absurd, or wrong but just believable. */
static mpc_real_t corrupt(void)
{
    static const mpc_real_t odd[] = {NAN, INFINITY, -INFINITY, MPC_REAL_MAX, FLT_MIN / 4, 0};
    return chance(0.4) ? odd[below(6)]
                       : (mpc_real_t)((uniform() - 0.5) * pow(10, 9 * uniform() - 1));
}

static void meddle(mpc_t *controller)
{
    mpc_real_t u[MPC_NU], x[MPC_NX];
    for (int i = 0; i < MPC_NU; i++) {
        u[i] = corrupt();
    }
    for (int i = 0; i < MPC_NX; i++) {
        x[i] = corrupt();
    }
    switch (below(9)) {
    case 0:
        mpc_fix_schedule(controller, below(12) - 2, below(MPC_N_MAX + 6) - 2);
        break;
    case 1:
        mpc_fix_schedule(controller, 0, 0);
        break;
    case 2:
        mpc_limit_iterations(controller, chance(0.5) ? 0 : below(6) - 1);
        break;
    case 3:
        mpc_set_applied_input(controller, chance(0.9) ? u : NULL);
        break;
    case 4:
        mpc_set_safe_input(controller, chance(0.9) ? u : NULL);
        break;
    case 5:
        mpc_set_estimate(controller, chance(0.9) ? x : NULL);
        break;
    case 6:
        mpc_set_parameter(controller, below(6) - 1, x[0]);
        break;
    default:
        mpc_deny_solve(controller);
    }
}

static void faulty_step(mpc_t *controller, const sil_world_t *world, int blind)
{
    double measured[SIL_NR], record[SIL_WIDTH] = {0};
    arguments_t given;
    sil_measure(world, 0, measured);
    convert_arguments(MPC_NY > 0, measured, signals_now(world, 0), STEPS - world->time[0], &given);
    if (chance(0.03)) {
        given.values[below(SIL_NR)] = corrupt();
    }
    for (int i = 0; blind && i < SIL_NR; i++) {
        given.values[i] = NAN;
    }
    if (chance(0.02)) {
        given.signals[below(MPC_ROOM(given.rows * MPC_NS))] = corrupt();
    }
    const mpc_real_t *x = chance(0.002) ? NULL : given.values;
    const mpc_real_t *signals = chance(0.002) ? NULL : given.signals;
    const int rows = chance(0.002) ? (chance(0.5) ? 0 : INT_MIN) : chance(0.1) ? 1 : given.rows;
    mpc_real_t u[MPC_NU];
    for (int i = 0; i < MPC_NU; i++) {
        u[i] = NAN;
    }
    if (chance(0.002)) {
        REQUIRE(STEP(controller, x, signals, rows, NULL, NULL) == MPC_BAD_ARGUMENT);
    }
    mpc_info_t info;
    const int status = STEP(controller, x, signals, rows, u, &info);

    const int malformed = !x || (MPC_NS > 0 && (!signals || rows < 1));
    REQUIRE(status >= MPC_BAD_SIGNAL && status <= MPC_SOLVE_DENIED);
    REQUIRE((status == MPC_BAD_ARGUMENT) == malformed);
    REQUIRE(status < 0 || MPC_NY > 0 || mpc_all_finite(x, MPC_NX));
    REQUIRE(status < 0 || mpc_all_finite(signals, MPC_NS * rows));
    REQUIRE((info.horizon > 0) == (info.source == MPC_SOURCE_SOLVE));
    REQUIRE(status != MPC_OK || info.source != MPC_SOURCE_SAFE);
    REQUIRE(status >= 0 || info.iterations == 0);
    REQUIRE(info.iterations <= MPC_MAX_ITERATIONS);
    for (int i = 0; i < MPC_NU; i++) {
        REQUIRE(mpc_is_finite(u[i]) && u[i] >= mpc_inputs[i].low && u[i] <= mpc_inputs[i].high);
        record[SIL_U + i] = u[i];
    }
    counts[status + 4]++;
    most_work = info.work > most_work ? info.work : most_work;
    sil_advance(world, 0, record);
}

int main(int count, char **arguments)
{
    static mpc_t controller;
    static double starts[STARTS][START_SIZE], signals[STEPS * MPC_ROOM(MPC_NS)];
    static double pushes[STEPS * MPC_NX], silence[STEPS * SIL_NR];
    REQUIRE(count == 3);
    bits = (uint64_t)atol(arguments[2]);
    for (int i = 0; i < STARTS * START_SIZE; i++) {
        REQUIRE(scanf("%lf", &starts[i / START_SIZE][i % START_SIZE]) == 1);
    }
    mpc_real_t u[MPC_NU];
    REQUIRE(mpc_step(NULL, NULL, NULL, 0, u, NULL) == MPC_BAD_ARGUMENT &&
            mpc_all_finite(u, MPC_NU));
    REQUIRE(mpc_step(&controller, NULL, NULL, 0, u, NULL) == MPC_NOT_INITIALISED);
    REQUIRE(mpc_init(NULL, 0) != 0 && mpc_init(&controller, 1) == 0);

    for (long left = atol(arguments[1]); left > 0;) {
        double x[MPC_NX], inputs[(1 + MPC_DELAY) * MPC_NU], *start = starts[below(STARTS)];
        int time = 0, ended = 0, blind = 0;
        memcpy(x, start, sizeof x);
        for (int i = 0; i < STEPS * MPC_NS; i++) {
            signals[i] = start[MPC_NX + i % MPC_ROOM(MPC_NS)];
        }
        for (int i = 0; i < STEPS * MPC_NX; i++) {
            pushes[i] =
                chance(0.003) ? (uniform() - 0.5) / mpc_readings[i % MPC_NX].inverse_scale : 0;
        }
        for (int i = 0; i < (1 + MPC_DELAY) * MPC_NU; i++) {
            inputs[i] = mpc_inputs[i % MPC_NU].initial;
        }
        const sil_world_t world = {
            1, STEPS, signals, start + MPC_NX + MPC_NS, pushes, silence, x, inputs, &time, &ended};
        if (chance(0.5)) { /* otherwise the plant jumps under a running controller */
            mpc_reset(&controller);
        }
        for (; !ended && left > 0; left--) {
            blind = blind > 0 ? blind - 1 : chance(0.003) ? below(MPC_NY > 0 ? 60 : 12) : 0;
            if (chance(0.05)) {
                meddle(&controller);
            }
            faulty_step(&controller, &world, blind);
        }
    }
    mpc_free(&controller);
    for (int i = 0; i < 9; i++) {
        printf("%ld ", counts[i]);
    }
    printf("%d\n", most_work);
    return 0;
}
