/* A thorough direction: the quadratic program around `best`, by a primal-dual interior point.
 *
 * The quick backward pass guesses which limits are active, and mends a bad guess about one stage
 * per iteration. This takes a few dozen Riccati passes however many limits there are.
 *
 * Every limit (a row, a bound or a rate bound) is g + slack - excess = 0, with a dual between 0 and
 * the row's weight w. Newton's method aims for
 *
 *   dual slack = mu  and  (w - dual) excess = mu,
 *
 * and mu falls to 0. Bounds have no excess. The iterate is `trial`, which obeys the linearised
 * dynamics.
 */
#ifndef MPC_INTERIOR_H
#define MPC_INTERIOR_H

#include "search.h"

#if MPC_HAS_INTERIOR

/* Leaves a policy, a forecast and new multipliers, and goes on to MPC_AT_JUDGE_DIRECTION. `found`
 * is 0 if the regularisation was too small. */
void mpc_begin_interior(mpc_search_t *search);
void mpc_enter_slice(mpc_search_t *search);
void mpc_judge_round_slice(mpc_search_t *search);
void mpc_measure_slice(mpc_search_t *search);
void mpc_move_slice(mpc_search_t *search);
void mpc_leave_slice(mpc_search_t *search);

/* Turns a stage's derivatives at `best` into those of Newton's step from `trial`. */
void mpc_add_barrier(mpc_search_t *search, int stage, mpc_stage_work_t *work);

#else
#define mpc_begin_interior(search) ((void)0)
#define mpc_add_barrier(search, stage, work) ((void)0)
#endif

#endif
