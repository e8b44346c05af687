#include "ocp_pool.h"

#include "ocp.h"

#if MPC_TRAINING

#include <pthread.h>
#include <stdlib.h>

typedef struct member {
    struct member *next; /* among the idle ones */
    void *ocp;
} member_t;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static member_t *idle;
static size_t block_bytes;
static int controllers;

static member_t *create(void)
{
    member_t *member = calloc(1, sizeof *member);
    if (member && !(member->ocp = mpc_ocp_create())) {
        free(member);
        return NULL;
    }
    return member;
}

int mpc_solver_init(mpc_solver_t *solver)
{
    mpc_solver_reset(solver);
    solver->block = NULL;
    pthread_mutex_lock(&lock);
    if (controllers == 0) {
        idle = create();
        block_bytes = idle ? mpc_ocp_heap_bytes(idle->ocp) : 0;
    }
    const int failed = block_bytes == 0;
    controllers += !failed;
    pthread_mutex_unlock(&lock);
    return failed;
}

void mpc_solver_free(mpc_solver_t *solver)
{
    (void)solver;
    pthread_mutex_lock(&lock);
    controllers--;
    while (controllers == 0 && idle) {
        member_t *next = idle->next;
        mpc_ocp_destroy(idle->ocp);
        free(idle);
        idle = next;
    }
    pthread_mutex_unlock(&lock);
}

size_t mpc_solver_heap_bytes(const mpc_solver_t *solver)
{
    (void)solver;
    return block_bytes;
}

void *mpc_ocp_borrow(mpc_solver_t *solver)
{
    pthread_mutex_lock(&lock);
    member_t *member = idle ? idle : create();
    idle = idle ? idle->next : NULL;
    pthread_mutex_unlock(&lock);
    solver->block = member;
    return member ? member->ocp : NULL;
}

void mpc_ocp_give_back(mpc_solver_t *solver)
{
    member_t *member = solver->block;
    pthread_mutex_lock(&lock);
    if (member) {
        member->next = idle;
        idle = member;
    }
    pthread_mutex_unlock(&lock);
    solver->block = NULL;
}

#else

int mpc_solver_init(mpc_solver_t *solver)
{
    mpc_solver_reset(solver);
    solver->block = mpc_ocp_create();
    return !solver->block;
}

void mpc_solver_free(mpc_solver_t *solver)
{
    mpc_ocp_destroy(solver->block);
    solver->block = NULL;
}

size_t mpc_solver_heap_bytes(const mpc_solver_t *solver)
{
    return mpc_ocp_heap_bytes(solver->block);
}

void *mpc_ocp_borrow(mpc_solver_t *solver)
{
    return solver->block;
}

void mpc_ocp_give_back(mpc_solver_t *solver)
{
    (void)solver;
}

#endif
