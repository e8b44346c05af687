/* The steady state's functions, generated into steady_model.c. */
#ifndef MPC_STEADY_MODEL_H
#define MPC_STEADY_MODEL_H

#include "model.h"

/* The steady state is point(w, s), where the MPC_NW unknowns w solve residual(w, s) = 0. */
void mpc_model_steady_guess(mpc_in_t s, mpc_out_t w);
void mpc_model_steady_residual(mpc_in_t w, mpc_in_t s, mpc_out_t residual, mpc_out_t jacobian);
void mpc_model_steady_point(mpc_in_t w, mpc_in_t s, mpc_out_t x, mpc_out_t u);

#endif
