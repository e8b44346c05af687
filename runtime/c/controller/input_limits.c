/* Projects on the linearised limits until they hold. Where that does not get there, it halves the
 * way to an input that is known to keep them. */
#include "input_limits.h"

#if MPC_NL > 0

#include "observation.h"

/* In a limit's scales. A projection aims this far inside, so that rounding leaves the limit kept.
 */
#define INSIDE MPC_REAL(2e-5)
/* Limits with nothing between them, such as a sum that is bounded both ways, are met to this. */
#define NEGLIGIBLE MPC_REAL(1e-4)
#define HALVINGS (MPC_BUDGET ? 6 : 20)

typedef struct {
    mpc_real_t g[MPC_NL];
    mpc_real_t normal[MPC_NL][MPC_NU]; /* per scale of the input */
} limits_t;

/* The worst violation; infinite for a NaN. */
MPC_INLINE mpc_real_t worst(const mpc_limiter_t *limiter, const mpc_real_t *g)
{
    mpc_real_t excess = -MPC_INFINITY;
    MPC_UNROLL_INNER
    for (int row = 0; row < MPC_NL; row++) {
        if ((row < MPC_NL_ALONE || row < limiter->rows) && !(g[row] <= excess)) {
            excess = g[row] > excess ? g[row] : MPC_INFINITY;
        }
    }
    return excess;
}

static mpc_real_t excess_at(const mpc_limiter_t *limiter, const mpc_real_t *u)
{
    mpc_real_t g[MPC_NL];
    mpc_model_limits(limiter->x, u, limiter->signals, g);
    return worst(limiter, g);
}

/* Returns its excess. */
static mpc_real_t consider(mpc_limiter_t *limiter, const mpc_real_t *u)
{
    const mpc_real_t excess = excess_at(limiter, u);
    if (excess < limiter->excess) {
        limiter->excess = excess;
        memcpy(limiter->u, u, sizeof limiter->u);
    }
    return excess;
}

MPC_INLINE mpc_real_t dot(const mpc_real_t *a, const mpc_real_t *b)
{
    mpc_real_t sum = a[0] * b[0];
    MPC_UNROLL_INNER
    for (int i = 1; i < MPC_NU; i++) {
        sum += a[i] * b[i];
    }
    return sum;
}

/* The bound, or else the linearised limit, that the move d breaks most. Returns by how much. */
MPC_INLINE mpc_real_t most_broken(const mpc_limiter_t *limiter, const limits_t *limits,
                                  const mpc_real_t *d, mpc_real_t *normal)
{
    mpc_real_t most = 0;
    MPC_UNROLL
    for (int i = 0; i < MPC_NU; i++) {
        const mpc_real_t u = limiter->trial[i] + d[i] * mpc_inputs[i].scale;
        const mpc_real_t beyond = (u - mpc_clip(u, limiter->box.low[i], limiter->box.high[i])) *
                                  (1 / mpc_inputs[i].scale);
        normal[i] = 0;
        if (most == 0 && mpc_abs(beyond) > INSIDE / 8) {
            most = mpc_abs(beyond);
            normal[i] = beyond > 0 ? 1 : -1;
        }
    }
    if (most > 0) {
        return most;
    }
    most = INSIDE / 2;
    int found = 0;
    MPC_UNROLL
    for (int row = 0; row < MPC_NL; row++) {
        const mpc_real_t g = limits->g[row] + dot(limits->normal[row], d) + INSIDE;
        if ((row < MPC_NL_ALONE || row < limiter->rows) && g > most) {
            most = g;
            found = 1;
            memcpy(normal, limits->normal[row], sizeof limits->normal[row]);
        }
    }
    return found ? most : 0;
}

/* Moves `trial` the shortest way that meets the broken limits one after the other, each without
 * disturbing those before it. Returns the excess that it started from. */
static mpc_real_t project(mpc_limiter_t *limiter)
{
    limits_t limits;
    mpc_real_t d[MPC_NU] = {0}, basis[MPC_NU][MPC_NU], inverse_square[MPC_NU];
    mpc_model_limit_normals(limiter->x, limiter->trial, limiter->signals, limits.g,
                            (mpc_real_t *)limits.normal);
    MPC_UNROLL
    for (int met = 0; met < MPC_NU; met++) {
        mpc_real_t *normal = basis[met];
        const mpc_real_t excess = most_broken(limiter, &limits, d, normal);
        if (excess == 0) {
            break;
        }
        const mpc_real_t whole = dot(normal, normal);
        MPC_UNROLL
        for (int j = 0; j < met; j++) {
            const mpc_real_t along = dot(normal, basis[j]) * inverse_square[j];
            MPC_UNROLL_INNER
            for (int i = 0; i < MPC_NU; i++) {
                normal[i] -= along * basis[j][i];
            }
        }
        const mpc_real_t square = dot(normal, normal);
        if (!(square > MPC_REAL(1e-7) * whole)) {
            if (met == 0) { /* the limit has no slope here: any direction will give it one */
                d[0] = limiter->trial[0] < limiter->box.high[0] ? MPC_REAL(0.1) : MPC_REAL(-0.1);
            }
            break;
        }
        inverse_square[met] = 1 / square;
        MPC_UNROLL_INNER
        for (int i = 0; i < MPC_NU; i++) {
            d[i] -= excess * inverse_square[met] * normal[i];
        }
    }
    MPC_UNROLL_INNER
    for (int i = 0; i < MPC_NU; i++) {
        limiter->trial[i] += mpc_is_finite(d[i]) ? d[i] * mpc_inputs[i].scale : 0;
    }
    mpc_clip_to_box(&limiter->box, limiter->trial);
    return worst(limiter, limits.g);
}

