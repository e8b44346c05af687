/* The slices that go forwards over the stages. */
#include "linear.h"
#include "linear_model.h"

#define NA MPC_LINEAR_NA
#define NW MPC_LINEAR_NW

#if defined(__clang__) || (defined(__GNUC__) && __GNUC__ >= 8)
#define MPC_UNROLL_ROWS _Pragma("GCC unroll 64")
#else
#define MPC_UNROLL_ROWS
#endif

/* Tables have a line for each stage only where the stages differ. */
MPC_INLINE int line_of(int stage, int lines)
{
    return stage < lines ? stage : lines - 1;
}

/* Solves that a budget cuts short aim further inside the hard limits. */
MPC_INLINE mpc_real_t margin_of(int row)
{
#if MPC_BUDGET
    return mpc_constraints[mpc_linear_rows[row].constraint].margin;
#else
    (void)row;
    return 0;
#endif
}

/* Sets the limits and the drift of a stage, as seen from the origin. */
static void pose_stage(mpc_solver_t *solver, int stage)
{
    const mpc_request_t *request = solver->request;
    mpc_real_t *limit = solver->limit[line_of(stage, MPC_LINEAR_LIMIT_STAGES)];
    if (stage < MPC_LINEAR_LIMIT_STAGES) {
        /* The first change of an input may be as large as it takes to reach the bounds. */
        mpc_real_t needed[MPC_NU];
        MPC_UNROLL_INNER
        for (int i = 0; i < MPC_NU; i++) {
            const mpc_real_t applied = request->applied[i];
            const mpc_real_t origin = MPC_LINEAR_AFFINE ? applied : 0;
            needed[i] = stage ? 0 : mpc_clip_to(request->bounds, applied, i) - applied;
            limit[2 * i] = request->bounds->high[i] - origin;
            limit[2 * i + 1] = origin - request->bounds->low[i];
        }
        linear_limits(solver->origin, needed, mpc_request_signals(request, stage),
                      mpc_request_signals(request, stage + 1), request->tuning->parameters,
                      limit + 2 * MPC_NU);
        for (int row = MPC_FIRST_CONSTRAINT; MPC_BUDGET && row < MPC_LINEAR_ROWS; row++) {
            limit[row] -= margin_of(row);
        }
        if (!mpc_all_finite(limit + MPC_FIRST_CONSTRAINT, MPC_NC)) {
            solver->status = MPC_SOLVE_FAILED;
        }
    }
    if (MPC_LINEAR_AFFINE && stage < MPC_LINEAR_DRIFT_STAGES) {
        linear_drift(solver->origin, mpc_request_signals(request, stage),
                     request->tuning->parameters, MPC_ENTRIES(solver), solver->drift[stage]);
    }
}

/* A problem with offsets is solved around the present state and input, so that a large offset costs
 * no digits. Any other has its optimum at v = 0. */
void mpc_linear_pose(mpc_solver_t *solver)
{
    const mpc_request_t *request = solver->request;
    MPC_UNROLL_INNER
    for (int i = 0; i < NW; i++) {
        const mpc_real_t now = i < MPC_NX ? request->x[i] : request->applied[(i - MPC_NX) % MPC_NU];
        solver->origin[i] = MPC_LINEAR_AFFINE ? now : 0;
        solver->point[0][i] = MPC_LINEAR_AFFINE ? 0 : now;
    }
    if (MPC_LINEAR_AFFINE) {
        memset(solver->v, 0, sizeof solver->v);
        memset(solver->free, 0, sizeof solver->free);
        mpc_go_to(solver, MPC_DRIFT, 0);
    } else {
        for (int stage = 0; stage < MPC_LINEAR_LIMIT_STAGES; stage++) {
            pose_stage(solver, stage);
        }
        mpc_go_to(solver, MPC_START, 0);
    }
}

/* Holds an input within its rate bounds and its bounds. */
static mpc_real_t restrain(const mpc_solver_t *solver, const mpc_real_t *state, int input,
                           mpc_real_t u)
{
    if (MPC_HAS_RATE_BOUNDS) {
        const mpc_real_t previous = state[NA - MPC_NV + input];
        u = mpc_clip(u, previous + mpc_inputs[input].rate_low,
                     previous + mpc_inputs[input].rate_high);
    }
    return mpc_clip(u, -solver->limit[0][2 * input + 1], solver->limit[0][2 * input]);
}

