#include "ocp_pool.h"

#include <stdlib.h>

#include "ocp.h"

typedef struct mpc_ocp_pool {
    struct mpc_ocp_pool *next; /* among the idle ones */
    size_t bytes;
    void *solvers[MPC_HORIZON_COUNT];
} pool_t;

static void destroy(pool_t *pool)
{
    for (int i = 0; pool && i < MPC_HORIZON_COUNT; i++) {
        mpc_ocp_destroy(pool->solvers[i]);
    }
    free(pool);
}

static pool_t *create(void)
{
    pool_t *pool = calloc(1, sizeof *pool);
    for (int i = 0; pool && i < MPC_HORIZON_COUNT; i++) {
        pool->solvers[i] = mpc_ocp_create(mpc_horizons[i]);
        if (!pool->solvers[i]) {
            destroy(pool);
            return NULL;
        }
        pool->bytes += mpc_ocp_heap_bytes(pool->solvers[i]);
    }
    return pool;
}

static void *find(const pool_t *pool, int horizon)
{
    for (int i = 0; pool && i < MPC_HORIZON_COUNT; i++) {
        if (mpc_horizons[i] == horizon) {
            return pool->solvers[i];
        }
    }
    return NULL;
}

#if MPC_TRAINING

#include <pthread.h>

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pool_t *idle;
static size_t pool_bytes;
static int controllers;

int mpc_solver_init(mpc_solver_t *solver)
{
    mpc_solver_reset(solver);
    solver->pool = NULL;
    pthread_mutex_lock(&lock);
    if (controllers == 0) {
        idle = create();
        pool_bytes = idle ? sizeof *idle + idle->bytes : 0;
    }
    const int failed = pool_bytes == 0;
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
        pool_t *next = idle->next;
        destroy(idle);
        idle = next;
    }
    pthread_mutex_unlock(&lock);
}

size_t mpc_solver_heap_bytes(const mpc_solver_t *solver)
{
    (void)solver;
    return pool_bytes;
}

void *mpc_ocp_borrow(mpc_solver_t *solver, int horizon)
{
    pthread_mutex_lock(&lock);
    solver->pool = idle ? idle : create();
    idle = idle ? idle->next : NULL;
    pthread_mutex_unlock(&lock);
    return find(solver->pool, horizon);
}

void mpc_ocp_give_back(mpc_solver_t *solver)
{
    pthread_mutex_lock(&lock);
    if (solver->pool) {
        solver->pool->next = idle;
        idle = solver->pool;
    }
    pthread_mutex_unlock(&lock);
    solver->pool = NULL;
}

#else

int mpc_solver_init(mpc_solver_t *solver)
{
    mpc_solver_reset(solver);
    solver->pool = create();
    return !solver->pool;
}

void mpc_solver_free(mpc_solver_t *solver)
{
    destroy(solver->pool);
    solver->pool = NULL;
}

size_t mpc_solver_heap_bytes(const mpc_solver_t *solver)
{
    return solver->pool ? sizeof *solver->pool + solver->pool->bytes : 0;
}

void *mpc_ocp_borrow(mpc_solver_t *solver, int horizon)
{
    return find(solver->pool, horizon);
}

void mpc_ocp_give_back(mpc_solver_t *solver)
{
    (void)solver;
}

#endif
