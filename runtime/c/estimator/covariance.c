#include "covariance.h"

#include "estimator_model.h"

#define LEAST_VARIANCE MPC_REAL(1e-14) /* keeps D positive where nothing drifts */

#define N MPC_UNKNOWNS

/* Triangular loops unroll all together or not at all, as far as the code stays small. */
#define UNROLLED (N <= 4)
#if UNROLLED
#define UNROLL MPC_UNROLL_INNER
#define INLINE MPC_INLINE
#else
#define UNROLL
#define INLINE static
#endif
#if N <= 12
#define TRIANGLE MPC_UNROLL_INNER
#else
#define TRIANGLE
#endif

void mpc_covariance_restart(mpc_covariance_t *p, int i, mpc_real_t variance)
{
    for (int j = 0; j < N; j++) {
        p->ud[i][j] = 0;
    }
    p->ud[i][i] = variance;
}

/* h U */
INLINE void times_u(const mpc_covariance_t *p, const mpc_real_t *h, mpc_real_t *product)
{
    TRIANGLE
    for (int j = 0; j < N; j++) {
        mpc_real_t sum = h[j];
        TRIANGLE
        for (int i = 0; i < j; i++) {
            sum += h[i] * p->ud[i][j];
        }
        product[j] = sum;
    }
}

/* Whether entry k of row j of W, below, has to be computed with. The rows of Uq stay upper
 * triangular, and so do the parameters' rows of F U. */
MPC_INLINE int counts(int j, int k)
{
    return !UNROLLED || (k < N ? j < MPC_NX || k >= j : k - N >= j);
}

/* Thornton's weighted Gram-Schmidt on the rows of W = [F U, Uq], with the weights D and Dq. */
void mpc_covariance_propagate(mpc_covariance_t *p, const mpc_real_t *f, const mpc_real_t *factors)
{
    mpc_real_t w[N][2 * N], weight[2 * N];
    UNROLL
    for (int i = 0; i < N; i++) {
        weight[i] = p->ud[i][i];
        weight[N + i] = mpc_process_noise.ud[i][i] * factors[i >= MPC_NX];
        MPC_UNROLL_INNER
        for (int j = 0; j < N; j++) {
            w[i][j] = p->ud[i][j];
            w[i][N + j] = mpc_process_noise.ud[i][j];
        }
        w[i][i] = w[i][N + i] = 1;
        if (i < MPC_NX) {
            times_u(p, f + i * N, w[i]);
        }
    }
    UNROLL
    for (int j = N - 1; j >= 0; j--) {
        mpc_real_t weighted[2 * N], variance = LEAST_VARIANCE;
        MPC_UNROLL_INNER
        for (int k = 0; k < 2 * N; k++) {
            weighted[k] = counts(j, k) ? weight[k] * w[j][k] : 0;
            variance = counts(j, k) ? variance + weighted[k] * w[j][k] : variance;
        }
        const mpc_real_t inverse = 1 / variance;
        p->ud[j][j] = mpc_min(variance, mpc_unknowns[j].ceiling);
        UNROLL
        for (int i = 0; i < j; i++) {
            mpc_real_t share = 0;
            MPC_UNROLL_INNER
            for (int k = 0; k < 2 * N; k++) {
                share = counts(j, k) ? share + w[i][k] * weighted[k] : share;
            }
            share *= inverse;
            p->ud[i][j] = share;
            MPC_UNROLL_INNER
            for (int k = 0; k < 2 * N; k++) {
                w[i][k] = counts(j, k) ? w[i][k] - share * w[j][k] : w[i][k];
            }
        }
    }
}

#if MPC_HAS_CURVED_SENSORS
void mpc_covariance_diagonal(const mpc_covariance_t *p, mpc_real_t *variances)
{
    for (int i = 0; i < N; i++) {
        variances[i] = p->ud[i][i];
        for (int j = i + 1; j < N; j++) {
            variances[i] += p->ud[i][j] * p->ud[i][j] * p->ud[j][j];
        }
    }
}
#endif

mpc_real_t mpc_covariance_along(const mpc_covariance_t *p, const mpc_real_t *h)
{
    mpc_real_t part[N], sum = 0;
    times_u(p, h, part);
    TRIANGLE
    for (int j = 0; j < N; j++) {
        sum += p->ud[j][j] * part[j] * part[j];
    }
    return sum;
}

/* Bierman's update. `variance` grows to the innovation's, h P h' + R, and `gain` to P h'. */
void mpc_covariance_correct(mpc_covariance_t *p, const mpc_real_t *h, mpc_real_t variance,
                            mpc_real_t innovation, mpc_real_t *change)
{
    mpc_real_t gain[N], part[N], inverse = 1 / variance;
    times_u(p, h, part);
    TRIANGLE
    for (int j = 0; j < N; j++) {
        const mpc_real_t pull = part[j] * inverse, before = variance;
        gain[j] = p->ud[j][j] * part[j];
        variance += gain[j] * part[j];
        inverse = 1 / variance;
        p->ud[j][j] *= before * inverse;
        TRIANGLE
        for (int i = 0; i < j; i++) {
            const mpc_real_t entry = p->ud[i][j];
            p->ud[i][j] = entry - gain[i] * pull;
            gain[i] += entry * gain[j];
        }
    }
    TRIANGLE
    for (int j = 0; j < N; j++) {
        change[j] += gain[j] * inverse * innovation;
    }
}
