/* Between the simulated plant and the controller: the sensors one way, and the delay the other. */
#include <string.h>

#include "harness.h"
#if MPC_NY > 0
#include "plant_sensors.h"
#endif

typedef double input_t[MPC_NU];

static input_t *inputs_of(const sil_world_t *world, int episode)
{
    return (input_t *)world->inputs + episode * (1 + MPC_DELAY);
}

void sil_measure(const sil_world_t *world, int episode, double *values)
{
    const size_t row = (size_t)episode * (size_t)world->steps + (size_t)world->time[episode];
    const double *noise = world->measurement_noise + row * SIL_NR, *x = world->x + episode * MPC_NX;
#if MPC_NY > 0
    sensor_values(x, inputs_of(world, episode)[0], signals_now(world, episode),
                  world->parameters + episode * SENSORS_NP, values);
    for (int i = 0; i < MPC_NY; i++) {
        values[i] += noise[i];
        values[i] = sensor_is_angle[i] ? remainder(values[i], 6.283185307179586) : values[i];
    }
#else
    for (int i = 0; i < MPC_NX; i++) {
        values[i] = turned(i, x[i] + noise[i], 0);
    }
#endif
}

void sil_advance(const sil_world_t *world, int episode, double *record)
{
    input_t *inputs = inputs_of(world, episode), returned;
    memcpy(returned, record + SIL_U, sizeof returned);
    record[SIL_CAUSE] =
        move_plant(world, episode, MPC_DELAY ? inputs[1] : returned, inputs[0], record);
    memmove(inputs, inputs + 1, MPC_DELAY * sizeof returned);
    memcpy(inputs[MPC_DELAY], returned, sizeof returned);
}
