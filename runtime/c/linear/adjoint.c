/* The slices that sweep backwards over the stages, which gives a gradient in v. */
#include "linear.h"
#include "linear_model.h"

#define NA MPC_LINEAR_NA
#define NW MPC_LINEAR_NW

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
            rest -= law->spread[mpc_upper(i, j)] * whole[NA + i];
        }
        result[j] = rest;
    }
}

/* `free` is minus the cost's gradient at v = 0. */
void mpc_linear_sweep_cost(mpc_solver_t *solver)
{
    const mpc_request_t *request = solver->request;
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
                for (int row = MPC_FIRST_CONSTRAINT; row < MPC_LINEAR_ROWS; row++) {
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
    mpc_go_to(solver, end ? MPC_SWEEP_ROWS : solver->count ? MPC_PROJECT : MPC_WEIGH, end);
}
