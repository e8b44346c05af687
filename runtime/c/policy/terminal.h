/* The learned terminal value: the sum of the terminal network's squared outputs. */
#ifndef MPC_TERMINAL_H
#define MPC_TERMINAL_H

#include "model.h"

/* Both take the network's numbers, laid out as in mpc_network_t. */
mpc_real_t mpc_terminal_value(const mpc_real_t *numbers, const mpc_real_t *x, const mpc_real_t *s);

/* Adds the gradient in x, and the lower triangle of the Gauss-Newton Hessian. */
void mpc_add_terminal_derivatives(const mpc_real_t *numbers, const mpc_real_t *x,
                                  const mpc_real_t *s, mpc_real_t *gradient, mpc_real_t *hessian);

#endif
