/* What the files of the harness share. Only the functions of sil.h leave the library. */
#ifndef HARNESS_H
#define HARNESS_H

#include <stddef.h>
#include <stdint.h>

#include "mpc.h"

#pragma GCC visibility push(default)
#include "sil.h"
#pragma GCC visibility pop

/* An export of the first release has no version, and none of what came with it. */
#ifdef MPC_VERSION_MAJOR
#define SIL_FIRST_RELEASE 0
#else
#define SIL_FIRST_RELEASE 1
#define MPC_NG MPC_NS
#define MPC_NY 0
#define MPC_DELAY 0
#define MPC_PREPARED 0
#define MPC_HAS_FILTER 0
#endif

#define SIL_X (SIL_U + MPC_NU)
#define SIL_ERROR (SIL_X + MPC_NX)
#define SIL_FEEDFORWARD (SIL_ERROR + MPC_NX)
#define SIL_MEAN (SIL_FEEDFORWARD + MPC_NU)
#define SIL_ESTIMATE (SIL_MEAN + MPC_NU)
#define SIL_PARAMETERS (SIL_ESTIMATE + (MPC_HAS_FILTER ? MPC_NX : 0))
#define SIL_WIDTH (SIL_PARAMETERS + MPC_NG - MPC_NS)

#define SIL_NR (MPC_NY > 0 ? MPC_NY : MPC_NX)
#define SIL_ROWS (MPC_DELAY + MPC_N_MAX + 1)

/* A step's arguments in the controller's precision. */
typedef struct {
    mpc_real_t values[MPC_NY > MPC_NX ? MPC_NY : MPC_NX];
    mpc_real_t signals[SIL_ROWS * MPC_ROOM(MPC_NS)];
    int rows;
} arguments_t;

void convert_arguments(int measured, const double *values, const double *signals, int rows,
                       arguments_t *arguments);

/* The same angle within half a turn of `centre`, for a state that is one. */
double turned(int state, double value, double centre);

/* An episode's signals from now on; there are world->steps - world->time[episode] rows. */
const double *signals_now(const sil_world_t *world, int episode);

/* Moves an episode's plant on under u, after `previous`, and scores the step into the record.
 * Returns its SIL_CAUSE. */
int move_plant(const sil_world_t *world, int episode, const double *u, const double *previous,
               double *record);

/* Measures, controls and advances. */
void close_loop(void *controller, const sil_world_t *world, int episode, double *record);

#endif
