#include "covariance.h"

#include "estimator_model.h"

#define LEAST_VARIANCE MPC_REAL(1e-14) /* keeps D positive where nothing drifts */

/* The loops are triangular, so they unroll all together or not at all. */
#if MPC_UNKNOWNS <= 4
#define UNROLL MPC_UNROLL_INNER
#else
#define UNROLL
#endif

void mpc_covariance_restart(mpc_covariance_t *p, int i, mpc_real_t variance)
{
    for (int j = 0; j < MPC_UNKNOWNS; j++) {
        p->ud[i][j] = 0;
    }
    p->ud[i][i] = variance;
}

/* Element j of h U. */
MPC_INLINE mpc_real_t times_u(const mpc_covariance_t *p, const mpc_real_t *h, int j)
{
    mpc_real_t sum = h[j];
    UNROLL
    for (int i = 0; i < j; i++) {
        sum += h[i] * p->ud[i][j];
    }
    return sum;
}

/* Thornton's weighted Gram-Schmidt on the rows of [a b] = [F U, Uq], with the weights D and Dq.
 * b stays upper triangular, and so do the parameters' rows of a. */
void mpc_covariance_propagate(mpc_covariance_t *p, const mpc_real_t *f, const mpc_real_t *factors)
{
    mpc_real_t a[MPC_UNKNOWNS][MPC_UNKNOWNS], b[MPC_UNKNOWNS][MPC_UNKNOWNS], weight_a[MPC_UNKNOWNS],
        weight_b[MPC_UNKNOWNS];
    UNROLL
    for (int i = 0; i < MPC_UNKNOWNS; i++) {
        weight_a[i] = p->ud[i][i];
        weight_b[i] = mpc_process_noise.ud[i][i] * factors[i >= MPC_NX];
        UNROLL
        for (int j = 0; j < MPC_UNKNOWNS; j++) {
            a[i][j] = i < MPC_NX ? times_u(p, f + i * MPC_UNKNOWNS, j) : i == j ? 1 : p->ud[i][j];
            b[i][j] = i == j ? 1 : mpc_process_noise.ud[i][j];
        }
    }
    UNROLL
    for (int j = MPC_UNKNOWNS - 1; j >= 0; j--) {
        const int first = j < MPC_NX ? 0 : j;
        mpc_real_t weighted_a[MPC_UNKNOWNS], weighted_b[MPC_UNKNOWNS], variance = LEAST_VARIANCE;
        UNROLL
        for (int k = first; k < MPC_UNKNOWNS; k++) {
            weighted_a[k] = weight_a[k] * a[j][k];
            variance += weighted_a[k] * a[j][k];
        }
        UNROLL
        for (int k = j; k < MPC_UNKNOWNS; k++) {
            weighted_b[k] = weight_b[k] * b[j][k];
            variance += weighted_b[k] * b[j][k];
        }
        const mpc_real_t inverse = 1 / variance;
        p->ud[j][j] = mpc_min(variance, mpc_unknowns[j].ceiling);
        UNROLL
        for (int i = 0; i < j; i++) {
            mpc_real_t share = 0;
            UNROLL
            for (int k = first; k < MPC_UNKNOWNS; k++) {
                share += a[i][k] * weighted_a[k];
            }
            UNROLL
            for (int k = j; k < MPC_UNKNOWNS; k++) {
                share += b[i][k] * weighted_b[k];
            }
            share *= inverse;
            p->ud[i][j] = share;
            UNROLL
            for (int k = first; k < MPC_UNKNOWNS; k++) {
                a[i][k] -= share * a[j][k];
            }
            UNROLL
            for (int k = j; k < MPC_UNKNOWNS; k++) {
                b[i][k] -= share * b[j][k];
            }
        }
    }
}

#if MPC_HAS_CURVED_SENSORS
void mpc_covariance_diagonal(const mpc_covariance_t *p, mpc_real_t *variances)
{
    for (int i = 0; i < MPC_UNKNOWNS; i++) {
        variances[i] = p->ud[i][i];
        for (int j = i + 1; j < MPC_UNKNOWNS; j++) {
            variances[i] += p->ud[i][j] * p->ud[i][j] * p->ud[j][j];
        }
    }
}
#endif

mpc_real_t mpc_covariance_along(const mpc_covariance_t *p, const mpc_real_t *h)
{
    mpc_real_t sum = 0;
    UNROLL
    for (int j = 0; j < MPC_UNKNOWNS; j++) {
        const mpc_real_t part = times_u(p, h, j);
        sum += p->ud[j][j] * part * part;
    }
    return sum;
}

/* Bierman's update. `variance` grows to the innovation's, h P h' + R, and `gain` to P h'. */
void mpc_covariance_correct(mpc_covariance_t *p, const mpc_real_t *h, mpc_real_t variance,
                            mpc_real_t innovation, mpc_real_t *change)
{
    mpc_real_t gain[MPC_UNKNOWNS], inverse = 1 / variance;
    UNROLL
    for (int j = 0; j < MPC_UNKNOWNS; j++) {
        const mpc_real_t part = times_u(p, h, j), pull = part * inverse, before = variance;
        gain[j] = p->ud[j][j] * part;
        variance += gain[j] * part;
        inverse = 1 / variance;
        p->ud[j][j] *= before * inverse;
        UNROLL
        for (int i = 0; i < j; i++) {
            const mpc_real_t entry = p->ud[i][j];
            p->ud[i][j] = entry - gain[i] * pull;
            gain[i] += entry * gain[j];
        }
    }
    UNROLL
    for (int j = 0; j < MPC_UNKNOWNS; j++) {
        change[j] += gain[j] * inverse * innovation;
    }
}