/* Sets a stage's input and the next stage's state. */
static void run_stage(mpc_solver_t *solver, int stage)
{
    const mpc_linear_law_t *law = mpc_law_at(solver, stage);
    const mpc_real_t *v = solver->v + stage * MPC_NU;
    mpc_real_t *point = solver->point[stage], u[MPC_NU];
    MPC_UNROLL_INNER
    for (int i = 0; i < MPC_NU; i++) {
        u[i] = law->spread[mpc_upper(i, i)] * v[i];
        MPC_UNROLL_INNER
        for (int j = i + 1; j < MPC_NU; j++) {
            u[i] += law->spread[mpc_upper(i, j)] * v[j];
        }
        MPC_UNROLL_INNER
        for (int j = 0; j < NA; j++) {
            u[i] += law->gain[i][j] * point[j];
        }
    }
    MPC_UNROLL_INNER
    for (int i = 0; i < MPC_NU; i++) {
        point[NA + i] = u[i];
    }
    if (solver->task == MPC_CLIPPING) {
        for (int i = 0; i < MPC_NU; i++) {
            point[NA + i] = restrain(solver, point, i, point[NA + i]);
        }
    }
    linear_advance(point, solver->drift[line_of(stage, MPC_LINEAR_DRIFT_STAGES)],
                   MPC_ENTRIES(solver), solver->point[stage + 1]);
}

/* The points at v = 0. */
void mpc_linear_drift(mpc_solver_t *solver)
{
    const int end = mpc_slice_up(solver->at, solver->horizon, 1);
    MPC_AT_MOST(1)
    for (int stage = solver->at; stage < end; stage++) {
        pose_stage(solver, stage);
        run_stage(solver, stage);
    }
    mpc_go_to(solver, end < solver->horizon ? MPC_DRIFT : MPC_SWEEP_COST, end);
}

/* Whether a stage has a row that is marked or beyond its limit. Gathering the signs of the slacks
 * takes half the instructions of comparing them. */
MPC_INLINE int needs_a_look(const mpc_solver_t *solver, int stage)
{
    const mpc_real_t *limit = solver->limit[line_of(stage, MPC_LINEAR_LIMIT_STAGES)];
    mpc_real_t values[MPC_LINEAR_ROWS];
    uint32_t signs = 0, marks = 0, bits;
    linear_rows(solver->point[stage], solver->point[stage + 1], MPC_ENTRIES(solver), values);
    MPC_UNROLL_ROWS
    for (int row = 0; row < MPC_LINEAR_ROWS - MPC_LINEAR_TERMINAL; row++) {
        const float slack = (float)(limit[row] - values[row]);
        memcpy(&bits, &slack, sizeof bits);
        signs |= bits;
        if (row % 4 == 0) {
            memcpy(&bits, &solver->mark[stage][row], sizeof bits);
            marks |= bits;
        }
    }
    return (signs >> 31 | marks) != 0 || (MPC_LINEAR_TERMINAL > 0 && stage + 1 == solver->horizon);
}

static void go_on_scanning(mpc_solver_t *solver, int stage)
{
    const mpc_phase_t last = solver->task == MPC_SETTLING ? MPC_CORRECT : MPC_DECIDE;
    solver->work += stage - solver->at;
    solver->whole = stage == solver->horizon;
    mpc_go_to(solver, solver->whole ? last : MPC_SCAN, solver->whole ? 0 : stage);
}

/* Rolls out v, as far as the next stage that needs a look. */
void mpc_linear_scan(mpc_solver_t *solver)
{
    const int end = mpc_slice_up(solver->at, solver->horizon, 1);
    if (solver->at == 0) {
        solver->excess = solver->noise = solver->violation = 0;
    }
    MPC_AT_MOST(1)
    for (int stage = solver->at; stage < end; stage++) {
        run_stage(solver, stage);
        if (needs_a_look(solver, stage)) {
            solver->work += stage - solver->at;
            mpc_go_to(solver, MPC_LOOK, stage);
            return;
        }
    }
    go_on_scanning(solver, end);
}

