/* A solver's starting point, where the old plan gives none. */
#ifndef MPC_GUESS_H
#define MPC_GUESS_H

#include "solver.h"

/* An input, within bounds, for a stage that has reached `x` after the input `previous`: the
 * steady-state LQR's where that is in control, otherwise `previous` again. */
void mpc_guess_input(const mpc_request_t *request, const mpc_real_t *x, const mpc_real_t *previous,
                     mpc_real_t *u);

#endif
