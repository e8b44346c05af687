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

/* The least only keeps a singular Hessian solvable. */
#define MPC_LEAST_REGULARISATION MPC_REAL(1e-8)
#define MPC_FIRST_REGULARISATION MPC_REAL(1e-3)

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
    mpc_real_t rho[MPC_ROOM(MPC_NC)], inverse_rho[MPC_ROOM(MPC_NC)]; /* rho and 1 / rho */
    int guess_saturated;                                             /* in the last start pass */
    int has_policy; /* the last backward pass went through */
    int careful;    /* see mpc_pin_inputs */
    int setbacks;   /* careful line searches that found nothing */
    int work, max_work;
} mpc_search_t;

/* The backward pass's step is expected to change the merit by a slope + a^2 curvature. */
typedef struct {
    mpc_real_t slope, curvature;
} mpc_forecast_t;

typedef enum {
    MPC_START_PLAN, /* the old plan under its feedback, then the guess */
    MPC_START_GUESS,
    MPC_START_HOLD,  /* the previous input throughout */
    MPC_START_GENTLE /* and the values after it: each of the gentle LQRs */
} mpc_start_t;

typedef enum { MPC_IMPROVING, MPC_SETTLED, MPC_STUCK } mpc_progress_t;

/* From a stage to the next. Stages that count for little are discounted no further: rounding would
 * hide them from the line search, and their constraints with them. */
MPC_INLINE mpc_real_t mpc_discount_after(int stage)
{
    return stage < MPC_WEIGHTY_STAGES ? MPC_DISCOUNT : 1;
}

static inline mpc_real_t mpc_total(mpc_merit_t merit)
{
    return merit.cost + merit.penalty;
}

static inline int mpc_has_budget(const mpc_search_t *search)
{
    return search->work < search->max_work;
}

/* Makes `trial` the best. */
static inline void mpc_accept(mpc_search_t *search, mpc_merit_t merit)
{
    mpc_trajectory_t *old = search->best;
    search->best = search->trial;
    search->trial = old;
    search->merit = merit;
    search->linearised = 0;
}

/* Finds a first `best`. Returns 0 if the model diverges from every start. */
int mpc_start(mpc_search_t *search, int warm);

/* Returns 1 if a start that owes nothing to the old plan has replaced `best`. */
int mpc_try_cold_starts(mpc_search_t *search);

/* One iteration. It has settled when less than `tolerance` of the cost is left to gain. */
mpc_progress_t mpc_improve(mpc_search_t *search, mpc_real_t tolerance);

/* Computes `step` and `feedback` around `best`. Returns 0 if the regularisation is too small. */
int mpc_backward_pass(mpc_search_t *search, mpc_forecast_t *forecast);

/* Each of these fills `trial` and returns its merit. */
mpc_merit_t mpc_start_pass(mpc_search_t *search, mpc_start_t start, int linearise);
mpc_merit_t mpc_forward_pass(mpc_search_t *search, mpc_real_t length);
mpc_merit_t mpc_linear_pass(mpc_search_t *search); /* the full step, to first order; no cost */

/* A backward pass decides which inputs lie on their bounds stage by stage, as if the state did not
 * change. That is quick, but the feedback can then drive a free input into its bound however short
 * the step, and the search stalls. A careful pass heeds only the bounds that inputs already lie on,
 * and this function pins those that its step would push through. Returns 0 if there are none: the
 * step then leads downhill. */
int mpc_pin_inputs(mpc_search_t *search);

#endif
