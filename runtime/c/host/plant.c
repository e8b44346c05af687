/* The simulated plant, and the score, which is taken from its true state alone. */
#include <float.h>
#include <string.h>

#include "harness.h"
#include "plant_model.h"

#define TURN 6.283185307179586

/* What the first release's plants lack. */
#if SIL_FIRST_RELEASE
#define PLANT_DOUBLINGS 0
#define PLANT_STIFF 0
#define plant_within_domain(x, p, result) memcpy(result, x, MPC_NX * sizeof(double))
#define plant_signal_centres(x, s, centres) (void)(centres)
static const int plant_is_discrete[MPC_NX], plant_signal_is_angle[MPC_ROOM(MPC_NS)];
static const double plant_scales[MPC_NX], plant_changes[MPC_NU][2];
#endif

/* As metampc.spec.causes lists them. */
enum {
    CAUSE_ROW = 1,
    CAUSE_RATE = CAUSE_ROW + MPC_NC,
    CAUSE_STATE = CAUSE_RATE + MPC_NU,
    CAUSE_COST = CAUSE_STATE + MPC_NX
};

static double nearest_turn(double value, double centre)
{
    return value - TURN * nearbyint((value - centre) / TURN);
}

double turned(int state, double value, double centre)
{
    return plant_is_angle[state] ? nearest_turn(value, centre) : value;
}

static size_t row_now(const sil_world_t *world, int episode)
{
    return (size_t)episode * (size_t)world->steps + (size_t)world->time[episode];
}

const double *signals_now(const sil_world_t *world, int episode)
{
    return world->signals + row_now(world, episode) * MPC_NS;
}

/* What holds still during a step. */
typedef struct {
    const double *u, *s, *p;
    int culprit; /* the first state whose rate was not finite, before that spread; or -1 */
} motion_t;

static int first_not_finite(const double *x)
{
    for (int i = 0; i < MPC_NX; i++) {
        if (!isfinite(x[i])) {
            return i;
        }
    }
    return -1;
}

static void keep_within_domain(const motion_t *motion, double *x)
{
    double inside[MPC_NX];
    plant_within_domain(x, motion->p, inside);
    memcpy(x, inside, sizeof inside);
    (void)motion;
}

static void rate(motion_t *motion, const double *x, double *slope)
{
    plant_dynamics(x, motion->u, motion->s, motion->p, slope);
    for (int i = 0; i < MPC_NX; i++) {
        slope[i] = plant_is_discrete[i] ? 0 : slope[i];
    }
    if (motion->culprit < 0) {
        motion->culprit = first_not_finite(slope);
    }
}

static void runge_kutta(motion_t *motion, double *x, double h)
{
    static const double reach[4] = {0.5, 0.5, 1, 0}, weight[4] = {1, 2, 2, 1};
    double stage[MPC_NX], slope[MPC_NX], total[MPC_NX] = {0};
    memcpy(stage, x, sizeof stage);
    for (int n = 0; n < 4; n++) {
        rate(motion, stage, slope);
        for (int i = 0; i < MPC_NX; i++) {
            total[i] += weight[n] * slope[i];
            stage[i] = x[i] + reach[n] * h * slope[i];
        }
    }
    for (int i = 0; i < MPC_NX; i++) {
        x[i] += h / 6 * total[i];
    }
}

/* The largest element, in scales; NaN if one is. A large x has less precision to give. */
static double size_of(const double *change, const double *x)
{
    double largest = 0;
    for (int i = 0; i < MPC_NX; i++) {
        const double size = fabs(change[i]) / (plant_scales[i] + 1e-3 * fabs(x[i]));
        largest = size > largest || isnan(size) ? size : largest;
    }
    return largest;
}

