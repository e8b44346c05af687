/* Runs a controller against its own model on the emulated board, a slice at a time. For each amount
 * that a slice was charged, it prints that and the most and the mean instructions that one took.
 * The line of steps comes first, with the charge of the one that came nearest to it. */
#include "board_support.h"
#include "../src/mpc_job.h"
#include "../src/mpc_model.h"

#define KINDS 120

static const mpc_real_t starts[][MPC_NX + MPC_NG] = STARTS;
static struct {
    uint32_t charged, most, total, count;
} kinds[KINDS];

static void print(uint32_t number, char end)
{
    if (number >= 10) {
        print(number / 10, 0);
    }
    board_send((uint8_t)('0' + number % 10));
    if (end) {
        board_send((uint8_t)end);
    }
}

/* An instruction is 6.4 ticks. */
static uint32_t since(uint32_t start)
{
    return (board_timer() - start) * 5 / 32;
}

static void think(mpc_t *controller)
{
    for (mpc_cost_t cost; (cost = mpc_job_next_cost(controller)) != 0;) {
        controller->episode.job.left = cost;
        const uint32_t start = board_timer();
        mpc_job_slice(controller);
        const uint32_t taken = since(start);
        int kind = 1;
        while (kind < KINDS - 1 && kinds[kind].count && kinds[kind].charged != (uint32_t)cost) {
            kind++;
        }
        kinds[kind].charged = (uint32_t)cost;
        kinds[kind].most = taken > kinds[kind].most ? taken : kinds[kind].most;
        kinds[kind].total += taken;
        kinds[kind].count++;
        controller->episode.job.thought += (uint32_t)cost;
    }
    controller->episode.job.busy = 0;
}

int main(void)
{
    static mpc_t controller;
    static mpc_real_t signals[MPC_N_MAX + 1][MPC_ROOM(MPC_NS)];
    mpc_init(&controller, 1);
    for (unsigned episode = 0; episode < sizeof starts / sizeof starts[0]; episode++) {
        mpc_real_t x[MPC_NX], next[MPC_NX], u[MPC_NU];
        const mpc_real_t *givens = starts[episode] + MPC_NX;
        memcpy(x, starts[episode], sizeof x);
        for (int row = 0; row <= MPC_N_MAX; row++) {
            memcpy(signals[row], givens, MPC_NS * sizeof givens[0]);
        }
        mpc_reset(&controller);
        for (int step = 0; step < STEPS; step++) {
            const uint32_t start = board_timer();
            mpc_step(&controller, x, signals[0], MPC_N_MAX + 1, u, NULL);
            const uint32_t taken = since(start);
            const uint32_t charged = (uint32_t)(MPC_BUDGET - controller.episode.job.allowance);
            if (!kinds[0].count++ ||
                (uint64_t)taken * kinds[0].charged > (uint64_t)kinds[0].most * charged) {
                kinds[0].charged = charged;
                kinds[0].most = taken;
            }
            kinds[0].total += taken;
            think(&controller);
            mpc_model_step(x, u, givens, NULL, next);
            memcpy(x, next, sizeof x);
        }
    }
    for (int kind = 0; kind < KINDS; kind++) {
        print(kinds[kind].charged, ' ');
        print(kinds[kind].most, ' ');
        print(kinds[kind].count ? kinds[kind].total / kinds[kind].count : 0, ' ');
        print(kinds[kind].count, '\n');
    }
    return 0;
}
