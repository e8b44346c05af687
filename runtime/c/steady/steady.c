/* The wanted steady state comes first: in closed form, or by Newton's method. Where there is none
 * within the limits, a search finds the nearest. The gain comes last. */
#include "steady_parts.h"

#define SEARCHES (MPC_NEAREST_UNKNOWNS > 0)
#if SEARCHES
#define IS_SEARCHED(steady) ((steady)->search.part != MPC_NEAREST_IDLE)
#else
#define IS_SEARCHED(steady) 0
#endif

/* In scales. */
/* After such a shift of the givens, iterations go on where they are. */
#define SHORT MPC_REAL(0.1)
#define BESIDE MPC_REAL(0.5) /* a wanted steady state so near the limits starts the search */
#define STALE MPC_REAL(0.02) /* after such a shift, the gain is worked out again */
#define EXACT MPC_REAL(1e-4)

#define HANDOVER 16 /* shifts after which Newton's method tries to take over from the search */
#define NEWTON_STEPS 10
#define GAIN_STEPS 30

enum { DONE, NEWTON, SEARCH, GAIN };

#if MPC_HAS_STEADY

/* Takes the wanted steady state, or else that one clipped to the bounds, unless the search has a
 * better one. Returns how far it is beyond the limits, in scales. */
static mpc_real_t take_wanted(mpc_steady_t *steady, const mpc_real_t *w)
{
    mpc_real_t x[MPC_NX], u[MPC_NU];
    mpc_real_t excess = mpc_model_steady_point(w, steady->givens, x, u);
    excess = mpc_max(excess, mpc_steady_clip(steady, u));
#if SEARCHES
    const int finite = mpc_steady_is_finite(x, u);
    if (!finite || (IS_SEARCHED(steady) && (excess > EXACT || MPC_STEADY_ROUGH))) {
        mpc_steady_clip(steady, steady->u);
        steady->unreachable |= !finite;
        return MPC_INFINITY;
    }
    steady->search.part = MPC_NEAREST_IDLE;
#endif
    memcpy(steady->x, x, sizeof x);
    memcpy(steady->u, u, sizeof u);
    steady->unreachable = excess > MPC_STEADY_MISSED;
    return MPC_STEADY_ROUGH ? MPC_INFINITY : excess;
}

/* Moves on from a steady state that is `excess` beyond the limits. Returns 1 if work is left. */
static int go_on(mpc_steady_t *steady, mpc_real_t excess)
{
    (void)steady;
    (void)excess;
#if MPC_STEADY_ITERATES
    steady->iterations = 0;
    steady->phase = DONE;
#if MPC_STEADY_SCHEDULED
    steady->phase = steady->stale > STALE ? GAIN : DONE;
#endif
#if SEARCHES
    if (!(excess <= EXACT)) {
        steady->search.part = steady->search.part >= MPC_NEAREST_WEIGH ? MPC_NEAREST_WEIGH
                              : excess < BESIDE                        ? MPC_NEAREST_START
                                                                       : MPC_NEAREST_START_USUAL;
        steady->search.change = MPC_INFINITY;
        steady->search.radius = 1;
        steady->phase = SEARCH;
    }
#endif
    return steady->phase != DONE;
#else
    return 0;
#endif
}

/* After a change. `far` says that what was found before is of no use. */
static int restart(mpc_steady_t *steady, int far)
{
#if SEARCHES
    steady->search.part = far ? MPC_NEAREST_IDLE : steady->search.part;
#endif
#if MPC_NW > 0
#if SEARCHES
    if (IS_SEARCHED(steady) && steady->phase != NEWTON) {
        mpc_steady_clip(steady, steady->u);
        steady->search.shifts = (steady->search.shifts + 1) % HANDOVER;
        if (steady->unreachable || steady->search.shifts) {
            return go_on(steady, MPC_INFINITY);
        }
        steady->converging = 0;
    }
#endif
    const int afresh = far || (steady->phase != NEWTON && !steady->converging);
    if (afresh) {
        mpc_model_steady_guess(steady->givens, steady->w);
        steady->converging = 0;
    }
    steady->iterations = afresh || steady->converging ? 0 : steady->iterations;
    if (steady->converging || (afresh && !IS_SEARCHED(steady))) {
        take_wanted(steady, steady->w);
    } else { /* w is under way, and may be anywhere */
        mpc_steady_clip(steady, steady->u);
    }
    steady->phase = NEWTON;
    return 1;
#else
    (void)far;
    return go_on(steady, take_wanted(steady, NULL));
#endif
}

