/* The augmented Lagrangian of the constraints.
 *
 * A row g <= 0 with multiplier lambda, penalty parameter rho and weight w adds
 *
 *   max over 0 <= f <= w of  f g - (f - lambda)^2 / (2 rho),
 *
 * whose maximiser, the dual, is clip(lambda + rho g, 0, w). Once lambda equals the dual this is
 * exactly w max(g, 0): a soft constraint, or a hard one that gives way only where it must.
 */
#ifndef MPC_PENALTY_H
#define MPC_PENALTY_H

#include "search.h"

MPC_INLINE int mpc_row_applies(int row, int stage, int horizon)
{
    return mpc_constraints[row].uses_input ? stage < horizon : stage > 0;
}

/* Stage N has no input of its own, and no row that reads one. */
MPC_INLINE const mpc_real_t *mpc_stage_input(const mpc_trajectory_t *trajectory, int stage,
                                             int horizon)
{
    return trajectory->u[stage < horizon ? stage : horizon - 1];
}

/* Sets every row's rho, in costs per squared scale. */
void mpc_set_penalty(mpc_search_t *search, mpc_real_t rho);

/* Fills in the merit's penalty, residual and `broken`. */
void mpc_weigh_constraints(const mpc_search_t *search, const mpc_trajectory_t *trajectory,
                           mpc_merit_t *merit);

/* The penalty's derivatives in z at a stage of `best`. Returns 0, and writes nothing, where they
 * are zero. */
int mpc_penalty_derivatives(const mpc_search_t *search, int stage, mpc_real_t *gradient,
                            mpc_real_t *hessian);

/* Sets each multiplier to its dual along `best`. */
void mpc_update_multipliers(mpc_search_t *search);

static inline void mpc_clear_multipliers(mpc_solver_t *solver)
{
    memset(solver->multiplier, 0, sizeof solver->multiplier);
}

/* Moves the old plan's multipliers to the stages that they now belong to. */
void mpc_shift_multipliers(mpc_search_t *search);

#endif