/* Gaussian elimination, in place. The last column is the right-hand side, then the solution. */
static void solve(double system[MPC_NX][MPC_NX + 1])
{
    for (int k = 0; k < MPC_NX; k++) {
        int best = k;
        for (int i = k + 1; i < MPC_NX; i++) {
            best = fabs(system[i][k]) > fabs(system[best][k]) ? i : best;
        }
        const double inverse = 1 / system[best][k];
        for (int j = k; j <= MPC_NX; j++) {
            const double entry = system[best][j];
            system[best][j] = system[k][j];
            system[k][j] = entry * inverse;
        }
        for (int i = k + 1; i < MPC_NX; i++) {
            const double factor = system[i][k];
            for (int j = k; factor != 0 && j <= MPC_NX; j++) {
                system[i][j] -= factor * system[k][j];
            }
        }
    }
    for (int k = MPC_NX - 1; k > 0; k--) {
        for (int i = 0; i < k; i++) {
            system[i][MPC_NX] -= system[i][k] * system[k][MPC_NX];
        }
    }
}

/* Solves y = known + h f(y) from the y given, by Newton's method with differences for slopes. Its
 * steps are cut to a radius, which shrinks when they turn back and grows while they do not. */
static void solve_stage(motion_t *motion, const double *known, double h, double *y)
{
    double radius = 1, before[MPC_NX] = {0};
    for (int iteration = 0; iteration < 60; iteration++) {
        double system[MPC_NX][MPC_NX + 1], slope[MPC_NX], nudged[MPC_NX], step[MPC_NX];
        rate(motion, y, slope);
        for (int j = 0; j < MPC_NX; j++) {
            const double kept = y[j], nudge = 1e-8 * (fabs(kept) + 0.1 * plant_scales[j]);
            y[j] += nudge;
            rate(motion, y, nudged);
            y[j] = kept;
            for (int i = 0; i < MPC_NX; i++) {
                system[i][j] = (i == j) - h * (nudged[i] - slope[i]) / nudge;
            }
            system[j][MPC_NX] = known[j] + h * slope[j] - y[j];
        }
        solve(system);
        double alignment = 0;
        for (int i = 0; i < MPC_NX; i++) {
            step[i] = system[i][MPC_NX];
            alignment += step[i] * before[i] / plant_scales[i] / plant_scales[i];
        }
        const double size = size_of(step, y);
        radius = alignment < 0 ? size_of(before, y) / 2 : 2 * radius;
        for (int i = 0; i < MPC_NX; i++) {
            before[i] = size > radius ? step[i] * radius / size : step[i];
            y[i] += before[i];
        }
        if (!(fmin(size, radius) > 1e-8) || isnan(size)) {
            return;
        }
    }
}

/* Alexander's diagonally implicit method of order 3, which is L-stable. */
static void implicit_step(motion_t *motion, double *x, double h)
{
    const double gamma = 0.43586652150845906;
    static const double below[3][2] = {
        {0, 0}, {0.28206673924577047, 0}, {1.2084966491760101, -0.64436317068446907}};
    double start[MPC_NX], known[MPC_NX], moves[3][MPC_NX] = {{0}};
    memcpy(start, x, sizeof start);
    for (int n = 0; n < 3; n++) {
        for (int i = 0; i < MPC_NX; i++) {
            known[i] = start[i] + below[n][0] * moves[0][i] + below[n][1] * moves[1][i];
        }
        solve_stage(motion, known, gamma * h, x);
        for (int i = 0; i < MPC_NX; i++) {
            moves[n][i] = (x[i] - known[i]) / gamma;
        }
    }
}

static void integrate(motion_t *motion, const double *start, int substeps, double *x)
{
    motion->culprit = -1;
    memcpy(x, start, MPC_NX * sizeof *x);
    for (int substep = 0; substep < substeps; substep++) {
        (PLANT_STIFF ? implicit_step : runge_kutta)(motion, x, PLANT_DT / substeps);
        keep_within_domain(motion, x);
    }
}

static void move(motion_t *motion, const double *start, double *x)
{
    integrate(motion, start, PLANT_SUBSTEPS, x);
    for (int doubling = 1; doubling <= PLANT_DOUBLINGS; doubling++) {
        double change[MPC_NX];
        memcpy(change, x, sizeof change);
        integrate(motion, start, PLANT_SUBSTEPS << doubling, x);
        for (int i = 0; i < MPC_NX; i++) {
            change[i] -= x[i];
        }
        if (size_of(change, x) <= (PLANT_STIFF ? 2e-5 : 1e-6)) {
            break;
        }
    }
    double following[MPC_NX];
    plant_dynamics(start, motion->u, motion->s, motion->p, following);
    for (int i = 0; i < MPC_NX; i++) {
        x[i] = PLANT_SUBSTEPS == 0 || plant_is_discrete[i] ? following[i] : x[i];
    }
}

