/* Takes the place of an export's src/, to show what the firmware and the link do by themselves.
 *
 * u is the seed plus every value given, each signal times its row's number from 1. On Arm, a step
 * takes 2 x[1] instructions and a constant more; x[0] = 1000 hangs it, and 2000 faults. */
#include "mpc.h"

#ifndef SELF_TEST
#define SELF_TEST 0
#endif

int mpc_init(mpc_t *controller, uint32_t seed)
{
    controller->seed = seed;
    return 0;
}

void mpc_seed(mpc_t *controller, uint32_t seed)
{
    controller->seed = seed;
}

void mpc_reset(mpc_t *controller)
{
    (void)controller;
}

int mpc_self_test(mpc_t *controller)
{
    (void)controller;
    return SELF_TEST;
}

int mpc_step(mpc_t *controller, const mpc_real_t *x, const mpc_real_t *signals, int rows,
             mpc_real_t *u, mpc_info_t *info)
{
    mpc_real_t sum = (mpc_real_t)controller->seed;
    for (int i = 0; i < MPC_NX; i++) {
        sum += x[i];
    }
    for (int i = 0; i < rows * MPC_NS; i++) {
        sum += signals[i] * (mpc_real_t)(i / MPC_ROOM(MPC_NS) + 1);
    }
    for (int i = 0; i < MPC_NU; i++) {
        u[i] = sum;
    }
#ifdef __arm__
    int turns = (int)x[1] + 1;
    __asm volatile("1: subs %0, #1\n bgt 1b" : "+r"(turns)::"cc");
    while (*(const volatile mpc_real_t *)x == 1000) {
    }
    if (x[0] == 2000) {
        __builtin_trap();
    }
#endif
    const mpc_info_t report = {.horizon = rows,
                               .source = MPC_SOURCE_PLAN,
                               .reason = MPC_REASON_AGE,
                               .iterations = 300,
                               .work = 70000};
    if (info) {
        *info = report;
    }
    return MPC_BAD_SIGNAL;
}
