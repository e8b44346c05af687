// Two instances of one export and one of another, in turns, must each act as they do alone.
#include "other.h"
#include "pendulum.h"

#include "other.h"
#include "pendulum.h"

namespace {

const int steps = 8;

pendulum_real_t step_pendulum(pendulum_t &controller, int step, pendulum_real_t side)
{
    const pendulum_real_t x[PENDULUM_NX] = {0, 0, side * pendulum_real_t(step + 1) / 100, 0};
    const pendulum_real_t reference = 0;
    pendulum_real_t u;
    pendulum_step(&controller, x, &reference, 1, &u, nullptr);
    return u;
}

other_real_t step_other(other_t &controller, int step)
{
    const other_real_t x[OTHER_NX] = {1 / other_real_t(step + 1)};
    other_real_t u;
    other_step(&controller, x, nullptr, 0, &u, nullptr);
    return u;
}

pendulum_t left, right;
other_t other;

} // namespace

int main()
{
    if (pendulum_init(&left, 1) || pendulum_init(&right, 2) || other_init(&other, 3) ||
        pendulum_self_test(&left) || other_self_test(&other)) {
        return 1;
    }
    double alone[3][steps];
    for (int which = 0; which < 3; which++) {
        for (int step = 0; step < steps; step++) {
            alone[which][step] = which == 0   ? step_pendulum(left, step, -1)
                                 : which == 1 ? step_pendulum(right, step, 2)
                                              : step_other(other, step);
        }
    }
    pendulum_reset(&left);
    pendulum_reset(&right);
    other_reset(&other);
    for (int step = 0; step < steps; step++) {
        if (alone[0][step] != step_pendulum(left, step, -1) ||
            alone[2][step] != step_other(other, step) ||
            alone[1][step] != step_pendulum(right, step, 2)) {
            return 2;
        }
    }
    return alone[0][0] * alone[1][0] < 0 && alone[2][0] < 0 ? 0 : 3;
}
