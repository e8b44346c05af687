/* The steady state's functions, generated into steady_model.c. s is one row of givens. */
#ifndef MPC_STEADY_MODEL_H
#define MPC_STEADY_MODEL_H

#include "model.h"
#include "mpc_steady_sizes.h"

/* How far the givens that matter have moved, in scales. */
mpc_real_t mpc_model_steady_shift(mpc_in_t before, mpc_in_t s);

/* The wanted steady state is point(w, s), where the MPC_NW unknowns w solve residual(w, s) = 0.
 * `point` clips each variable to its limits, and returns how far any limit was broken, in scales.
 * It leaves the inputs' bounds to its caller. */
mpc_real_t mpc_model_steady_point(mpc_in_t w, mpc_in_t s, mpc_out_t x, mpc_out_t u);
void mpc_model_steady_guess(mpc_in_t s, mpc_out_t w);
void mpc_model_steady_residual(mpc_in_t w, mpc_in_t s, mpc_out_t residual, mpc_out_t jacobian);

#if MPC_NEAREST_UNKNOWNS > 0

/* The nearest steady state minimises an objective in v, with lower <= (v, rows) <= upper. All are
 * in scales, and v = 0 is the steady state at the givens' means. */
typedef struct {
    int firm;         /* where it holds the steady state back, that is not the wanted one */
    mpc_real_t price; /* of a unit of violation */
} mpc_nearest_row_t;

/* x and u at the givens' means. */
extern const mpc_real_t mpc_steady_usual[MPC_NX + MPC_NU];

/* The MPC_NEAREST_EQUATIONS equations come first. */
extern const mpc_nearest_row_t mpc_nearest_rows[MPC_ROOM(MPC_NEAREST_ROWS)];

void mpc_model_nearest_start(mpc_in_t x, mpc_in_t u, mpc_out_t v);

/* `low` and `high` are the inputs' bounds. */
void mpc_model_nearest_limits(mpc_in_t low, mpc_in_t high, mpc_out_t lower, mpc_out_t upper);

/* Returns the objective. */
mpc_real_t mpc_model_nearest_values(mpc_in_t v, mpc_in_t s, mpc_out_t rows);

/* The objective's gradient, the rows' Jacobian, and the lower triangle of the Hessian of
 * objective + weights' rows. */
void mpc_model_nearest_slopes(mpc_in_t v, mpc_in_t s, mpc_in_t weights, mpc_out_t gradient,
                              mpc_out_t normals, mpc_out_t hessian);

/* Returns how far the named states and inputs are from their values; -1 if none is named. */
mpc_real_t mpc_model_nearest_point(mpc_in_t v, mpc_in_t s, mpc_out_t x, mpc_out_t u);

#endif

#endif
