/* What the passes of one solve share.
 *
 * The solver is iterative LQR with bounded inputs. Constraints enter through an augmented
 * Lagrangian; cost plus that penalty is the merit, which every accepted step lowers.
 */
#ifndef MPC_SEARCH_H
#define MPC_SEARCH_H

#include "model.h"
#include "solver.h"

#define MPC_NA (MPC_NX + MPC_NV) /* the state with the previous input */

/* How good a trajectory is. */
typedef struct {
    mpc_real_t cost; /* not finite if the trajectory is not */
    mpc_real_t penalty;
    mpc_real_t residual; /* how far constraints and multipliers are from agreeing; 1 is enough */
    int broken;          /* a hard limit is broken beyond its tolerance */
} mpc_merit_t;

typedef struct {
    const mpc_request_t *request;
    mpc_solver_t *solver;
    mpc_plan_t *plan; /* the old plan; its `jacobian` is the solver's to overwrite */
    mpc_trajectory_t *best, *trial;
    mpc_merit_t merit;         /* of `best` */
    int linearised;            /* plan->jacobian is exactly that of `best` */
    mpc_real_t regularisation; /* of the inputs, in costs per squared scale */
    mpc_real_t stiffness[MPC_ROOM(MPC_NC)], compliance[MPC_ROOM(MPC_NC)]; /* rho and 1 / rho */
    int work;
} mpc_search_t;

/* The backward pass's step is expected to change the merit by a slope + a^2 curvature. */
typedef struct {
    mpc_real_t slope, curvature;
} mpc_forecast_t;

typedef enum {
    MPC_START_PLAN, /* the old plan under its feedback, then the guess */
    MPC_START_GUESS,
    MPC_START_HOLD /* the previous input throughout */
} mpc_start_t;

/* Computes `step` and `feedback` around `best`. Returns 0 if the regularisation is too small. */
int mpc_backward_pass(mpc_search_t *search, mpc_forecast_t *forecast);

/* Each of these fills `trial` and returns its merit. */
mpc_merit_t mpc_start_pass(mpc_search_t *search, mpc_start_t start); /* also linearises */
mpc_merit_t mpc_forward_pass(mpc_search_t *search, mpc_real_t length);
mpc_merit_t mpc_linear_pass(mpc_search_t *search); /* the full step, to first order; no cost */

#endif
