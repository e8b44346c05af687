/* Every function, macro, value and field of 0.1.0's headers, as a program of that time uses them.
 */
#include <math.h>
#include <stdio.h>

#include "swing.h"

#if !defined(SWING_H) || !defined(SWING_CONFIG_H) || SWING_TRAINING
#error "the headers' own macros have changed"
#endif

#define CHECK(condition) (failed |= (condition) ? 0 : (printf("failed: %s\n", #condition)))

static int failed;

#ifdef SWING_PROFILE
uint32_t swing_clock(void)
{
    static uint32_t now;
    return now++;
}
#endif

static void check_constants(void)
{
    const swing_status_t statuses[] = {
        SWING_NOT_INITIALISED, SWING_BAD_SIGNAL,   SWING_BAD_MEASUREMENT,
        SWING_BAD_ARGUMENT,    SWING_OK,           SWING_BUDGET_SPENT,
        SWING_INFEASIBLE,      SWING_SOLVE_FAILED, SWING_SOLVE_DENIED};
    const swing_source_t sources[] = {SWING_SOURCE_SOLVE, SWING_SOURCE_PLAN, SWING_SOURCE_STEADY,
                                      SWING_SOURCE_SAFE};
    const swing_reason_t reasons[] = {
        SWING_REASON_NONE,   SWING_REASON_START,      SWING_REASON_SCHEDULE,
        SWING_REASON_POLICY, SWING_REASON_DEVIATION,  SWING_REASON_LIMIT,
        SWING_REASON_AGE,    SWING_REASON_PLAN_ENDED, SWING_REASON_RETRY};
    for (int i = 0; i < 9; i++) {
        CHECK((int)statuses[i] == i - 4 && (int)reasons[i] == i && (int)sources[i % 4] == i % 4);
    }
    CHECK(SWING_DT == (swing_real_t)0.1 && SWING_DOUBLE == (sizeof(swing_real_t) == 8));
    CHECK(SWING_NX == 2 && SWING_NU == 1 && SWING_NS == 1);
    CHECK(SWING_N_MIN == 2 && SWING_N_MAX == 6 && SWING_HORIZON_COUNT == 5);
    CHECK(SWING_MAX_ITERATIONS == 100 && SWING_MAX_DROPOUT == 5);
    CHECK(SWING_STATE_angle == 0 && SWING_STATE_speed == 1);
    CHECK(SWING_INPUT_torque == 0 && SWING_SIGNAL_load == 0);
    CHECK(SWING_NC == 2 && SWING_NJ >= 0 && SWING_NV == 1 && SWING_ROOM(0) == 1);
}

/* The pointers hold each function to its exact type. */
static int (*const init)(swing_t *, uint32_t) = swing_init;
static void (*const release)(swing_t *) = swing_free;
static void (*const reset)(swing_t *) = swing_reset;
static void (*const seed)(swing_t *, uint32_t) = swing_seed;
static int (*const step)(swing_t *, const swing_real_t *, const swing_real_t *, int, swing_real_t *,
                         swing_info_t *) = swing_step;
static int (*const fix_schedule)(swing_t *, int, int) = swing_fix_schedule;
static int (*const set_applied_input)(swing_t *, const swing_real_t *) = swing_set_applied_input;
static int (*const set_safe_input)(swing_t *, const swing_real_t *) = swing_set_safe_input;
static int (*const limit_iterations)(swing_t *, int) = swing_limit_iterations;
static void (*const deny_solve)(swing_t *) = swing_deny_solve;
static int (*const self_test)(swing_t *) = swing_self_test;

int main(void)
{
    static swing_t c;
    const swing_real_t x[SWING_NX] = {0.3f, -0.1f}, signals[SWING_NS] = {0.2f};
    const swing_real_t lost[SWING_NX] = {NAN, NAN}, safe[SWING_NU] = {1}, beyond[SWING_NU] = {9};
    swing_real_t u[SWING_NU];
    swing_info_t info;

    check_constants();
    CHECK(step(&c, x, signals, 1, u, NULL) == SWING_NOT_INITIALISED);
    CHECK(init(&c, 1) == 0 && self_test(&c) == 0);
    seed(&c, 1);
    CHECK(step(&c, x, signals, 1, u, &info) == SWING_OK);
    printf("%.9g\n", (double)u[SWING_INPUT_torque]);
    CHECK(info.horizon == SWING_N_MAX && info.iterations > 0 && info.work > 0);
    CHECK(info.source == SWING_SOURCE_SOLVE && info.reason == SWING_REASON_START);
#ifdef SWING_PROFILE
    CHECK(info.solver_ticks > 0);
#else
    CHECK(info.network_ticks == 0 && info.solver_ticks == 0 && info.lqr_ticks == 0);
#endif

    CHECK(fix_schedule(&c, 2, 4) == 0 && fix_schedule(&c, -1, 0) == SWING_BAD_ARGUMENT);
    CHECK(limit_iterations(&c, 50) == 0 && limit_iterations(&c, -1) == SWING_BAD_ARGUMENT);
    reset(&c);
    CHECK(step(&c, x, signals, 1, u, &info) == SWING_OK && info.horizon == 4);
    CHECK(set_applied_input(&c, safe) == 0);
    CHECK(step(&c, x, signals, 1, u, &info) == SWING_OK && info.source == SWING_SOURCE_PLAN);
    deny_solve(&c);
    CHECK(step(&c, x, signals, 1, u, &info) == SWING_SOLVE_DENIED && info.horizon == 0);
    CHECK(step(&c, x, signals, 1, u, &info) == SWING_OK && info.horizon == 4);

    CHECK(set_safe_input(&c, safe) == 0 && set_safe_input(&c, beyond) == SWING_BAD_ARGUMENT);
    CHECK(step(&c, x, signals, 0, u, &info) == SWING_BAD_ARGUMENT);
    CHECK(step(&c, x, lost, 1, u, &info) == SWING_BAD_SIGNAL);
    for (int i = 0; i <= SWING_MAX_DROPOUT; i++) {
        CHECK(step(&c, lost, signals, 1, u, &info) == SWING_BAD_MEASUREMENT);
    }
    CHECK(info.source == SWING_SOURCE_SAFE && u[0] == safe[0]);
    release(&c);
    return failed != 0;
}
