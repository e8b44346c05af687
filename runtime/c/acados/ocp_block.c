#include "ocp_block.h"

#include <setjmp.h>
#include <stdlib.h>

#include "ocp.h"

#define ROUNDED(bytes) (((bytes) + 15) / 16 * 16) /* up to any alignment */
#define LEAST_PIECE 2048 /* an allocator may keep smaller ones for itself */

/* acados sizes each part from those before it, so a solver is measured by setting it up once, in
 * pieces from the heap. Each begins with a pointer to the one before. */
typedef struct {
    void *pieces;
    char *next; /* in the last piece, which has `left` more bytes */
    size_t left;
    jmp_buf out_of_memory; /* the generated set-up checks no pointer */
} measuring_t;

typedef struct {
    mpc_ocp_t ocp;          /* first, so that a pointer to it is one to the block */
    measuring_t *measuring; /* NULL in a block that has its memory, which follows it */
    size_t size, used;      /* with this header */
    int horizon;            /* of the solver that it holds; 0 for none */
} block_t;

static void *take_from_heap(measuring_t *measuring, size_t bytes)
{
    if (bytes >= measuring->left) {
        measuring->left = bytes > LEAST_PIECE ? bytes : LEAST_PIECE;
        void **piece = malloc(ROUNDED(sizeof *piece) + measuring->left);
        if (!piece) {
            longjmp(measuring->out_of_memory, 1);
        }
        *piece = measuring->pieces;
        measuring->pieces = piece;
        measuring->next = (char *)piece + ROUNDED(sizeof *piece);
    }
    measuring->left -= bytes;
    measuring->next += bytes;
    return measuring->next - bytes;
}

/* Zeroed, as acados expects. */
void *mpc_place_malloc(mpc_ocp_t *ocp, size_t bytes)
{
    block_t *block = (block_t *)ocp;
    void *memory = block->measuring ? take_from_heap(block->measuring, ROUNDED(bytes))
                                    : (char *)block + block->used;
    block->used += ROUNDED(bytes);
    return memset(memory, 0, bytes);
}

void *mpc_place_calloc(mpc_ocp_t *ocp, size_t count, size_t bytes)
{
    return mpc_place_malloc(ocp, count * bytes);
}

void mpc_place_free(mpc_ocp_t *ocp, void *memory)
{
    (void)ocp;
    (void)memory;
}

int mpc_ocp_place(mpc_ocp_t *ocp, int horizon)
{
    block_t *block = (block_t *)ocp;
    if (block->horizon == horizon) {
        return 0;
    }
    block->horizon = horizon;
    block->used = ROUNDED(sizeof *block);
    double *steps = mpc_place_calloc(ocp, (size_t)horizon, sizeof *steps);
    for (int k = 0; k < horizon; k++) {
        steps[k] = 1;
    }
    (void)mpc_ocp_acados_create_with_discretization(ocp, horizon, steps);
    return 1;
}

void mpc_ocp_wipe(mpc_ocp_t *ocp)
{
    ((block_t *)ocp)->horizon = 0;
}

static int try_to_place(block_t *block, int horizon)
{
    if (setjmp(block->measuring->out_of_memory)) {
        return 0;
    }
    return mpc_ocp_place(&block->ocp, horizon);
}

/* 0 if the heap is too small. */
static size_t measure(int horizon)
{
    measuring_t measuring = {.pieces = NULL};
    block_t block = {.measuring = &measuring};
    const int placed = try_to_place(&block, horizon);
    while (measuring.pieces) {
        void **piece = measuring.pieces;
        measuring.pieces = *piece;
        free(piece);
    }
    return placed ? block.used : 0;
}

void *mpc_ocp_create(void)
{
    /* Condensing can make a slightly shorter horizon the larger one. */
    const int outgrown = mpc_horizons[MPC_HORIZON_COUNT - 1] - 2 * MPC_OCP_CONDENSED;
    size_t size = 0;
    for (int i = MPC_HORIZON_COUNT - 1; i >= 0 && mpc_horizons[i] > outgrown; i--) {
        const size_t needed = measure(mpc_horizons[i]);
        if (needed == 0) {
            return NULL;
        }
        size = needed > size ? needed : size;
    }
    block_t *block = malloc(size);
    if (block) {
        *block = (block_t){.size = size};
    }
    return block;
}

void mpc_ocp_destroy(void *handle)
{
    free(handle);
}

size_t mpc_ocp_heap_bytes(const void *handle)
{
    return handle ? ((const block_t *)handle)->size : 0;
}