/* A state and its signals, with their angles on the turn where the problem is posed. */
typedef struct {
    double x[MPC_NX], s[MPC_ROOM(MPC_NS)];
} posed_t;

static posed_t pose(const double *x, const double *s)
{
    posed_t posed = {{0}, {0}};
    plant_signal_centres(x, s, posed.s);
    for (int i = 0; i < MPC_NS; i++) {
        posed.s[i] = plant_signal_is_angle[i] ? nearest_turn(s[i], posed.s[i]) : s[i];
    }
    plant_angle_centres(x, posed.s, posed.x);
    for (int i = 0; i < MPC_NX; i++) {
        posed.x[i] = turned(i, x[i], posed.x[i]);
    }
    return posed;
}

/* A hard row that is not a number counts as broken. */
static int broken_row(const posed_t *at, const double *u, int uses_input)
{
    double g[MPC_ROOM(MPC_NC)];
    plant_constraints(at->x, u, at->s, g);
    for (int i = 0; i < MPC_NC; i++) {
        const double tolerance = plant_limits[i].tolerance;
        if (plant_limits[i].uses_input == uses_input && isfinite(tolerance) &&
            !(g[i] <= tolerance)) {
            return CAUSE_ROW + i;
        }
    }
    return 0;
}

static int broken_rate(const double *u, const double *previous)
{
    for (int i = 0; previous && !SIL_FIRST_RELEASE && i < MPC_NU; i++) {
        const double change = u[i] - previous[i], rounding = 2 * (double)FLT_EPSILON * fabs(u[i]);
        if (change < plant_changes[i][0] - rounding || change > plant_changes[i][1] + rounding) {
            return CAUSE_RATE + i;
        }
    }
    return 0;
}

int move_plant(const sil_world_t *world, int episode, const double *u, const double *previous,
               double *record)
{
    const double *s = signals_now(world, episode);
    const double *noise = world->process_noise + row_now(world, episode) * MPC_NX;
    const int left = world->steps - 1 - world->time[episode];
    double *x = world->x + episode * MPC_NX;
    const posed_t before = pose(x, s);
    motion_t motion = {u, before.s, world->parameters + episode * PLANT_NP, -1};
    double next[MPC_NX];
    move(&motion, before.x, next);
    for (int i = 0; i < MPC_NX; i++) {
        next[i] = next[i] + noise[i] + (x[i] - before.x[i]); /* whole turns are kept */
    }
    const int lost = first_not_finite(next);
    keep_within_domain(&motion, next);
    const posed_t after = pose(next, s), coming = pose(next, left > 0 ? s + MPC_NS : s);

    /* A plant that diverges ends the episode like a violation, at its last finite state. */
    double cost = plant_cost(after.x, u, after.s);
    int cause = lost >= 0         ? CAUSE_STATE + (motion.culprit >= 0 ? motion.culprit : lost)
                : !isfinite(cost) ? CAUSE_COST
                                  : 0;
    if (cause) {
        cost = plant_cost(before.x, u, before.s);
    } else {
        memcpy(x, next, sizeof next);
        cause = broken_row(&before, u, 1);
        cause = cause ? cause : broken_rate(u, previous);
        cause = cause ? cause : broken_row(&coming, u, 0);
    }
    memcpy(record + SIL_X, x, sizeof next);
    record[SIL_STEPS] = 1;
    record[SIL_CONTROL] = isfinite(cost) ? cost : 0;
    record[SIL_VIOLATED] = cause != 0;
    record[SIL_PENALTY] = cause ? PLANT_PENALTY * left : 0;
    world->ended[episode] = cause || left == 0;
    world->time[episode] += !world->ended[episode];
    return cause;
}
