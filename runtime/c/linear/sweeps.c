/* The slices that go over the stages. */
#include "linear.h"
#include "linear_model.h"

#define NA MPC_LINEAR_NA
#define NW MPC_LINEAR_NW
#define FIRST_CONSTRAINT (MPC_LINEAR_ROWS - MPC_NC)

#ifndef LOOK
#define LOOK 100
#endif

/* Tables have a line for each stage only where the stages differ. */
MPC_INLINE int line_of(int stage, int lines)
{
    return stage < lines ? stage : lines - 1;
}

/* Sets the limits and the drift of a stage, as seen from the origin. */
static void pose_stage(mpc_solver_t *solver, int stage)
{
    const mpc_request_t *request = mpc_request_of(solver);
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
        if (!mpc_all_finite(limit + FIRST_CONSTRAINT, MPC_NC)) {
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
    const mpc_request_t *request = mpc_request_of(solver);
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
static void advance(mpc_solver_t *solver, int stage)
{
    const mpc_linear_law_t *law = mpc_law_at(solver, stage);
    const mpc_real_t *v = solver->v + stage * MPC_NU;
    mpc_real_t *point = solver->point[stage], u[MPC_NU];
    MPC_UNROLL_INNER
    for (int i = 0; i < MPC_NU; i++) {
        u[i] = law->spread[i][i] * v[i];
        MPC_UNROLL_INNER
        for (int j = i + 1; j < MPC_NU; j++) {
            u[i] += law->spread[i][j] * v[j];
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

/* Carries the adjoint back over a stage, whose point has the gradient `slope` of its own, and
 * takes the gradient in the stage's part of v from `result`. */
static void retreat(mpc_solver_t *solver, int stage, const mpc_real_t *slope, mpc_real_t *result)
{
    const mpc_linear_law_t *law = mpc_law_at(solver, stage);
    mpc_real_t whole[NW];
    linear_retreat(solver->adjoint, slope, MPC_ENTRIES(solver), whole);
    MPC_UNROLL_INNER
    for (int j = 0; j < NA; j++) {
        mpc_real_t sum = whole[j];
        MPC_UNROLL_INNER
        for (int i = 0; i < MPC_NU; i++) {
            sum += law->gain[i][j] * whole[NA + i];
        }
        solver->adjoint[j] = sum;
    }
    result += stage * MPC_NU;
    MPC_UNROLL_INNER
    for (int j = 0; j < MPC_NU; j++) {
        mpc_real_t rest = result[j];
        MPC_UNROLL_INNER
        for (int i = 0; i <= j; i++) {
            rest -= law->spread[i][j] * whole[NA + i];
        }
        result[j] = rest;
    }
}

/* The points at v = 0. */
void mpc_linear_drift(mpc_solver_t *solver)
{
    const int end = mpc_slice_up(solver->at, solver->horizon, 1);
    MPC_AT_MOST(1)
    for (int stage = solver->at; stage < end; stage++) {
        pose_stage(solver, stage);
        advance(solver, stage);
    }
    mpc_go_to(solver, end < solver->horizon ? MPC_DRIFT : MPC_SWEEP_COST, end);
}

/* `free` is minus the cost's gradient at v = 0. */
void mpc_linear_sweep_cost(mpc_solver_t *solver)
{
    const mpc_request_t *request = mpc_request_of(solver);
    const mpc_tuning_t *tuning = request->tuning;
    const int horizon = solver->horizon, end = mpc_slice_down(solver->at, 1);
    if (solver->at == horizon) {
        linear_terminal_slope(solver->origin, solver->point[horizon],
                              mpc_request_signals(request, horizon), tuning->parameters,
                              &mpc_law_at(solver, horizon - 1)->worth, solver->adjoint);
        solver->work += 2 * horizon;
    }
    MPC_AT_MOST(1)
    for (int stage = solver->at - 1; stage >= end; stage--) {
        mpc_real_t slope[NW];
        linear_slope(solver->origin, solver->point[stage], mpc_request_signals(request, stage),
                     tuning->parameters, tuning->rate_weight, &mpc_law_at(solver, stage)->worth,
                     slope);
        retreat(solver, stage, slope, solver->free);
    }
    mpc_go_to(solver, end ? MPC_SWEEP_COST : MPC_START, end);
}

/* Adds the entering row's normal to `direction`, or minus it if the row is capped. In settling, it
 * takes off the capped rows' normals times their caps. The adjoint starts at zero. */
void mpc_linear_sweep_rows(mpc_solver_t *solver)
{
    static const mpc_real_t level[NW] = {0};
    const int end = mpc_slice_down(solver->at, 1);
    MPC_AT_MOST(1)
    for (int stage = solver->at - 1; stage >= end; stage--) {
        mpc_real_t slope[NW];
        const int settling = MPC_NC > 0 && solver->task == MPC_SETTLING;
        const int pulled = settling || stage == solver->entering.stage;
        if (pulled) {
            mpc_real_t weights[MPC_LINEAR_ROWS] = {0};
            if (settling) {
                for (int row = FIRST_CONSTRAINT; row < MPC_LINEAR_ROWS; row++) {
                    if (solver->mark[stage][row] == MPC_CAPPED) {
                        const mpc_linear_place_t place = {(int16_t)stage, (int16_t)row};
                        weights[row] = mpc_cap(solver, place) * mpc_linear_rows[row].inverse_scale;
                    }
                }
            } else {
                const int row = solver->entering.row;
                const mpc_real_t size = mpc_linear_rows[row].inverse_scale;
                weights[row] = solver->mark[stage][row] == MPC_CAPPED ? size : -size;
            }
            mpc_real_t on_next[NA];
            linear_normals(weights, MPC_ENTRIES(solver), slope, on_next);
            for (int i = 0; MPC_NC > 0 && i < NA; i++) {
                solver->adjoint[i] += on_next[i];
            }
        }
        retreat(solver, stage, pulled ? slope : level, solver->direction);
        solver->work++;
    }
    mpc_go_to(solver, end ? MPC_SWEEP_ROWS : MPC_PROJECT, end);
}

/* Of a row that is marked, or beyond its limit. */
static void examine(mpc_solver_t *solver, int stage, int row, mpc_real_t beyond)
{
    const int mark = solver->mark[stage][row];
    const mpc_real_t excess = beyond * mpc_linear_rows[row].inverse_scale;
    if (MPC_NC > 0 && excess > mpc_linear_rows[row].tolerance) {
        solver->broken = 1;
    }
    if (mark >= MPC_ACTIVE) {
        solver->residual[mark - MPC_ACTIVE] = excess;
        solver->noise = mpc_max(solver->noise, mpc_abs(excess));
        return;
    }
    const mpc_real_t wrong = mark == MPC_CAPPED ? -excess : excess;
    if (wrong > solver->excess) {
        solver->excess = wrong;
        solver->entering = (mpc_linear_place_t){(int16_t)stage, (int16_t)row};
        if (solver->task == MPC_SEARCHING && stage + LOOK < solver->last_stage) {
            solver->last_stage = stage + LOOK;
        }
    }
}

/* Rolls out v. It finds the active rows' residuals, and the row that has most need to enter. */
void mpc_linear_scan(mpc_solver_t *solver)
{
    int stage = solver->at;
    if (stage == 0) {
        solver->broken = 0;
        solver->noise = 0;
        solver->excess = solver->tolerance;
        solver->last_stage = solver->horizon - 1;
    }
    const int end = mpc_slice_up(stage, solver->horizon, 1);
    MPC_AT_MOST(1)
    for (; stage < end && stage <= solver->last_stage; stage++) {
        const mpc_real_t *limit = solver->limit[line_of(stage, MPC_LINEAR_LIMIT_STAGES)];
        const uint8_t *mark = solver->mark[stage];
        mpc_real_t values[MPC_LINEAR_ROWS];
        advance(solver, stage);
        linear_rows(solver->point[stage], solver->point[stage + 1], MPC_ENTRIES(solver), values);
        const int rows =
            stage + 1 < solver->horizon ? MPC_LINEAR_ROWS - MPC_LINEAR_TERMINAL : MPC_LINEAR_ROWS;
        MPC_AT_MOST(MPC_LINEAR_ROWS)
        for (int row = 0; row < rows; row++) {
            if (values[row] > limit[row] || mark[row] != MPC_FREE) {
                examine(solver, stage, row, values[row] - limit[row]);
            }
        }
    }
    solver->work += stage - solver->at;
    solver->at = stage;
    if (stage > solver->last_stage) {
        mpc_go_to(solver, solver->task == MPC_SETTLING ? MPC_CORRECT : MPC_DECIDE, 0);
    }
}

/* Copies the points to the plan. An input whose bound is active lies exactly on it. */
void mpc_linear_publish(mpc_solver_t *solver)
{
    const mpc_bounds_t *bounds = mpc_request_of(solver)->bounds;
    mpc_plan_t *plan = solver->plan;
    const int end = mpc_slice_up(solver->at, solver->horizon + 1, 2);
    const int exact = solver->task != MPC_CLIPPING;
    MPC_AT_MOST(2)
    for (int stage = solver->at; stage < end; stage++) {
        const mpc_real_t *point = solver->point[stage];
        MPC_UNROLL_INNER
        for (int i = 0; i < MPC_NX; i++) {
            plan->x[stage][i] = MPC_LINEAR_AFFINE ? solver->origin[i] + point[i] : point[i];
        }
        if (stage == solver->horizon) {
            plan->horizon = stage;
            plan->linearised = MPC_NJ == 0;
            solver->phase = MPC_ENDED;
            break;
        }
        for (int i = 0; i < MPC_NU; i++) {
            const uint8_t *mark = &solver->mark[stage][2 * i];
            mpc_real_t u =
                MPC_LINEAR_AFFINE ? solver->origin[NA + i] + point[NA + i] : point[NA + i];
            if (exact && (mark[0] | mark[1]) != MPC_FREE) {
                u = mark[0] != MPC_FREE ? bounds->high[i] : bounds->low[i];
            }
            plan->u[stage][i] = mpc_clip_to(bounds, u, i);
        }
    }
    solver->at = end;
}
