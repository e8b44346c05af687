/* Hands acados the problem at an iterate.
 *
 * A stage's variables are its inputs, states, lower slacks and upper slacks.
 */
#ifndef MPC_OCP_POSE_H
#define MPC_OCP_POSE_H

#include "ocp.h"
#include "ocp_block.h"

#define NA (MPC_NX + MPC_NV) /* acados' state */
#define BANDS MPC_OCP_BANDS
#define LARGEST_FACTOR 1e4  /* per scale */
#define LEAST_DISCOUNT 1e-8 /* stages that weigh less would make the QP singular */

/* What a band's row is multiplied by. It moves the weight from the slack into the row, which halves
 * the interior-point iterations: they start from multipliers near 1. */
static inline double band_factor(int band)
{
    const int row = mpc_ocp_bands[band].upper;
    const double scale = mpc_constraints[row].scale;
    return mpc_clip(mpc_constraints[row].weight * scale / MPC_COST_SCALE, 1, LARGEST_FACTOR) /
           scale;
}

/* The bands that acados has at a stage are those from `first` to before `end`. */
typedef struct {
    int first, end;
} span_t;

static inline span_t bands_at(int stage, int horizon)
{
    return stage < horizon ? (span_t){0, MPC_OCP_PATH_BANDS} : (span_t){MPC_OCP_INPUT_BANDS, BANDS};
}

/* Every slack starts at `slack`. */
void mpc_ocp_pose(mpc_ocp_t *ocp, const mpc_request_t *request, double damping,
                  const mpc_iterate_t *iterate, const mpc_multipliers_t *multipliers, double slack);

/* Multiplies the weights of the hard rows, until the next call. A new solver has 1. */
void mpc_ocp_insist(mpc_ocp_t *ocp, int horizon, double insistence);

#endif
