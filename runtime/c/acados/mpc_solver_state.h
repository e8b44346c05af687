/* The acados solver's memory. acados' own is on the heap, and carries nothing between solves. */
#ifndef MPC_SOLVER_STATE_H
#define MPC_SOLVER_STATE_H

#include "mpc_config.h"

/* An iterate of multiple shooting. x and u are chosen; the rest follows from them. */
typedef struct {
    double x[MPC_N_MAX + 1][MPC_NX];
    double u[MPC_N_MAX][MPC_NU];
    double gap[MPC_N_MAX][MPC_NX]; /* the model's next state less x[k + 1], in scales */
    double g[MPC_N_MAX + 1][MPC_ROOM(MPC_NC)];
    double cost; /* infinite if anything here is not finite */
} mpc_iterate_t;

typedef struct {
    double costate[MPC_N_MAX][MPC_NX];             /* cost per unit of gap */
    double force[MPC_N_MAX + 1][MPC_ROOM(MPC_NC)]; /* cost per unit of g, before the discount */
    int priced;        /* the costates are from this solve, and so fit to price its gaps */
    double insistence; /* 1 or more: multiplies the weights of the hard rows */
} mpc_multipliers_t;

typedef struct {
    void *block; /* of memory, for acados */
    int warm;    /* `multipliers.force` belongs to the plan */
    mpc_iterate_t iterates[2];
    mpc_multipliers_t multipliers;
} mpc_solver_t;

#endif
