/* The controller: a nonlinear MPC that solves when it has to, with an LQR in between.
 *
 * The caller owns all state, in a mpc_t. Instances are independent; one instance must not be used
 * by two threads or interrupts at once, except that a step may interrupt mpc_think. Under a budget
 * it must stay where it is in memory. Sizes and names are in mpc_config.h.
 */
#ifndef MPC_H
#define MPC_H

#include "mpc_state.h"

#ifdef __cplusplus
extern "C" {
#endif

/* 0 is a normal step, positive a fallback, negative rejected input. */
typedef enum {
    MPC_NOT_INITIALISED = -4, /* mpc_init has not succeeded on this controller */
    MPC_BAD_SIGNAL = -3,      /* a signal is not finite, or is absurd */
    MPC_BAD_MEASUREMENT = -2, /* a state is not finite, or is absurd */
    MPC_BAD_ARGUMENT = -1,    /* a NULL pointer, no rows, or a value out of range */
    MPC_OK = 0,
    MPC_BUDGET_SPENT = 1, /* out of iterations or of time; u is from the best plan at hand */
    MPC_INFEASIBLE = 2,   /* no plan was found that keeps the hard limits; u is from the nearest */
    MPC_SOLVE_FAILED = 3, /* no new plan; u is from the last one, the steady state, or is safe */
    MPC_SOLVE_DENIED = 4  /* a solve was due, but mpc_deny_solve put it off */
} mpc_status_t;

/* Where an input came from. */
typedef enum {
    MPC_SOURCE_SOLVE = 0,  /* the plan that takes over in this step */
    MPC_SOURCE_PLAN = 1,   /* an earlier plan, with the LQR along it if the state is known */
    MPC_SOURCE_STEADY = 2, /* the steady state, with its LQR if the state is known */
    MPC_SOURCE_SAFE = 3    /* the safe input */
} mpc_source_t;

/* Why a solve was due. */
typedef enum {
    MPC_REASON_NONE = 0,       /* it was not */
    MPC_REASON_START = 1,      /* there is no plan yet */
    MPC_REASON_SCHEDULE = 2,   /* the fixed schedule */
    MPC_REASON_POLICY = 3,     /* the recompute draw */
    MPC_REASON_DEVIATION = 4,  /* guard: the plant has left the plan */
    MPC_REASON_LIMIT = 5,      /* guard: the plant is heading for a hard limit */
    MPC_REASON_AGE = 6,        /* guard: the plan is too old */
    MPC_REASON_PLAN_ENDED = 7, /* the plan has run out, and no steady state takes over */
    MPC_REASON_RETRY = 8       /* the last solve failed, fell short or was denied */
} mpc_reason_t;

/* What a step did. */
typedef struct {
    int horizon;    /* of the plan that takes over in this step; 0 if there is none */
    int source;     /* a mpc_source_t */
    int reason;     /* a mpc_reason_t */
    int iterations; /* of the solver */
    int work;       /* of the solver: 1 per stage simulated or factorised, 2 per stage linearised */
    /* In ticks of mpc_clock where MPC_PROFILE is defined, otherwise 0. */
    uint32_t network_ticks, solver_ticks, lqr_ticks;
    int unreachable;   /* 1: no steady state meets the signals, so the nearest one stands in */
    int wild_readings; /* left out by the estimator in this step */
} mpc_info_t;

/* Prepares a controller; `seed` starts the recompute draws. Returns 0 on success. */
int mpc_init(mpc_t *controller, uint32_t seed);

/* Gives back what mpc_init took. Only the acados solver takes anything. */
void mpc_free(mpc_t *controller);

/* Starts an episode: from here the controller acts as a fresh one with the same seed. All that
 * the setters have set stays, but for the estimate and the applied input. */
void mpc_reset(mpc_t *controller);

/* Starts the recompute draws again from another seed, which later resets use too. */
void mpc_seed(mpc_t *controller, uint32_t seed);

/* One control step.
 *
 * x        the measured state, MPC_NX values
 * signals  rows x MPC_NS, row-major: now, the next step, and so on; the last row holds from
 *          there. Ignored, with rows, where MPC_NS is 0.
 * u        receives MPC_NU values, finite and within their limits whatever the status
 * info     may be NULL
 *
 * Returns a mpc_status_t. */
int mpc_step(mpc_t *controller, const mpc_real_t *x, const mpc_real_t *signals, int rows,
             mpc_real_t *u, mpc_info_t *info);

/* The same step from the sensors, in an export that declares some: y holds MPC_NY readings, and NaN
 * is a missing one. A reading that is far from what the estimator expects is left out. */
int mpc_step_measured(mpc_t *controller, const mpc_real_t *y, const mpc_real_t *signals, int rows,
                      mpc_real_t *u, mpc_info_t *info);

/* Solves the first plan before the loop starts, outside the budget. It is no step: the next step
 * takes the plan over. The arguments and the status are as for mpc_step. */
int mpc_prepare(mpc_t *controller, const mpc_real_t *x, const mpc_real_t *signals, int rows);

/* The same from the sensors. The estimate stays as it was, so the next step may get the same y. */
int mpc_prepare_measured(mpc_t *controller, const mpc_real_t *y, const mpc_real_t *signals,
                         int rows);

/* Does one short slice of a pending solve, in the caller's idle time. Returns 0 when there is
 * nothing for it to do until the next step, as always without a budget. A step in an interrupt may
 * pre-empt it on the same core; no other call may. */
int mpc_think(mpc_t *controller);

/* Says where the plant is, MPC_NX values. Without this call, an episode's estimate starts from the
 * declared initial states. Both return 0, or MPC_BAD_ARGUMENT and change nothing. */
int mpc_set_estimate(mpc_t *controller, const mpc_real_t *x);
int mpc_get_estimate(const mpc_t *controller, mpc_real_t *x);

/* `which` is a MPC_PARAMETER_ name. A new value is in force from the next step. Both return 0, or
 * MPC_BAD_ARGUMENT and change nothing. */
int mpc_set_parameter(mpc_t *controller, int which, mpc_real_t value);
int mpc_get_parameter(const mpc_t *controller, int which, mpc_real_t *value);

/* Sets the inputs' bounds from the next step on, within the declared ones. Returns 0, or
 * MPC_BAD_ARGUMENT and changes nothing. */
int mpc_set_input_bounds(mpc_t *controller, const mpc_real_t *lower, const mpc_real_t *upper);

/* Solves at every `every`-th step, without the guard, and with a fixed horizon. 0 hands either
 * choice back to the export's own. Returns 0, or MPC_BAD_ARGUMENT and changes nothing. */
int mpc_fix_schedule(mpc_t *controller, int every, int horizon);

/* Says which input the plant really got after the last step, where that was not u. Returns 0, or
 * MPC_BAD_ARGUMENT and changes nothing. */
int mpc_set_applied_input(mpc_t *controller, const mpc_real_t *u);

/* Sets the input of last resort, which must be within bounds. Returns 0, or MPC_BAD_ARGUMENT and
 * changes nothing. */
int mpc_set_safe_input(mpc_t *controller, const mpc_real_t *u);

/* Limits each solve to 1..MPC_MAX_ITERATIONS iterations; 0 restores the maximum. Returns 0, or
 * MPC_BAD_ARGUMENT and changes nothing. */
int mpc_limit_iterations(mpc_t *controller, int iterations);

/* Keeps the next step from solving. A solve that falls due in it is made up for afterwards. */
void mpc_deny_solve(mpc_t *controller);

/* Replays steps that were recorded when the export was generated, on an initialised controller,
 * and resets it. Returns 0 if every input matched, otherwise the number of the first step that did
 * not, from 1. */
int mpc_self_test(mpc_t *controller);

#ifdef MPC_PROFILE
/* Supplied by the caller: a counter that rises, and wraps at 2^32. */
uint32_t mpc_clock(void);
#endif

#ifdef __cplusplus
}
#endif

#endif
