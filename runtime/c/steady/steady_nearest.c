/* The search for the nearest steady state: projected Newton steps on an augmented Lagrangian.
 *
 * With the multiplier y and the penalty r, a row c that belongs within [lower, upper] has the bound
 * b = clip(c + y/r). It pulls with p = y + r (c - b), but at most its price, and it adds
 * p (c - b) - (p - y)^2 / 2r to the merit. An iteration has four parts, so that each is short.
 */
#include "steady_parts.h"

#define N MPC_NEAREST_UNKNOWNS
#define M MPC_NEAREST_ROWS

#define ITERATIONS 60
#define SOFTEST MPC_REAL(10.0) /* penalty. A stiff one makes short steps along a curved limit */
#define STIFFEST MPC_REAL(1e4)
#define HARD_PRICE MPC_REAL(100.0)
#define AT_BOUND MPC_REAL(0.01) /* an unknown this near a bound that it is drawn to moves alone */
#define FEASIBLE MPC_REAL(2e-4)
#define SHORT MPC_REAL(1e-3) /* the model's rounding may hide what such a step gains */
#define CONVERGED MPC_REAL(3e-7)

typedef struct {
    mpc_real_t lower[N + M], upper[N + M];
} limits_t;

static void evaluate(const mpc_steady_t *steady, const limits_t *limits, const mpc_real_t *v,
                     mpc_nearest_values_t *values)
{
    const mpc_nearest_t *search = &steady->search;
    const mpc_real_t inverse = 1 / search->penalty;
    mpc_real_t rows[MPC_ROOM(M)];
    values->merit = mpc_model_nearest_values(v, steady->givens, rows);
    values->violation = 0;
    for (int i = 0; i < M; i++) {
        const mpc_real_t y = search->multipliers[i], price = mpc_nearest_rows[i].price;
        const mpc_real_t shifted = rows[i] + y * inverse;
        const mpc_real_t bound = mpc_clip(shifted, limits->lower[N + i], limits->upper[N + i]);
        const mpc_real_t beyond = rows[i] - bound;
        const mpc_real_t pull =
            bound == shifted ? 0 : mpc_clip(y + search->penalty * beyond, -price, price);
        values->pull[i] = pull;
        values->merit += pull * beyond - (pull - y) * (pull - y) * inverse / 2;
        if (price >= HARD_PRICE && pull * beyond > 0) {
            values->violation = mpc_max(values->violation, mpc_abs(beyond));
        }
    }
}

