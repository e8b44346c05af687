/* The controller's memory. It is public so that callers can own it; its fields are not. */
#ifndef MPC_STATE_H
#define MPC_STATE_H

#include "mpc_config.h"
#include "mpc_estimator_state.h"
#include "mpc_solver_state.h"
#include "mpc_steady_state.h"

/* The last good solution. Stage k lies k steps after its solve. */
typedef struct {
    int horizon;    /* 0 while there is no plan */
    int linearised; /* `jacobian` belongs to this plan */
    mpc_real_t x[MPC_N_MAX + 1][MPC_NX];
    mpc_real_t u[MPC_N_MAX][MPC_NU];
    mpc_real_t signals[MPC_N_MAX + 1][MPC_ROOM(MPC_NG)];
    mpc_real_t jacobian[MPC_N_MAX][MPC_ROOM(MPC_NJ)]; /* the varying entries of [A B] */
} mpc_plan_t;

/* Of the inputs: the declared ones, until mpc_set_input_bounds narrows them. */
typedef struct {
    mpc_real_t low[MPC_NU], high[MPC_NU];
} mpc_bounds_t;

#if MPC_TRAINING
/* How training steers a step, and what it learns of it. */
typedef struct {
    const struct mpc_tuning *tuning;
    int recompute;                  /* 1 or 0 replaces the draw; -1 does not */
    int horizon;                    /* replaces the network's choice; 0 does not */
    mpc_real_t noise[2][MPC_NU];    /* added to u: [0] between solves, [1] in a solve */
    mpc_real_t error[MPC_NX];       /* out: what the LQR's gain multiplied */
    mpc_real_t feedforward[MPC_NU]; /* out */
    mpc_real_t mean[MPC_NU];        /* out: u before noise and clipping */
} mpc_hooks_t;
#endif

/* What one episode knows. All zeros is an episode's start, but for `applied` and `accepted`. */
typedef struct {
    int age;       /* steps since the plan's solve; stops rising at INT_MAX */
    int dropouts;  /* rejected steps in a row; stops rising at MPC_MAX_DROPOUT */
    int retry;     /* a solve is owed */
    int denied;    /* the next step may not solve */
    int has_gains; /* `gain` belongs to the plan, from the present stage on */
    uint32_t random;
    mpc_real_t applied[MPC_NU];           /* the previous input */
    mpc_real_t accepted[MPC_NX + MPC_NG]; /* the last state and signals that were not rejected */
    mpc_real_t gain[MPC_N_MAX][MPC_NU][MPC_NX];
    mpc_steady_t steady;
    mpc_plan_t plan;
} mpc_episode_t;

#define MPC_INITIALISED 0x4D504331u

typedef struct {
    uint32_t initialised; /* MPC_INITIALISED once mpc_init has succeeded */
    uint32_t seed;
    int every, horizon; /* of mpc_fix_schedule */
    int max_iterations;
    mpc_real_t safe_input[MPC_NU];
    mpc_bounds_t bounds;
#if MPC_NG > MPC_NS
    mpc_real_t parameters[MPC_NG - MPC_NS]; /* those that change at run time */
#endif
#if MPC_HAS_ESTIMATOR
    mpc_estimator_t estimator;
#endif
    mpc_episode_t episode;
    mpc_solver_t solver;
#if MPC_TRAINING
    mpc_hooks_t hooks;
#endif
} mpc_t;

#endif
