/* What the parts of the linear solver share.
 *
 * Under the finite-horizon LQR's laws, u_k = gain state_k + spread v_k, the cost is
 * |v - free|^2 / 2 plus a constant. So a solve finds the point nearest to `free` that keeps the
 * rows m'v <= d. No matrix of rows exists: a forward sweep gives every row's excess, and a backward
 * sweep one row's normal m.
 *
 * The method is Goldfarb and Idnani's dual one. Rows enter one by one, and push others out as their
 * multipliers reach 0. A multiplier also stops at its cap, the price of breaking the row, which
 * makes soft rows exact and gives an infeasible problem a plan. The active normals are kept as Q R,
 * since float cannot afford to square their condition. The next solve starts from those factors.
 *
 * All work is done in slices. Each names the next one in `phase`.
 */
#ifndef MPC_LINEAR_H
#define MPC_LINEAR_H

#include "solver.h"

enum { MPC_FREE, MPC_CAPPED, MPC_ACTIVE };

typedef enum {
    MPC_ENDED,
    MPC_POSE,
    MPC_DRIFT,
    MPC_SWEEP_COST,
    MPC_START,
    MPC_SETTLE,
    MPC_SWEEP_ROWS,
    MPC_PROJECT,
    MPC_WEIGH,
    MPC_SCAN,
    MPC_LOOK,
    MPC_DECIDE,
    MPC_LOOSEN,
    MPC_CORRECT,
    MPC_SHARE,
    MPC_RELEASE,
    MPC_MOVE,
    MPC_APPEND,
    MPC_ROTATE,
    MPC_REMOVE,
    MPC_PUBLISH,
    MPC_PHASES
} mpc_phase_t;

typedef enum {
    MPC_SEARCHING, /* a scan for a row to enter */
    MPC_ENTERING,
    MPC_SETTLING, /* v and the multipliers are fitted to the active set */
    MPC_CLIPPING  /* the solve is cut short: a last scan holds the inputs within their bounds */
} mpc_task_t;

/* Where hard limits are broken, a solve checks that it is not for caps that are too low. */
#define MPC_RAISED_CAPS MPC_REAL(1e3)

/* Of every row, in its scales, until rounding asks for more. */
#define MPC_TOLERANCE (MPC_DOUBLE ? MPC_REAL(1e-9) : MPC_REAL(1e-5))

/* Rows are the inputs' upper and lower bounds, their rate bounds, and the problem's constraints
 * with the terminal ones last. At stage k they read point k and the state of point k + 1. */
typedef struct {
    mpc_real_t inverse_scale;
    mpc_real_t weight;    /* of an excess of one scale */
    mpc_real_t tolerance; /* in scales; infinite unless the row is a hard constraint */
#if MPC_BUDGET
    int constraint; /* its place in mpc_constraints, if it has one */
#endif
} mpc_linear_row_t;

extern const mpc_linear_row_t mpc_linear_rows[MPC_LINEAR_ROWS];

#define MPC_FIRST_CONSTRAINT (MPC_LINEAR_ROWS - MPC_NC)

#if MPC_TRAINING
/* Brings solver->tuned up to date, and forgets the active set if that changes it. */
void mpc_linear_tune(mpc_solver_t *solver, const mpc_tuning_t *tuning);
#define MPC_LAWS(solver) ((solver)->tuned.laws)
#define MPC_ENTRIES(solver) ((solver)->tuned.entries)
#else
extern const mpc_linear_law_t mpc_linear_laws[MPC_LINEAR_STAGES];
#define MPC_LAWS(solver) mpc_linear_laws
#define MPC_ENTRIES(solver) NULL
#endif

static inline const mpc_linear_law_t *mpc_law_at(const mpc_solver_t *solver, int stage)
{
    return &MPC_LAWS(solver)[solver->horizon - 1 - stage];
}

static inline uint8_t *mpc_mark_at(mpc_solver_t *solver, mpc_linear_place_t place)
{
    return &solver->mark[place.stage][place.row];
}

