#include "steady.h"

#include "steady_model.h"

#if MPC_NW > 0

#define NEWTON_STEPS 12
#define NEWTON_TOLERANCE MPC_REAL(1e-4) /* the unknowns are in scales */

/* Replaces b by a^-1 b: Gauss-Jordan elimination with row pivoting. */
static void solve_linear(mpc_real_t a[MPC_NW][MPC_NW], mpc_real_t b[MPC_NW])
{
    for (int j = 0; j < MPC_NW; j++) {
        int best = j;
        for (int i = j + 1; i < MPC_NW; i++) {
            best = mpc_abs(a[i][j]) > mpc_abs(a[best][j]) ? i : best;
        }
        const mpc_real_t inverse = 1 / a[best][j];
        for (int m = j; m <= MPC_NW; m++) {
            mpc_real_t *from = m < MPC_NW ? &a[best][m] : &b[best];
            mpc_real_t *to = m < MPC_NW ? &a[j][m] : &b[j];
            const mpc_real_t scaled = *from * inverse;
            *from = *to;
            *to = scaled;
        }
        for (int i = 0; i < MPC_NW; i++) {
            const mpc_real_t multiple = i == j ? 0 : a[i][j];
            for (int m = j; m < MPC_NW; m++) {
                a[i][m] -= multiple * a[j][m];
            }
            b[i] -= multiple * b[j];
        }
    }
}

/* Where Newton's method finds nothing, w stays the first-order guess. */
static void refine(const mpc_real_t *signals, mpc_real_t w[MPC_NW])
{
    mpc_real_t trial[MPC_NW];
    memcpy(trial, w, sizeof trial);
    for (int iteration = 0; iteration < NEWTON_STEPS; iteration++) {
        mpc_real_t step[MPC_NW], jacobian[MPC_NW][MPC_NW];
        mpc_model_steady_residual(trial, signals, step, (mpc_real_t *)jacobian);
        solve_linear(jacobian, step);
        int converged = 1;
        for (int i = 0; i < MPC_NW; i++) {
            converged &= mpc_abs(step[i]) <= NEWTON_TOLERANCE * (1 + mpc_abs(trial[i]));
            trial[i] -= step[i];
        }
        if (converged) {
            memcpy(w, trial, sizeof trial);
            return;
        }
    }
}

#endif

void mpc_update_steady(mpc_steady_t *steady, const mpc_real_t *signals)
{
    int unchanged = steady->known;
    for (int i = 0; i < MPC_NG; i++) {
        unchanged &= steady->signals[i] == signals[i];
        steady->signals[i] = signals[i];
    }
    if (!MPC_HAS_STEADY || unchanged) {
        return;
    }
    mpc_real_t w[MPC_ROOM(MPC_NW)] = {0};
#if MPC_NW > 0
    mpc_model_steady_guess(signals, w);
    refine(signals, w);
#endif
    mpc_model_steady_point(w, signals, steady->x, steady->u);
    steady->known = 1;
}

int mpc_steady_begin(mpc_steady_t *steady, const mpc_real_t *givens, const mpc_bounds_t *bounds)
{
    (void)bounds;
    mpc_update_steady(steady, givens);
    return 0;
}

int mpc_steady_refine(mpc_steady_t *steady, const mpc_tuning_t *tuning)
{
    (void)steady;
    (void)tuning;
    return 0;
}
