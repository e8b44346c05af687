/* How the C says what its parts cost, in instructions on a Cortex-M4F.
 *
 * Where there is a budget, metampc reads these sources, bounds each function that they name in
 * MPC_COST or MPC_SLICE, and writes costs.h. A call through a pointer counts as the call alone.
 */
#ifndef MPC_BUDGET_H
#define MPC_BUDGET_H

#include "mpc_config.h"

typedef int32_t mpc_cost_t;

/* MPC_COST is the most that one call of a function takes, with all that it calls. MPC_SLICE is the
 * same for a function that a step must be able to afford. MPC_AT_MOST stands before a loop whose
 * count is not a constant, and bounds how often its body runs. 0 is for a loop that charges each of
 * its turns to the budget as it runs. */
#ifdef MPC_COUNTING /* defined only while metampc reads the sources */
#define MPC_COST(function) mpc_counted_cost(#function)
#define MPC_SLICE(function) mpc_counted_slice(#function)
#define MPC_LARGEST_SLICE mpc_counted_largest()
#define MPC_AT_MOST(count) mpc_counted_loop(count);
#elif MPC_BUDGET
#include "costs.h"
#define MPC_COST(function) MPC_COST_OF_##function
#define MPC_SLICE(function) MPC_COST_OF_##function
#define MPC_AT_MOST(count)
#else
#define MPC_COST(function) 1
#define MPC_SLICE(function) 1
#define MPC_AT_MOST(count)
#endif

#endif
