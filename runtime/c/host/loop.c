/* The controller in double-precision clothes, timed, and in closed loop with the plant. */
#define _POSIX_C_SOURCE 199309L
#include <math.h>
#include <stdlib.h>
#include <time.h>

#include "harness.h"
#include "solver.h"

/* Beyond this an angle is passed on as it is, for the controller to reject. */
#define LARGEST_ANGLE 1e9

uint32_t mpc_clock(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint32_t)now.tv_sec * 1000000000u + (uint32_t)now.tv_nsec;
}

void *sil_create(int count, uint32_t seed)
{
    mpc_t *controllers = calloc((size_t)count, sizeof *controllers);
    for (int i = 0; controllers && i < count; i++) {
        if (mpc_init(&controllers[i], seed) != 0) {
            sil_destroy(controllers, i);
            return NULL;
        }
    }
    return controllers;
}

void sil_destroy(void *controllers, int count)
{
    for (int i = 0; i < count; i++) {
        mpc_free((mpc_t *)controllers + i);
    }
    free(controllers);
}

void sil_sizes(const void *controller, size_t *state_bytes, size_t *heap_bytes)
{
    *state_bytes = sizeof(mpc_t);
    *heap_bytes = mpc_solver_heap_bytes(&((const mpc_t *)controller)->solver);
}

void sil_reset(void *controller)
{
    mpc_reset(controller);
}

void sil_seed(void *controller, uint32_t seed)
{
    mpc_seed(controller, seed);
}

int sil_self_test(void *controller)
{
#ifdef SIL_HAS_SELF_TEST
    return mpc_self_test(controller);
#else
    (void)controller;
    return SIL_MISSING;
#endif
}

int sil_is_prepared(void)
{
    return MPC_PREPARED;
}

#if SIL_FIRST_RELEASE
#define mpc_prepare(controller, x, signals, rows) ((void)(controller), SIL_MISSING)
#define mpc_prepare_measured mpc_prepare
#define mpc_step_measured(controller, y, ...) mpc_step(controller, NULL, __VA_ARGS__)
#define mpc_set_estimate(controller, x) ((void)(controller), MPC_BAD_ARGUMENT)
#define mpc_get_estimate mpc_set_estimate
#define mpc_set_parameter(controller, ...)                                                         \
    ((void)(controller), (void)(__VA_ARGS__), MPC_BAD_ARGUMENT)
#define mpc_get_parameter mpc_set_parameter
#define mpc_think(controller) ((void)(controller), 0)
#define mpc_set_input_bounds(controller, lower, upper) ((void)(controller), SIL_MISSING)
#endif

int sil_prepare(void *controller, int measured, const double *values, const double *signals,
                int rows)
{
    arguments_t given;
    convert_arguments(measured, values, signals, rows, &given);
    return measured ? mpc_prepare_measured(controller, given.values, given.signals, given.rows)
                    : mpc_prepare(controller, given.values, given.signals, given.rows);
}

int sil_think(void *controller)
{
    return mpc_think(controller);
}

void sil_deny_solve(void *controller)
{
    mpc_deny_solve(controller);
}

int sil_fix_schedule(void *controller, int every, int horizon)
{
    return mpc_fix_schedule(controller, every, horizon);
}

int sil_limit_iterations(void *controller, int iterations)
{
    return mpc_limit_iterations(controller, iterations);
}

static void narrow(const double *values, int count, mpc_real_t *converted)
{
    for (int i = 0; i < count; i++) {
        converted[i] = (mpc_real_t)values[i];
    }
}

static int set_input(int (*setter)(mpc_t *, const mpc_real_t *), void *controller, const double *u)
{
    mpc_real_t converted[MPC_NU];
    narrow(u, MPC_NU, converted);
    return setter(controller, converted);
}

int sil_set_input_bounds(void *controller, const double *lower, const double *upper)
{
    mpc_real_t low[MPC_NU], high[MPC_NU];
    narrow(lower, MPC_NU, low);
    narrow(upper, MPC_NU, high);
    return mpc_set_input_bounds(controller, low, high);
}

int sil_set_estimate(void *controller, const double *x)
{
    mpc_real_t converted[MPC_NX];
    narrow(x, MPC_NX, converted);
    return mpc_set_estimate(controller, converted);
}

int sil_get_estimate(const void *controller, double *x)
{
    mpc_real_t estimate[MPC_NX] = {0};
    const int status = mpc_get_estimate(controller, estimate);
    for (int i = 0; i < MPC_NX; i++) {
        x[i] = estimate[i];
    }
    return status;
}

