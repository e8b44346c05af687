/* How a step comes by its plan: solved within the step, or under a budget over several. */
#ifndef MPC_PLANNING_H
#define MPC_PLANNING_H

#include "observation.h"
#include "step.h"

#ifdef MPC_PROFILE
#define MPC_TIMED(ticks, statement)                                                                \
    do {                                                                                           \
        const uint32_t started = mpc_clock();                                                      \
        statement;                                                                                 \
        (ticks) += mpc_clock() - started;                                                          \
    } while (0)
#else
#define MPC_TIMED(ticks, statement)                                                                \
    do {                                                                                           \
        (void)(ticks);                                                                             \
        statement;                                                                                 \
    } while (0)
#endif

/* Before the input is worked out: brings the steady state, the plan and its gains up to date, in
 * the controller and in `now`. Sets info->horizon if a new plan takes over. */
mpc_status_t mpc_plan_step(mpc_t *controller, mpc_observation_t *now, mpc_info_t *info);

/* The first plan, outside any budget. */
mpc_status_t mpc_plan_ahead(mpc_t *controller, mpc_observation_t *now);

/* Forgets the plan, and all that the solver knows. */
void mpc_drop_plan(mpc_t *controller);

#if MPC_BUDGET
/* The first and the last thing that every step does. `refinements` is how many the limits took. */
void mpc_open_step(mpc_t *controller);
void mpc_close_step(mpc_t *controller, int refinements, mpc_info_t *info);
#endif

#endif