#endif

int mpc_steady_begin(mpc_steady_t *steady, const mpc_real_t *givens, const mpc_bounds_t *bounds)
{
#if MPC_HAS_STEADY
    const mpc_real_t shift = mpc_model_steady_shift(steady->givens, givens);
    int same_bounds = steady->known;
    for (int i = 0; i < MPC_NU; i++) {
        same_bounds &= steady->low[i] == bounds->low[i] && steady->high[i] == bounds->high[i];
    }
    if (same_bounds && shift == 0) {
#if MPC_STEADY_ITERATES
        return steady->phase != DONE;
#else
        return 0;
#endif
    }
    const int far = !steady->known || shift > SHORT;
#if SEARCHES
    if (same_bounds && !far && steady->search.part > MPC_NEAREST_WEIGH) {
        return 1; /* an iteration compares merits, so it ends with the givens that it began with */
    }
    if (!steady->known) { /* for givens at which the model has no value */
        memcpy(steady->x, mpc_steady_usual, sizeof steady->x);
        memcpy(steady->u, mpc_steady_usual + MPC_NX, sizeof steady->u);
    }
#endif
    for (int i = 0; i < MPC_NG; i++) {
        steady->givens[i] = givens[i];
    }
    memcpy(steady->low, bounds->low, sizeof steady->low);
    memcpy(steady->high, bounds->high, sizeof steady->high);
    steady->known = 1;
#if MPC_STEADY_SCHEDULED
    /* Under a budget, givens that keep moving may leave the gain no turn of its own. */
    const int starved = !far && steady->phase != DONE && steady->stale > SHORT;
    steady->overdue = starved && steady->overdue != 2;
    steady->stale += same_bounds ? shift : 1;
#endif
    return restart(steady, far);
#else
    (void)steady;
    (void)givens;
    (void)bounds;
    return 0;
#endif
}

#if MPC_NW > 0
static int refine_wanted(mpc_steady_t *steady)
{
    const mpc_real_t length = mpc_steady_newton(steady);
    steady->converging = length <= SHORT;
    steady->iterations++;
    const int last = steady->iterations >= NEWTON_STEPS;
    const int failed = !mpc_is_finite(length) || (last && length > EXACT);
    if (failed && IS_SEARCHED(steady)) {
        return go_on(steady, MPC_INFINITY);
    }
    if (failed) {
        mpc_model_steady_guess(steady->givens, steady->w);
        steady->converging = 0;
    } else if (!steady->converging) {
        return 1;
    }
    mpc_real_t before[MPC_NX], moved = 0;
    memcpy(before, steady->x, sizeof before);
    const mpc_real_t excess = take_wanted(steady, steady->w);
    steady->unreachable |= failed;
    for (int i = 0; i < MPC_NX; i++) { /* beside a root, x moves much further than w */
        moved += mpc_abs(steady->x[i] - before[i]) * mpc_readings[i].inverse_scale;
    }
    if (failed || last || (length <= EXACT && moved <= 10 * EXACT)) {
        return go_on(steady, failed ? MPC_INFINITY : excess);
    }
    return 1;
}
#endif

int mpc_steady_refine(mpc_steady_t *steady, const mpc_tuning_t *tuning)
{
    (void)steady;
    (void)tuning;
#if MPC_STEADY_SCHEDULED
    if (steady->overdue == 1) {
        steady->overdue = 2;
        steady->stale = mpc_steady_improve_gain(steady, tuning) ? steady->stale : SHORT;
        return steady->phase != DONE;
    }
#endif
#if MPC_NW > 0
    if (steady->phase == NEWTON) {
        return refine_wanted(steady);
    }
#endif
#if SEARCHES
    if (steady->phase == SEARCH) {
        return mpc_nearest_improve(steady) || go_on(steady, 0);
    }
#endif
#if MPC_STEADY_SCHEDULED
    if (steady->phase == GAIN) {
        if (mpc_steady_improve_gain(steady, tuning) && ++steady->iterations < GAIN_STEPS) {
            return 1;
        }
        steady->stale = 0;
        steady->phase = DONE;
    }
#endif
    return 0;
}