/* The merit's gradient, and the lower triangle of its Hessian. */
static void differentiate(mpc_steady_t *steady, mpc_real_t gradient[N], mpc_real_t hessian[N][N])
{
    mpc_nearest_t *search = &steady->search;
    const mpc_real_t *pull = search->values.pull;
    mpc_real_t weights[MPC_ROOM(M)], normals[MPC_ROOM(M)][N];
    for (int i = 0; i < M; i++) { /* a limit is curved just inside it too */
        const mpc_real_t y = search->multipliers[i];
        weights[i] = mpc_abs(pull[i]) < mpc_abs(y) && i >= MPC_NEAREST_EQUATIONS ? y : pull[i];
    }
    mpc_model_nearest_slopes(search->v, steady->givens, weights, gradient, (mpc_real_t *)normals,
                             (mpc_real_t *)hessian);
    search->hindered = 0;
    for (int j = 0; j < N; j++) {
        mpc_real_t unhindered = gradient[j];
        for (int i = 0; i < M; i++) {
            gradient[j] += pull[i] * normals[i][j];
            unhindered += mpc_nearest_rows[i].firm ? 0 : pull[i] * normals[i][j];
        }
        const mpc_real_t curvature = mpc_abs(hessian[j][j]) + MPC_REAL(0.01);
        search->hindered |= mpc_abs(unhindered) > MPC_STEADY_MISSED * curvature;
    }
    for (int i = 0; i < M; i++) {
        if ((pull[i] != 0 || i < MPC_NEAREST_EQUATIONS) &&
            mpc_abs(pull[i]) < mpc_nearest_rows[i].price) {
            for (int j = 0; j < N; j++) {
                for (int m = 0; m <= j; m++) {
                    hessian[j][m] += search->penalty * normals[i][j] * normals[i][m];
                }
            }
        }
    }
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

static void start(mpc_steady_t *steady)
{
    mpc_nearest_t *search = &steady->search;
    mpc_real_t rows[MPC_ROOM(M)];
    mpc_model_nearest_start(steady->x, steady->u, search->v);
    if (search->part == MPC_NEAREST_START_USUAL) {
        memset(search->v, 0, sizeof search->v);
    }
    memset(search->multipliers, 0, sizeof search->multipliers);
    /* The further off the wanted steady state is, the harder the objective pulls. */
    const mpc_real_t objective = mpc_model_nearest_values(search->v, steady->givens, rows);
    search->penalty =
        SOFTEST * MPC_LIBM(sqrt)(1 + (mpc_is_finite(objective) ? mpc_abs(objective) : 0));
    search->change = MPC_INFINITY;
    search->part = MPC_NEAREST_WEIGH;
}

static void weigh(mpc_steady_t *steady, const limits_t *limits)
{
    mpc_nearest_t *search = &steady->search;
    for (int j = 0; j < N; j++) {
        search->v[j] = mpc_clip(search->v[j], limits->lower[j], limits->upper[j]);
    }
    evaluate(steady, limits, search->v, &search->values);
    search->part = MPC_NEAREST_AIM;
}

static void aim(mpc_steady_t *steady, const limits_t *limits)
{
    mpc_nearest_t *search = &steady->search;
    mpc_real_t *v = search->v, *step = search->step, gradient[N], hessian[N][N];
    int alone[N];
    differentiate(steady, gradient, hessian);
    for (int j = 0; j < N; j++) {
        const mpc_real_t room = gradient[j] > 0 ? v[j] - limits->lower[j] : limits->upper[j] - v[j];
        alone[j] = room <= AT_BOUND && room * hessian[j][j] <= mpc_abs(gradient[j]);
    }
    search->convex = descend(hessian, gradient, alone, step);
    search->promise = 0;
    for (int j = 0; j < N; j++) {
        if (alone[j]) {
            step[j] = mpc_clip(v[j] + step[j], limits->lower[j], limits->upper[j]) - v[j];
        }
        search->promise -= gradient[j] * step[j];
    }
    search->part = MPC_NEAREST_TRY;
}

static void try_step(mpc_steady_t *steady, const limits_t *limits)
{
    mpc_nearest_t *search = &steady->search;
    const mpc_real_t merit = search->values.merit;
    steady->iterations++;
    if (!mpc_is_finite(merit + search->promise)) { /* outside the model's domain */
        memset(search->v, 0, sizeof search->v);
        search->part = MPC_NEAREST_WEIGH;
        steady->unreachable = 1;
        return;
    }
    mpc_real_t trial[N], length = 0;
    for (int j = 0; j < N; j++) {
        length = mpc_max(length, mpc_abs(search->step[j]));
    }
    const mpc_real_t share = length > search->radius ? search->radius / length : 1;
    for (int j = 0; j < N; j++) {
        const mpc_real_t moved = search->v[j] + share * search->step[j];
        trial[j] = mpc_clip(moved, limits->lower[j], limits->upper[j]);
    }
    length *= share;
    mpc_nearest_values_t there;
    evaluate(steady, limits, trial, &there);
    const mpc_real_t rounding = share == 1 && length < SHORT ? MPC_REAL(1e-4) : 8 * MPC_EPSILON;
    if (there.merit <= merit + rounding * (1 + mpc_abs(merit))) {
        memcpy(search->v, trial, sizeof trial);
        search->values = there;
        search->radius = mpc_max(search->radius, 3 * length);
        search->part = MPC_NEAREST_TAKE;
    } else if (length > SHORT / 30) {
        search->radius = length / 4;
    } else { /* no step gains what it promises, as at a kink */
        search->promise = 0;
        search->convex = 1;
        search->radius = 10 * SHORT;
        search->part = MPC_NEAREST_TAKE;
    }
}

/* Returns 0 once the search has converged. */
static int take_step(mpc_steady_t *steady)
{
    mpc_nearest_t *search = &steady->search;
    mpc_real_t x[MPC_NX], u[MPC_NU], change = 0;
    const mpc_real_t miss = mpc_model_nearest_point(search->v, steady->givens, x, u);
    if (mpc_steady_is_finite(x, u)) {
        const mpc_real_t excess = mpc_max(mpc_steady_clip(steady, u), search->values.violation);
        memcpy(steady->x, x, sizeof x);
        memcpy(steady->u, u, sizeof u);
        steady->unreachable =
            mpc_max(miss, excess) > MPC_STEADY_MISSED || (miss < 0 && search->hindered);
    }
    for (int i = 0; i < M; i++) {
        change = mpc_max(change, mpc_abs(search->values.pull[i] - search->multipliers[i]));
    }
    change /= search->penalty;
    const mpc_real_t size = 1 + mpc_abs(search->values.merit);
    const int solved = search->convex && search->promise <= CONVERGED * size;
    const int late = 3 * steady->iterations > 2 * ITERATIONS; /* an equilibrium comes first */
    if (!solved && !late && search->promise > MPC_REAL(0.1) * search->penalty * change * change) {
        search->part = MPC_NEAREST_AIM; /* v is too far from its best to tell the multipliers */
        return 1;
    }
    memcpy(search->multipliers, search->values.pull, sizeof search->multipliers);
    const int slow = change > FEASIBLE && change > search->change / 3;
    const int hopeless = slow && search->penalty >= STIFFEST && search->values.violation > FEASIBLE;
    if (slow && search->penalty < STIFFEST) {
        search->penalty *= 5;
    }
    const int converged = solved && change <= FEASIBLE;
    if (converged) { /* the next givens may need less */
        search->penalty = mpc_max(search->penalty / 2, SOFTEST * MPC_LIBM(sqrt)(size));
    }
    search->change = change;
    search->part = MPC_NEAREST_WEIGH;
    return !converged && !hopeless;
}

int mpc_nearest_improve(mpc_steady_t *steady)
{
    const int part = steady->search.part;
    if (part == MPC_NEAREST_TAKE) {
        return take_step(steady);
    }
    if (steady->iterations >= ITERATIONS) {
        steady->search.part = MPC_NEAREST_WEIGH;
        return 0;
    }
    limits_t limits;
    mpc_model_nearest_limits(steady->low, steady->high, limits.lower, limits.upper);
    if (part < MPC_NEAREST_WEIGH) {
        start(steady);
    } else if (part == MPC_NEAREST_WEIGH) {
        weigh(steady, &limits);
    } else if (part == MPC_NEAREST_AIM) {
        aim(steady, &limits);
    } else {
        try_step(steady, &limits);
    }
    return 1;
}