/* Notes the residuals of a stage's active rows, and the row that has most need to enter. A search
 * ends at the first stage that has one: taken in the order of time, rows seldom have to leave
 * again, and both the sweeps and Q's columns stay short. */
void mpc_linear_look(mpc_solver_t *solver)
{
    const int stage = solver->at;
    const mpc_real_t *limit = solver->limit[line_of(stage, MPC_LINEAR_LIMIT_STAGES)];
    const int rows = MPC_LINEAR_ROWS - (stage + 1 < solver->horizon ? MPC_LINEAR_TERMINAL : 0);
    const mpc_real_t tolerance = solver->loosened ? solver->tolerance[stage] : MPC_TOLERANCE;
    mpc_real_t values[MPC_LINEAR_ROWS];
    linear_rows(solver->point[stage], solver->point[stage + 1], MPC_ENTRIES(solver), values);
    MPC_AT_MOST(MPC_LINEAR_ROWS)
    for (int row = 0; row < rows; row++) {
        const int mark = solver->mark[stage][row];
        const mpc_real_t beyond = values[row] - limit[row];
        if (mark == MPC_FREE && !(beyond > 0)) {
            continue;
        }
        const mpc_real_t excess = beyond * mpc_linear_rows[row].inverse_scale;
        const mpc_real_t need = mark == MPC_CAPPED ? -excess : excess;
        if (MPC_NC > 0 && excess > mpc_linear_rows[row].tolerance &&
            (!MPC_BUDGET || (beyond - margin_of(row)) * mpc_linear_rows[row].inverse_scale >
                                mpc_linear_rows[row].tolerance)) {
            solver->violation += excess;
        }
        if (mark >= MPC_ACTIVE) {
            solver->residual[mark - MPC_ACTIVE] = excess;
            solver->noise += mpc_abs(excess) > tolerance ? mpc_abs(excess) : 0;
        } else if (need > tolerance && need > solver->excess) {
            solver->excess = need;
            solver->entering = (mpc_linear_place_t){(int16_t)stage, (int16_t)row};
        }
    }
    go_on_scanning(solver, stage + 1);
    /* An excess that may be the active rows' residuals has to wait until those are known. */
    if (solver->task == MPC_SEARCHING && solver->excess > 10 * solver->noise && !solver->stuck) {
        solver->phase = MPC_DECIDE;
    }
}

MPC_INLINE mpc_real_t absolute(const mpc_solver_t *solver, int stage, int i)
{
    return MPC_LINEAR_AFFINE ? solver->origin[i] + solver->point[stage][i]
                             : solver->point[stage][i];
}

/* Copies the points to the plan. An input whose bound is active lies exactly on it. */
void mpc_linear_publish(mpc_solver_t *solver)
{
    const mpc_bounds_t bounds = *solver->request->bounds;
    mpc_plan_t *restrict plan = solver->plan;
    const int horizon = solver->horizon, end = mpc_slice_up(solver->at, horizon + 1, 2);
    const int exact = solver->count > 0 && solver->task != MPC_CLIPPING;
    MPC_AT_MOST(2)
    for (int stage = solver->at; stage < end; stage++) {
        MPC_UNROLL_INNER
        for (int i = 0; i < MPC_NX; i++) {
            plan->x[stage][i] = absolute(solver, stage, i);
        }
        if (stage == horizon) {
            plan->horizon = horizon;
            plan->linearised = MPC_NJ == 0;
            mpc_go_to(solver, (mpc_phase_t)solver->afterwards, 0);
            return;
        }
        MPC_UNROLL_INNER
        for (int i = 0; i < MPC_NU; i++) {
            plan->u[stage][i] = mpc_clip_to(&bounds, absolute(solver, stage, NA + i), i);
        }
        if (exact) {
            for (int row = 0; row < 2 * MPC_NU; row++) {
                if (solver->mark[stage][row] != MPC_FREE) {
                    plan->u[stage][row / 2] = row % 2 ? bounds.low[row / 2] : bounds.high[row / 2];
                }
            }
        }
    }
    solver->at = end;
}
