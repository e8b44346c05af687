/* The search for the nearest steady state: projected Newton steps on an augmented Lagrangian.
 *
 * With multipliers y and the penalty r, a row c that belongs within [lower, upper] pulls with
 * p = r (c + y/r - clip(c + y/r)), at most its price, and adds p (c - bound) - (p - y)^2 / 2r.
 */
#include "steady_parts.h"

#define N MPC_NEAREST_UNKNOWNS
#define M MPC_NEAREST_ROWS

#define FIRST_PENALTY MPC_REAL(10.0)
#define LAST_PENALTY MPC_REAL(1e3)
#define AT_BOUND MPC_REAL(0.01) /* an unknown this near a bound that it is drawn to moves alone */
#define FEASIBLE MPC_REAL(1e-4)
#define TRUSTED MPC_REAL(1e-3) /* the merit's rounding would hide what a shorter step gains */
#define NEARLY MPC_REAL(1e-2)  /* a step that promises less lets the multipliers move */
#define CONVERGED MPC_REAL(1e-8)

typedef struct {
    mpc_real_t lower[N + M], upper[N + M];
} limits_t;

typedef struct {
    mpc_real_t merit;
    mpc_real_t violation;         /* the largest of a row that is not soft */
    mpc_real_t pull[MPC_ROOM(M)]; /* p */
} values_t;

static void evaluate(const mpc_steady_t *steady, const limits_t *limits, const mpc_real_t *v,
                     values_t *values)
{
    mpc_real_t rows[MPC_ROOM(M)];
    const mpc_real_t penalty = steady->penalty, inverse = 1 / penalty;
    values->merit = mpc_model_nearest_values(v, steady->givens, rows);
    values->violation = 0;
    for (int i = 0; i < M; i++) {
        const mpc_real_t y = steady->multipliers[i], price = mpc_nearest_rows[i].price;
        const mpc_real_t shifted = rows[i] + y * inverse;
        const mpc_real_t bound = mpc_clip(shifted, limits->lower[N + i], limits->upper[N + i]);
        const mpc_real_t beyond = rows[i] - bound;
        const mpc_real_t pull =
            bound == shifted ? 0 : mpc_clip(y + penalty * beyond, -price, price);
        values->pull[i] = pull;
        values->merit += pull * beyond - (pull - y) * (pull - y) * inverse / 2;
        if (price >= FIRST_PENALTY * FIRST_PENALTY && pull * beyond > 0) {
            values->violation = mpc_max(values->violation, mpc_abs(beyond));
        }
    }
}

/* The merit's gradient and the lower triangle of its Hessian. Returns whether a firm limit holds
 * some unknown noticeably away from where the objective would have it. */
static int differentiate(const mpc_steady_t *steady, const limits_t *limits, const values_t *values,
                         mpc_real_t gradient[N], mpc_real_t hessian[N][N])
{
    mpc_real_t weights[MPC_ROOM(M)], normals[MPC_ROOM(M)][N], unhindered[N], curvature[N];
    for (int i = 0; i < M; i++) { /* far from an equation, its pull says little of its multiplier */
        const int equation = limits->lower[N + i] == limits->upper[N + i];
        weights[i] = equation ? steady->multipliers[i] : values->pull[i];
    }
    mpc_model_nearest_slopes(steady->v, steady->givens, weights, gradient, (mpc_real_t *)normals,
                             (mpc_real_t *)hessian);
    for (int j = 0; j < N; j++) {
        unhindered[j] = gradient[j];
        curvature[j] = mpc_abs(hessian[j][j]);
    }
    for (int i = 0; i < M; i++) {
        const mpc_real_t pull = values->pull[i];
        const int acts = pull != 0 || limits->lower[N + i] == limits->upper[N + i];
        const mpc_real_t stiffness =
            mpc_abs(pull) < mpc_nearest_rows[i].price ? steady->penalty : 0;
        if (acts) {
            for (int j = 0; j < N; j++) {
                gradient[j] += pull * normals[i][j];
                unhindered[j] += mpc_nearest_rows[i].firm ? 0 : pull * normals[i][j];
                for (int m = 0; m <= j; m++) {
                    hessian[j][m] += stiffness * normals[i][j] * normals[i][m];
                }
            }
        }
    }
    int hindered = 0;
    for (int j = 0; j < N; j++) {
        hindered |= mpc_abs(unhindered[j]) > MPC_STEADY_MISSED * (curvature[j] + MPC_REAL(0.01));
    }
    return hindered;
}

/* step = -H^-1 gradient, by L D L' in place, with each pivot made positive. Returns 0 if one was
 * clearly negative. */
