/* The calls that have no meaning for this problem. They are in a file of their own, so that a
 * program which makes none of them links none. */
#include <stddef.h>

#include "mpc.h"

#if MPC_NY == 0

int mpc_step_measured(mpc_t *controller, const mpc_real_t *y, const mpc_real_t *signals, int rows,
                      mpc_real_t *u, mpc_info_t *info)
{
    (void)y;
    return mpc_step(controller, NULL, signals, rows, u, info);
}

int mpc_prepare_measured(mpc_t *controller, const mpc_real_t *y, const mpc_real_t *signals,
                         int rows)
{
    (void)y;
    return mpc_prepare(controller, NULL, signals, rows);
}

#endif

#if !MPC_HAS_FILTER

int mpc_set_estimate(mpc_t *controller, const mpc_real_t *x)
{
    (void)controller, (void)x;
    return MPC_BAD_ARGUMENT;
}

int mpc_get_estimate(const mpc_t *controller, mpc_real_t *x)
{
    (void)controller, (void)x;
    return MPC_BAD_ARGUMENT;
}

#endif

#if MPC_NG == MPC_NS

int mpc_set_parameter(mpc_t *controller, int which, mpc_real_t value)
{
    (void)controller, (void)which, (void)value;
    return MPC_BAD_ARGUMENT;
}

int mpc_get_parameter(const mpc_t *controller, int which, mpc_real_t *value)
{
    (void)controller, (void)which, (void)value;
    return MPC_BAD_ARGUMENT;
}

#endif