/* A long move for next to no excess means that the limit has no slope, as at a cone's apex. */
static int has_leapt(const mpc_limiter_t *limiter)
{
    int leapt = 0;
    MPC_UNROLL_INNER
    for (int i = 0; i < MPC_NU; i++) {
        leapt |= mpc_abs(limiter->trial[i] - limiter->u[i]) > MPC_REAL(2e-3) * mpc_inputs[i].scale;
    }
    return leapt;
}

/* A curved limit is still broken after the move to its tangent. The parabola through what is known
 * says how much further to go, which for a circle is exact. Returns 0 when u is good enough. */
static int project_and_extend(mpc_limiter_t *limiter)
{
    mpc_real_t further[MPC_NU];
    memcpy(further, limiter->trial, sizeof further);
    const mpc_real_t before = project(limiter) + INSIDE;
    if (limiter->excess <= NEGLIGIBLE && has_leapt(limiter)) {
        return 0;
    }
    const mpc_real_t after = consider(limiter, limiter->trial);
    if (after > 0 && after < before / 2) {
        const mpc_real_t length =
            2 / (1 + MPC_LIBM(sqrt)(mpc_max(1 - 4 * (after + INSIDE) / before, 0)));
        MPC_UNROLL_INNER
        for (int i = 0; i < MPC_NU; i++) {
            further[i] += length * (limiter->trial[i] - further[i]);
        }
        mpc_clip_to_box(&limiter->box, further);
        if (consider(limiter, further) < after) {
            memcpy(limiter->trial, further, sizeof further);
        }
    }
    return limiter->excess > 0;
}

/* Tries the inputs that are likely to keep the limits. `trial` stays the nearest miss. */
static void try_known_inputs(mpc_limiter_t *limiter)
{
    const mpc_observation_t *now = limiter->now;
    const mpc_real_t *known[3] = {limiter->previous, now->steady->u, now->safe_input};
    memcpy(limiter->trial, limiter->u, sizeof limiter->trial);
    for (int n = 0; n < 3; n++) {
        mpc_real_t u[MPC_NU];
        memcpy(u, known[n], sizeof u);
        mpc_clip_to_box(&limiter->box, u);
        if (mpc_all_finite(u, MPC_NU)) {
            consider(limiter, u);
        }
    }
}

/* From u, which keeps the limits, toward `trial`, which does not. */
static void bisect(mpc_limiter_t *limiter)
{
    for (int halving = 0; halving < HALVINGS; halving++) {
        mpc_real_t middle[MPC_NU];
        MPC_UNROLL_INNER
        for (int i = 0; i < MPC_NU; i++) {
            middle[i] = limiter->u[i] / 2 + limiter->trial[i] / 2;
        }
        mpc_real_t *end = excess_at(limiter, middle) <= 0 ? limiter->u : limiter->trial;
        memcpy(end, middle, sizeof middle);
    }
}

static int start_over(mpc_limiter_t *limiter, int rows)
{
    limiter->rows = rows;
    limiter->round = 0;
    memcpy(limiter->u, limiter->wanted, sizeof limiter->u);
    memcpy(limiter->trial, limiter->wanted, sizeof limiter->trial);
    limiter->excess = excess_at(limiter, limiter->u);
    return limiter->excess > 0;
}

int mpc_limiter_begin(mpc_limiter_t *limiter, const mpc_observation_t *now, int ahead,
                      const mpc_real_t *x, const mpc_real_t *previous, const mpc_real_t *u)
{
    limiter->now = now;
    limiter->x = x ? x : now->x;
    limiter->signals = mpc_signals_ahead(now, ahead);
    limiter->previous = previous;
    mpc_reachable_inputs(now->bounds, previous, &limiter->box);
    memcpy(limiter->wanted, u, sizeof limiter->wanted);
    mpc_clip_to_box(&limiter->box, limiter->wanted);
    return start_over(limiter, x ? MPC_NL : MPC_NL_ALONE);
}

int mpc_limiter_refine(mpc_limiter_t *limiter)
{
    const int round = limiter->round++;
    if (round < MPC_LIMITER_PROJECTIONS) {
        return project_and_extend(limiter);
    }
    if (round == MPC_LIMITER_PROJECTIONS) {
        if (limiter->excess <= NEGLIGIBLE) {
            return 0;
        }
        try_known_inputs(limiter);
        return 1;
    }
    if (limiter->excess <= 0) {
        bisect(limiter);
        return 0;
    }
    /* No input keeps them all at this state. Those on the inputs alone come first. */
    const int again = MPC_NL_ALONE > 0 && limiter->rows > MPC_NL_ALONE;
    if (again) {
        memcpy(limiter->wanted, limiter->u, sizeof limiter->wanted);
    }
    return again && start_over(limiter, MPC_NL_ALONE);
}

#endif