/* Where entry (i, j) of an upper triangle is, column by column. */
static inline int mpc_upper(int i, int j)
{
    return j * (j + 1) / 2 + i;
}

/* The largest multiplier of a row. Hard rows are not discounted. */
static inline mpc_real_t mpc_cap(const mpc_solver_t *solver, mpc_linear_place_t place)
{
    const mpc_linear_row_t *row = &mpc_linear_rows[place.row];
    if (row->tolerance > MPC_REAL_MAX) {
        return row->weight * mpc_law_at(solver, place.stage)->worth;
    }
    const mpc_real_t cap = row->weight * mpc_law_at(solver, 0)->worth;
    return solver->raised ? MPC_RAISED_CAPS * cap : cap;
}

static inline void mpc_go_to(mpc_solver_t *solver, mpc_phase_t phase, int at)
{
    solver->phase = (int)phase;
    solver->at = at;
}

/* A row that enters or leaves is a change, and so is settling. The first iteration makes none,
 * and iteration i up to i. */
static inline void mpc_count_change(mpc_solver_t *solver)
{
    if (solver->spare == 0 && solver->iterations < solver->request->max_iterations) {
        solver->spare = ++solver->iterations;
    }
    solver->spare -= solver->spare > 0;
}

static inline void mpc_search(mpc_solver_t *solver)
{
    solver->task = MPC_SEARCHING;
    mpc_go_to(solver, MPC_SCAN, 0);
}

static inline void mpc_begin_sharing(mpc_solver_t *solver)
{
    const int entering = solver->task == MPC_ENTERING;
    solver->leaving = -1;
    solver->cancelled = 0;
    solver->step = entering ? MPC_INFINITY : 0;
    mpc_go_to(solver, solver->count || !entering ? MPC_SHARE : MPC_MOVE, solver->count);
}

static inline int mpc_blocks_of(int stages)
{
    return (stages * MPC_NU + 3) / 4;
}

/* Where a slice that starts at `at` ends, counting up or down. Without a budget it does all. */
static inline int mpc_slice_up(int at, int end, int most)
{
    return MPC_BUDGET && at + most < end ? at + most : end;
}

static inline int mpc_slice_down(int at, int most)
{
    return MPC_BUDGET && at > most ? at - most : 0;
}

/* Columns of Q or R in a slice. */
#define MPC_COLUMNS (1 + 16 / MPC_LINEAR_LENGTH)

/* The slices that go over the stages, in rollout.c and adjoint.c. */
void mpc_linear_pose(mpc_solver_t *solver);
void mpc_linear_drift(mpc_solver_t *solver);
void mpc_linear_sweep_cost(mpc_solver_t *solver);
void mpc_linear_sweep_rows(mpc_solver_t *solver);
void mpc_linear_scan(mpc_solver_t *solver);
void mpc_linear_look(mpc_solver_t *solver);
void mpc_linear_publish(mpc_solver_t *solver);

/* Those that work on Q and R, in factors.c. */
void mpc_linear_project(mpc_solver_t *solver);
void mpc_linear_weigh(mpc_solver_t *solver);
void mpc_linear_correct(mpc_solver_t *solver);
void mpc_linear_append(mpc_solver_t *solver);
void mpc_linear_rotate(mpc_solver_t *solver);
void mpc_linear_remove(mpc_solver_t *solver);

/* Those that choose, in active_set.c. */
void mpc_linear_start(mpc_solver_t *solver);
void mpc_linear_settle(mpc_solver_t *solver);
void mpc_linear_decide(mpc_solver_t *solver);
void mpc_linear_loosen(mpc_solver_t *solver);

/* Those of the multipliers, in multipliers.c. */
void mpc_linear_share(mpc_solver_t *solver);
void mpc_linear_release(mpc_solver_t *solver);
void mpc_linear_move(mpc_solver_t *solver);

#endif