int sil_set_parameter(void *controller, int which, double value)
{
    return mpc_set_parameter(controller, which, (mpc_real_t)value);
}

int sil_get_parameter(const void *controller, int which, double *value)
{
    mpc_real_t found = 0;
    const int status = mpc_get_parameter(controller, which, &found);
    *value = found;
    return status;
}

int sil_set_applied_input(void *controller, const double *u)
{
    return set_input(mpc_set_applied_input, controller, u);
}

int sil_set_safe_input(void *controller, const double *u)
{
    return set_input(mpc_set_safe_input, controller, u);
}

void sil_start(void *controllers, int index, uint32_t seed)
{
    mpc_seed((mpc_t *)controllers + index, seed);
    mpc_reset((mpc_t *)controllers + index);
}

void convert_arguments(int measured, const double *values, const double *signals, int rows,
                       arguments_t *arguments)
{
    arguments->rows = rows > SIL_ROWS ? SIL_ROWS : rows;
    for (int i = 0; i < (measured ? MPC_NY : MPC_NX); i++) {
        /* Whole turns come off first, or rounding to float would take an angle's precision. */
        const int turns = !measured && fabs(values[i]) < LARGEST_ANGLE;
        arguments->values[i] = (mpc_real_t)(turns ? turned(i, values[i], 0) : values[i]);
    }
    narrow(signals, arguments->rows * MPC_NS, arguments->signals);
}

void sil_control(void *controller, int measured, const double *values, const double *signals,
                 int rows, double *record)
{
    arguments_t given;
    mpc_real_t u[MPC_NU];
    mpc_info_t info;
    convert_arguments(measured, values, signals, rows, &given);
    const uint32_t started = mpc_clock();
    const int status =
        measured ? mpc_step_measured(controller, given.values, given.signals, given.rows, u, &info)
                 : mpc_step(controller, given.values, given.signals, given.rows, u, &info);
    record[SIL_TICKS] = mpc_clock() - started;
    record[SIL_TICKS + 1] = info.network_ticks;
    record[SIL_TICKS + 2] = info.solver_ticks;
    record[SIL_TICKS + 3] = info.lqr_ticks;
    record[SIL_STATUS] = status;
    record[SIL_FALLBACKS] = status != 0;
    record[SIL_HORIZON] = info.horizon;
    record[SIL_SOLVES] = info.horizon != 0;
    record[SIL_WORK] = info.work;
    record[SIL_SOURCE] = info.source;
    record[SIL_REASON] = info.reason;
    record[SIL_ITERATIONS] = info.iterations;
#if !SIL_FIRST_RELEASE
    record[SIL_UNREACHABLE] = info.unreachable;
    record[SIL_WILD_READINGS] = info.wild_readings;
#endif
    if (MPC_HAS_FILTER) {
        sil_get_estimate(controller, record + SIL_ESTIMATE);
    }
    for (int i = 0; i < MPC_NG - MPC_NS; i++) {
        sil_get_parameter(controller, i, record + SIL_PARAMETERS + i);
    }
    for (int i = 0; i < MPC_NU; i++) {
        record[SIL_U + i] = u[i];
    }
}

void close_loop(void *controller, const sil_world_t *world, int episode, double *record)
{
    double values[SIL_NR];
    sil_measure(world, episode, values);
    if (MPC_PREPARED && world->time[episode] == 0) {
        sil_prepare(controller, MPC_NY > 0, values, signals_now(world, episode), world->steps);
    }
    sil_control(controller, MPC_NY > 0, values, signals_now(world, episode),
                world->steps - world->time[episode], record);
    sil_advance(world, episode, record);
}

void sil_run(void *controller, const sil_world_t *world, int first, int last, const uint32_t *seeds,
             double *totals, double *records)
{
    for (int episode = first; episode < last; episode++) {
        sil_start(controller, 0, seeds[episode]);
        while (!world->ended[episode]) {
            const size_t row =
                (size_t)episode * (size_t)world->steps + (size_t)world->time[episode];
            double scratch[SIL_WIDTH];
            double *record = records ? records + row * SIL_WIDTH : scratch;
            close_loop(controller, world, episode, record);
            for (int field = 0; field < SIL_SUMMED; field++) {
                totals[episode * SIL_SUMMED + field] += record[field];
            }
        }
    }
}
