/* What a step is given: checked, then put in the form that the rest works with. */
#ifndef MPC_OBSERVATION_H
#define MPC_OBSERVATION_H

#include "mpc.h"
#include "tables.h"

/* Room for the rows of givens, where they are not just the caller's signals. */
#define MPC_COPIES_ROWS (MPC_NG > MPC_NS || MPC_HAS_ANGLE_SIGNALS)
#define MPC_MAX_ROWS (MPC_NS > 0 ? MPC_N_MAX + 1 : 1)
typedef struct {
    mpc_real_t givens[MPC_COPIES_ROWS ? MPC_MAX_ROWS * MPC_NG : 1];
} mpc_rows_t;

static inline const mpc_real_t *mpc_signals_ahead(const mpc_observation_t *now, int steps)
{
    return now->signals + MPC_NG * (steps < now->rows ? steps : now->rows - 1);
}

/* a - b for a state, or for the given `reading` - MPC_NX; an angle's is the short way round. */
MPC_INLINE mpc_real_t mpc_difference(int reading, mpc_real_t a, mpc_real_t b)
{
    return mpc_readings[reading].angle ? mpc_wrap(a - b) : a - b;
}

/* The whole turns that bring an angle near another; 0 for a reading that is no angle. */
MPC_INLINE mpc_real_t mpc_turns_between(int reading, mpc_real_t from, mpc_real_t to)
{
    const mpc_real_t gap = to - from;
    return mpc_readings[reading].angle && mpc_abs(gap) > MPC_TURN / 2 ? gap - mpc_wrap(gap) : 0;
}

/* Fills in `now`, but for its error and deviation. Returns MPC_OK, or a negative status and leaves
 * the episode as it was; x is then the last one accepted, and so are signals that are at fault. */
mpc_status_t mpc_observe(mpc_t *controller, const mpc_real_t *x, const mpc_real_t *signals,
                         int rows, mpc_rows_t *room, mpc_observation_t *now);

/* x with its angles on the turn where the problem is posed. The two may be the same array. */
void mpc_pose_angles(const mpc_real_t *x, const mpc_real_t *signals, mpc_real_t *posed);

/* Fills in the error and the deviation. */
void mpc_compare_with_plan(mpc_observation_t *now);

#endif
