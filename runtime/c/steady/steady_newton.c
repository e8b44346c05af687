/* Newton's method for a steady state that has no closed form. */
#include "steady_parts.h"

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

mpc_real_t mpc_steady_newton(mpc_steady_t *steady)
{
    mpc_real_t step[MPC_NW], jacobian[MPC_NW][MPC_NW], length = 0;
    mpc_model_steady_residual(steady->w, steady->givens, step, (mpc_real_t *)jacobian);
    solve_linear(jacobian, step);
    for (int i = 0; i < MPC_NW; i++) {
        length += mpc_abs(step[i]) / (1 + mpc_abs(steady->w[i]));
        steady->w[i] -= step[i];
    }
    return length;
}
