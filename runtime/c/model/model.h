/* The problem's functions, generated into model.c.
 *
 * x is the state, u the input, s the signals of one stage and p the tuning's `parameters`. Results
 * must not overlap arguments. z is (x, u). A Hessian is a positive semidefinite approximation, row
 * by row, of which only the lower triangle is written.
 */
#ifndef MPC_MODEL_H
#define MPC_MODEL_H

#include "tables.h"

#define MPC_NZ (MPC_NX + MPC_NU)

typedef const mpc_real_t *restrict mpc_in_t;
typedef mpc_real_t *restrict mpc_out_t;

/* One step of the model. Returns the stage cost, less any term that x and u cannot change. */
mpc_real_t mpc_model_step(mpc_in_t x, mpc_in_t u, mpc_in_t s, mpc_in_t p, mpc_out_t next);

/* The same, with the MPC_NJ varying entries of [A B]; mpc_jacobian_slot says where they belong. */
mpc_real_t mpc_model_linearise(mpc_in_t x, mpc_in_t u, mpc_in_t s, mpc_in_t p, mpc_out_t next,
                               mpc_out_t jacobian);

/* The whole stage cost, at the parameters' nominal values. */
mpc_real_t mpc_model_nominal_cost(mpc_in_t x, mpc_in_t u, mpc_in_t s);

/* In z. */
void mpc_model_stage_derivatives(mpc_in_t x, mpc_in_t u, mpc_in_t s, mpc_in_t p, mpc_out_t gradient,
                                 mpc_out_t hessian);

/* The gradient alone. */
void mpc_model_stage_gradient(mpc_in_t x, mpc_in_t u, mpc_in_t s, mpc_in_t p, mpc_out_t gradient);

/* With the terminal network, if there is one. */
mpc_real_t mpc_model_terminal_cost(mpc_in_t x, mpc_in_t s, mpc_in_t p);

/* In x. */
void mpc_model_terminal_derivatives(mpc_in_t x, mpc_in_t s, mpc_in_t p, mpc_out_t gradient,
                                    mpc_out_t hessian);

/* The terminal network's inputs, and their Jacobian in x. */
void mpc_model_terminal_features(mpc_in_t x, mpc_in_t s, mpc_out_t features, mpc_out_t jacobian);

/* The MPC_NC rows of g <= 0, as the MPC believes them. */
void mpc_model_constraints(mpc_in_t x, mpc_in_t u, mpc_in_t s, mpc_in_t p, mpc_out_t g);

/* The same at the parameters' nominal values: the limits themselves, without tuned margins. */
void mpc_model_nominal_constraints(mpc_in_t x, mpc_in_t u, mpc_in_t s, mpc_out_t g);

/* How the rows change, to first order, when z changes by dz. */
void mpc_model_constraint_changes(mpc_in_t x, mpc_in_t u, mpc_in_t s, mpc_in_t p, mpc_in_t dz,
                                  mpc_out_t changes);

/* In z, of sum_i phi_i(g_i), where phi_i' is slope[i] and phi_i'' is curvature[i]. */
void mpc_model_constraint_derivatives(mpc_in_t x, mpc_in_t u, mpc_in_t s, mpc_in_t p,
                                      mpc_in_t slope, mpc_in_t curvature, mpc_out_t gradient,
                                      mpc_out_t hessian);

/* For each angle, the middle of the turn on which the problem is posed. */
void mpc_model_angle_centres(mpc_in_t x, mpc_in_t s, mpc_out_t centres);

/* The same for each signal, and to be applied first. It is the signal itself, unless that is an
 * angle whose state cannot follow it: the state has bounds, or is centred on another signal. */
void mpc_model_signal_centres(mpc_in_t x, mpc_in_t s, mpc_out_t centres);

#endif