static int descend(mpc_real_t h[N][N], const mpc_real_t gradient[N], const int alone[N],
                   mpc_real_t step[N])
{
    int convex = 1;
    for (int i = 0; i < N; i++) {
        const mpc_real_t least = 4 * MPC_EPSILON * mpc_abs(h[i][i]) + MPC_REAL(1e-7);
        step[i] = -gradient[i];
        for (int j = 0; j < i; j++) { /* the upper triangle takes L D */
            mpc_real_t entry = alone[i] || alone[j] ? 0 : h[i][j];
            for (int m = 0; m < j; m++) {
                entry -= h[m][i] * h[j][m];
            }
            h[j][i] = entry;
            h[i][j] = entry / h[j][j];
            h[i][i] -= entry * h[i][j];
            step[i] -= h[i][j] * step[j];
        }
        convex &= alone[i] || h[i][i] > -MPC_REAL(1e-3) - least;
        h[i][i] = mpc_max(mpc_abs(h[i][i]), least);
    }
    for (int i = N - 1; i >= 0; i--) {
        step[i] /= h[i][i];
        for (int j = i + 1; j < N; j++) {
            step[i] -= h[j][i] * step[j];
        }
    }
    return convex;
}

static void publish(mpc_steady_t *steady, int hindered, mpc_real_t violation)
{
    mpc_real_t x[MPC_NX], u[MPC_NU];
    const mpc_real_t miss = mpc_model_nearest_point(steady->v, steady->givens, x, u);
    if (mpc_all_finite(x, MPC_NX) && mpc_all_finite(u, MPC_NU)) {
        const mpc_real_t excess = mpc_max(mpc_steady_clip(steady, u), violation);
        memcpy(steady->x, x, sizeof x);
        memcpy(steady->u, u, sizeof u);
        steady->unreachable = mpc_max(miss, excess) > MPC_STEADY_MISSED || (miss < 0 && hindered);
    }
}

void mpc_nearest_begin(mpc_steady_t *steady)
{
    mpc_model_nearest_start(steady->x, steady->u, steady->v);
    memset(steady->multipliers, 0, sizeof steady->multipliers);
    steady->penalty = FIRST_PENALTY;
    if (!mpc_all_finite(steady->x, MPC_NX) || !mpc_all_finite(steady->u, MPC_NU)) {
        memset(steady->v, 0, sizeof steady->v);
        publish(steady, 1, 0);
    }
}

/* Returns how far the multipliers moved, as a violation. */
static mpc_real_t update_multipliers(mpc_steady_t *steady, const values_t *values)
{
    mpc_real_t change = 0;
    for (int i = 0; i < M; i++) {
        change = mpc_max(change, mpc_abs(values->pull[i] - steady->multipliers[i]));
        steady->multipliers[i] = values->pull[i];
    }
    change /= steady->penalty;
    if (change > 10 * FEASIBLE) {
        steady->penalty = mpc_min(10 * steady->penalty, LAST_PENALTY);
    }
    return change;
}

int mpc_nearest_improve(mpc_steady_t *steady)
{
    limits_t limits;
    values_t here, there;
    mpc_real_t *v = steady->v, gradient[N], hessian[N][N], step[N], trial[N];
    int alone[N];
    mpc_model_nearest_limits(steady->low, steady->high, limits.lower, limits.upper);
    for (int j = 0; j < N; j++) {
        v[j] = mpc_clip(v[j], limits.lower[j], limits.upper[j]);
    }
    evaluate(steady, &limits, v, &here);
    const int hindered = differentiate(steady, &limits, &here, gradient, hessian);
    for (int j = 0; j < N; j++) {
        const mpc_real_t room = gradient[j] > 0 ? v[j] - limits.lower[j] : limits.upper[j] - v[j];
        alone[j] = room <= AT_BOUND && room * hessian[j][j] <= mpc_abs(gradient[j]);
    }
    const int convex = descend(hessian, gradient, alone, step);

    mpc_real_t length = 0, promise = 0;
    for (int j = 0; j < N; j++) {
        if (alone[j]) {
            step[j] = mpc_clip(v[j] + step[j], limits.lower[j], limits.upper[j]) - v[j];
        }
        length = mpc_max(length, mpc_abs(step[j]));
        promise -= gradient[j] * step[j];
    }
    if (!mpc_is_finite(here.merit + promise)) { /* outside the model's domain: retreat */
        for (int j = 0; j < N; j++) {
            v[j] /= 4;
        }
        steady->unreachable = 1;
        return 1;
    }
    const mpc_real_t share = length > steady->radius ? steady->radius / length : 1;
    for (int j = 0; j < N; j++) {
        trial[j] = mpc_clip(v[j] + share * step[j], limits.lower[j], limits.upper[j]);
    }
    length *= share;
    evaluate(steady, &limits, trial, &there);
    const mpc_real_t size = 1 + mpc_abs(here.merit);
    if (!(there.merit <= here.merit + 8 * MPC_EPSILON * size) &&
        !(length < TRUSTED && mpc_is_finite(there.merit))) {
        steady->radius = length / 4;
        return 1;
    }
    memcpy(v, trial, sizeof trial);
    steady->radius = mpc_max(steady->radius, 3 * length);
    publish(steady, hindered, there.violation);
    const int stalled = share < 1 && length < TRUSTED && there.merit >= here.merit;
    if (promise > NEARLY * size && !stalled) {
        return 1;
    }
    const int stiffest = steady->penalty == LAST_PENALTY;
    const mpc_real_t change = update_multipliers(steady, &there);
    const int stuck = stiffest && change > MPC_STEADY_MISSED; /* no steady state keeps the limits */
    const int solved = stalled || (promise <= CONVERGED * size && convex);
    return !solved || (change > FEASIBLE && !stuck);
}
