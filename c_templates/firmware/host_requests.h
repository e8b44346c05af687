/* What the host asks of the controller.
 *
 * A message is a kind, a sequence number and a body; the reply repeats the first two. Numbers are
 * little-endian and unpadded, and "real" is the export's precision.
 *
 *   kind     request                            reply
 *   hello    nothing                            see link_main.c
 *   start    u32 seed                           nothing
 *   step     real x[NX], then for each run of   i8 status, u8 source (+ 128 if unreachable),
 *            equal rows of signals: u16 rows,   u8 reason, u16 horizon, u16 iterations, u32 work,
 *            real row[NS]                       u32 ticks of the step, networks, solver and LQR,
 *                                               real u[NU]
 *   prepare  as for a step                      i8 status; refused unless the export is prepared
 *
 * Where there are sensors, real y[NY] takes the place of x. A step's reply goes on with real
 * estimate[NX] where there is a filter, the parameters that change at run time, and, again with a
 * filter, u8 wild readings.
 */
#ifndef HOST_REQUESTS_H
#define HOST_REQUESTS_H

#include <stddef.h>
#include <stdint.h>

#include "mpc.h"

/* An export of the first release has no version, and none of what came with it. */
#ifdef MPC_VERSION_MAJOR
#define MESSAGE_UNREACHABLE(info) ((info).unreachable ? 0x80u : 0u)
#else
#define MESSAGE_UNREACHABLE(info) 0u
#define MPC_NG MPC_NS
#define MPC_NY 0
#define MPC_DELAY 0
#define MPC_PREPARED 0
#define MPC_HAS_FILTER 0
#endif

enum {
    MESSAGE_HELLO = 'H',
    MESSAGE_START = 'B',
    MESSAGE_STEP = 'S',
    MESSAGE_PREPARE = 'P',
    MESSAGE_REFUSED = 'R', /* the request was intact, but made no sense */
    MESSAGE_DAMAGED = 'D', /* the request was not intact */
    MESSAGE_HALTED = 'X'   /* unasked; its body is the u32 address of the fault */
};

#define MESSAGE_HEADER_SIZE 2u
#define MESSAGE_ROWS (MPC_DELAY + MPC_N_MAX + 1)
#define MESSAGE_LARGER(a, b) ((a) > (b) ? (a) : (b))
#define MESSAGE_RUNS_SIZE (MPC_NS ? MESSAGE_ROWS * (2u + MPC_NS * sizeof(mpc_real_t)) : 0u)
#define MESSAGE_READINGS (MPC_NY > 0 ? MPC_NY : MPC_NX)
#define MESSAGE_REALS (MPC_NU + (MPC_HAS_FILTER ? MPC_NX : 0) + MPC_NG - MPC_NS)
/* 32 bytes hold every reply but for its reals. */
#define MESSAGE_CAPACITY                                                                           \
    (MESSAGE_HEADER_SIZE +                                                                         \
     MESSAGE_LARGER(MESSAGE_READINGS * sizeof(mpc_real_t) + MESSAGE_RUNS_SIZE,                     \
                    32u + MESSAGE_REALS * sizeof(mpc_real_t)))

/* Carries out any request but hello, of `size` bytes, and replaces it by the reply, whose size it
 * returns. `message` has room for MESSAGE_CAPACITY bytes. */
size_t serve_request(mpc_t *controller, uint8_t *message, size_t size);

#endif
