/* acados, for any of mpc_horizons, behind a handle. */
#ifndef MPC_OCP_H
#define MPC_OCP_H

#include "model.h"
#include "solver.h"

typedef struct {
    double damping;   /* added to the diagonal of the scaled Hessian */
    double tolerance; /* of the QP, in typical stage costs */
    double barrier;   /* the least that the interior-point method starts from */
} mpc_ocp_options_t;

typedef struct {
    double forecast;  /* the cost after the step, as the QP sees it; infinite if there is no step */
    double violation; /* of the hard rows after it, likewise: the sum, in scales */
    int exact;        /* the QP was solved to its tolerance */
} mpc_ocp_outcome_t;

/* Takes one block of memory, which serves every horizon in turn. NULL if the heap is too small. */
void *mpc_ocp_create(void);

void mpc_ocp_destroy(void *handle);

size_t mpc_ocp_heap_bytes(const void *handle);

/* One full SQP step from `from`, which gives x and u of `to` and new multipliers. Where there
 * is no step, it changes neither. The result depends on the arguments only. */
mpc_ocp_outcome_t mpc_ocp_step(void *handle, const mpc_request_t *request,
                               const mpc_ocp_options_t *options, const mpc_iterate_t *from,
                               mpc_iterate_t *to, mpc_multipliers_t *multipliers);

static inline double mpc_ocp_weight(int row, double insistence)
{
    return mpc_constraints[row].weight * (mpc_constraints[row].hard ? insistence : 1);
}

/* How far inside a limit to stay. A terminal row gets some room instead: it may be half of an
 * equality, and an interior-point method needs an interior. */
static inline double mpc_ocp_margin(int row)
{
    const double room =
        0.1 * mpc_min(mpc_constraints[row].accuracy, mpc_constraints[row].tolerance);
    return mpc_constraints[row].terminal && mpc_constraints[row].hard ? -room
                                                                      : mpc_constraints[row].margin;
}

static inline int mpc_ocp_row_applies(int row, int stage, int horizon)
{
    if (mpc_constraints[row].terminal) {
        return stage == horizon;
    }
    return mpc_constraints[row].uses_input ? stage < horizon : stage > 0;
}

#endif
