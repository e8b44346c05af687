/* The steady state's memory. */
#ifndef MPC_STEADY_STATE_H
#define MPC_STEADY_STATE_H

#include "mpc_config.h"
#include "mpc_steady_sizes.h"

#define MPC_STEADY_ITERATES (MPC_NW > 0 || MPC_NEAREST_UNKNOWNS > 0 || MPC_STEADY_SCHEDULED)

#if MPC_NEAREST_UNKNOWNS > 0
typedef struct {
    mpc_real_t merit;
    mpc_real_t violation; /* the largest of a row that is not soft */
    mpc_real_t pull[MPC_ROOM(MPC_NEAREST_ROWS)];
} mpc_nearest_values_t;

/* The search for the nearest steady state. */
typedef struct {
    int part;     /* of an iteration, which comes next; 0 while the wanted steady state holds */
    int shifts;   /* of the givens, since Newton's method last tried to take over */
    int convex;   /* the merit is, at v */
    int hindered; /* a firm limit holds v away from where the objective would have it */
    mpc_real_t penalty;
    mpc_real_t radius;  /* the longest step */
    mpc_real_t promise; /* what the step should gain */
    mpc_real_t change;  /* of the multipliers at their last update, over the penalty */
    mpc_real_t v[MPC_NEAREST_UNKNOWNS], step[MPC_NEAREST_UNKNOWNS];
    mpc_real_t multipliers[MPC_ROOM(MPC_NEAREST_ROWS)];
    mpc_nearest_values_t values; /* at v */
} mpc_nearest_t;
#endif

/* The steady state, and the givens and bounds that it belongs to. All zeros is a fresh one. */
typedef struct {
    int known;
    int unreachable; /* the givens ask for one that cannot be held, and this is the nearest */
    mpc_real_t givens[MPC_ROOM(MPC_NG)];
    mpc_real_t low[MPC_NU], high[MPC_NU];
    mpc_real_t x[MPC_NX];
    mpc_real_t u[MPC_NU];
#if MPC_STEADY_ITERATES
    int phase;      /* what the next iteration works on; 0 when nothing is left */
    int iterations; /* of that phase */
#endif
#if MPC_NW > 0
    int converging; /* Newton's last step was short */
    mpc_real_t w[MPC_NW];
#endif
#if MPC_NEAREST_UNKNOWNS > 0
    mpc_nearest_t search;
#endif
#if MPC_STEADY_SCHEDULED
    int has_gain;
    int overdue; /* 1: the next iteration is for the gain, whatever the phase; 2: the last one was
                  */
    mpc_real_t stale; /* how far the givens have moved since the gain was right, in scales */
    mpc_real_t gain[MPC_NU][MPC_NX];
    mpc_real_t value[MPC_NX * MPC_NX];
#endif
} mpc_steady_t;

#endif
