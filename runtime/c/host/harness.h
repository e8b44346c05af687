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
#endif

#define SIL_X (SIL_U + MPC_NU)
#define SIL_ERROR (SIL_X + MPC_NX)
#define SIL_FEEDFORWARD (SIL_ERROR + MPC_NX)
#define SIL_MEAN (SIL_FEEDFORWARD + MPC_NU)
#define SIL_WIDTH (SIL_MEAN + MPC_NU)

/* A step's arguments in the controller's precision. */
typedef struct {
    mpc_real_t x[MPC_NX];
    mpc_real_t signals[(MPC_N_MAX + 1) * MPC_ROOM(MPC_NS)];
    int rows;
} arguments_t;

void convert_arguments(const double *x, const double *signals, int rows, arguments_t *arguments);

/* The same angle within half a turn of `centre`, for a state that is one. */
double turned(int state, double value, double centre);

/* An episode's signals from now on; there are world->steps - world->time[episode] rows. */
const double *signals_now(const sil_world_t *world, int episode);

/* Measures, controls and advances. */
void close_loop(void *controller, const sil_world_t *world, int episode, double *record);

#endif
