/* The simulated plant, and the score, which is taken from its true state alone. */
#include <string.h>

#include "harness.h"
#include "plant_model.h"

#define TURN 6.283185307179586

double turned(int state, double value, double centre)
{
    return plant_is_angle[state] ? value - TURN * nearbyint((value - centre) / TURN) : value;
}

static size_t row_now(const sil_world_t *world, int episode)
{
    return (size_t)episode * (size_t)world->steps + (size_t)world->time[episode];
}

const double *signals_now(const sil_world_t *world, int episode)
{
    return world->signals + row_now(world, episode) * MPC_NS;
}

void sil_measure(const sil_world_t *world, int episode, double *x)
{
    const double *noise = world->measurement_noise + row_now(world, episode) * MPC_NX;
    for (int i = 0; i < MPC_NX; i++) {
        x[i] = turned(i, world->x[episode * MPC_NX + i] + noise[i], 0);
    }
}

static void runge_kutta(double *x, const double *u, const double *s, const double *p, double h)
{
    static const double reach[4] = {0.5, 0.5, 1, 0}, weight[4] = {1, 2, 2, 1};
    double stage[MPC_NX], slope[MPC_NX], total[MPC_NX] = {0};
    memcpy(stage, x, sizeof stage);
    for (int n = 0; n < 4; n++) {
        plant_dynamics(stage, u, s, p, slope);
        for (int i = 0; i < MPC_NX; i++) {
            total[i] += weight[n] * slope[i];
            stage[i] = x[i] + reach[n] * h * slope[i];
        }
    }
    for (int i = 0; i < MPC_NX; i++) {
        x[i] += h / 6 * total[i];
    }
}

/* x with its angles on the turn where the problem is posed. */
static void pose(const double *x, const double *s, double *posed)
{
    plant_angle_centres(x, s, posed);
    for (int i = 0; i < MPC_NX; i++) {
        posed[i] = turned(i, x[i], posed[i]);
    }
}

static int violates(const double *x, const double *u, const double *s, int uses_input)
{
    double g[MPC_ROOM(MPC_NC)];
    plant_constraints(x, u, s, g);
    for (int i = 0; i < MPC_NC; i++) {
        if (plant_limits[i].uses_input == uses_input && g[i] > plant_limits[i].tolerance) {
            return 1;
        }
    }
    return 0;
}

void sil_advance(const sil_world_t *world, int episode, double *record)
{
    const double *u = record + SIL_U, *s = signals_now(world, episode);
    const double *p = world->parameters + episode * PLANT_NP;
    const double *noise = world->process_noise + row_now(world, episode) * MPC_NX;
    const int left = world->steps - 1 - world->time[episode];
    double *x = world->x + episode * MPC_NX;
    double before[MPC_NX], after[MPC_NX];
    pose(x, s, before);
    memcpy(after, before, sizeof after);
    if (PLANT_SUBSTEPS == 0) {
        plant_dynamics(before, u, s, p, after);
    }
    for (int substep = 0; substep < PLANT_SUBSTEPS; substep++) {
        runge_kutta(after, u, s, p, PLANT_DT / MPC_ROOM(PLANT_SUBSTEPS));
    }
    double next[MPC_NX], sum = 0;
    for (int i = 0; i < MPC_NX; i++) {
        next[i] = after[i] + noise[i] + (x[i] - before[i]); /* whole turns are kept */
        sum += next[i];
    }
    pose(next, s, after);

    /* A plant that diverges ends the episode like a violation, at its last finite state. */
    const double cost = plant_cost(after, u, s);
    const int diverged = !isfinite(sum + cost);
    const int violated =
        diverged || violates(before, u, s, 1) || violates(after, u, left > 0 ? s + MPC_NS : s, 0);
    if (!diverged) {
        memcpy(x, next, sizeof next);
    }
    memcpy(record + SIL_X, x, sizeof next);
    record[SIL_STEPS] = 1;
    record[SIL_CONTROL] = diverged ? plant_cost(before, u, s) : cost;
    record[SIL_VIOLATED] = violated;
    record[SIL_PENALTY] = violated ? PLANT_PENALTY * left : 0;
    world->ended[episode] = violated || left == 0;
    world->time[episode] += !world->ended[episode];
}
