#include "host_requests.h"

#include <string.h>

#define ROW_SIZE (MPC_NS * sizeof(mpc_real_t))
#define REFUSED (-1)

#if MPC_NY > 0
#define STEP mpc_step_measured
#define PREPARE mpc_prepare_measured
#else
#define STEP mpc_step
#define PREPARE mpc_prepare
#endif

/* The serve_ functions replace a request's body by the reply's, and return its size or REFUSED. */

static int serve_start(mpc_t *controller, const uint8_t *body, size_t size)
{
    uint32_t seed;
    if (size != sizeof seed) {
        return REFUSED;
    }
    memcpy(&seed, body, sizeof seed);
    mpc_seed(controller, seed);
    mpc_reset(controller);
    return 0;
}

/* Returns the number of rows, or REFUSED. */
static int expand_runs(const uint8_t *runs, size_t size, mpc_real_t *signals)
{
    int rows = 0;
    for (; size >= 2u + ROW_SIZE; runs += 2u + ROW_SIZE, size -= 2u + ROW_SIZE) {
        const int end = rows + (runs[0] | runs[1] << 8);
        if (end > MESSAGE_ROWS) {
            return REFUSED;
        }
        for (; rows < end; rows++) {
            memcpy(signals + rows * MPC_NS, runs + 2, ROW_SIZE);
        }
    }
    return size == 0 ? rows : REFUSED;
}

/* Appends the low `size` bytes of a number. */
static uint8_t *put(uint8_t *to, uint32_t value, size_t size)
{
    memcpy(to, &value, size);
    return to + size;
}

/* Appends what the estimator holds. */
static uint8_t *put_beliefs(uint8_t *to, const mpc_t *controller, const mpc_info_t *info)
{
    (void)controller, (void)info;
#if MPC_HAS_FILTER
    mpc_real_t estimate[MPC_NX];
    mpc_get_estimate(controller, estimate);
    memcpy(to, estimate, sizeof estimate);
    to += sizeof estimate;
#endif
#if MPC_NG > MPC_NS
    for (int which = 0; which < MPC_NG - MPC_NS; which++, to += sizeof(mpc_real_t)) {
        mpc_real_t value = 0;
        mpc_get_parameter(controller, which, &value);
        memcpy(to, &value, sizeof value);
    }
#endif
#if MPC_HAS_FILTER
    to = put(to, (uint32_t)info->wild_readings, 1);
#endif
    return to;
}

static int serve_step(mpc_t *controller, uint8_t kind, uint8_t *body, size_t size)
{
    mpc_real_t x[MESSAGE_READINGS], signals[MPC_ROOM(MESSAGE_ROWS * MPC_NS)], u[MPC_NU];
    mpc_info_t info;
    const int rows =
        size < sizeof x ? REFUSED : expand_runs(body + sizeof x, size - sizeof x, signals);
    if (rows == REFUSED) {
        return REFUSED;
    }
    memcpy(x, body, sizeof x);
    if (kind == MESSAGE_PREPARE) {
#if MPC_PREPARED
        body[0] = (uint8_t)PREPARE(controller, x, signals, rows);
#endif
        return MPC_PREPARED ? 1 : REFUSED;
    }

    const uint32_t before = mpc_clock();
    const int status = STEP(controller, x, signals, rows, u, &info);
    const uint32_t ticks = mpc_clock() - before;

    uint8_t *end = put(body, (uint32_t)status, 1);
    end = put(end, (uint32_t)info.source | MESSAGE_UNREACHABLE(info), 1);
    end = put(end, (uint32_t)info.reason, 1);
    end = put(end, (uint32_t)info.horizon, 2);
    end = put(end, (uint32_t)info.iterations, 2);
    end = put(end, (uint32_t)info.work, 4);
    end = put(end, ticks, 4);
    end = put(end, info.network_ticks, 4);
    end = put(end, info.solver_ticks, 4);
    end = put(end, info.lqr_ticks, 4);
    memcpy(end, u, sizeof u);
    return (int)(put_beliefs(end + sizeof u, controller, &info) - body);
}

size_t serve_request(mpc_t *controller, uint8_t *message, size_t size)
{
    uint8_t *body = message + MESSAGE_HEADER_SIZE;
    int reply = REFUSED;
    if (size < MESSAGE_HEADER_SIZE) {
        message[1] = 0;
    } else if (message[0] == MESSAGE_START) {
        reply = serve_start(controller, body, size - MESSAGE_HEADER_SIZE);
    } else if (message[0] == MESSAGE_STEP || message[0] == MESSAGE_PREPARE) {
        reply = serve_step(controller, message[0], body, size - MESSAGE_HEADER_SIZE);
    }
    if (reply == REFUSED) {
        message[0] = MESSAGE_REFUSED;
        return MESSAGE_HEADER_SIZE;
    }
    return MESSAGE_HEADER_SIZE + (size_t)reply;
}
