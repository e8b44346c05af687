/* A feedback law of two ReLU layers. Rolled out through the model, it gives a starting plan. */
#include "learned_guess.h"

#include "model.h"

static const mpc_real_t own_numbers[] = MPC_GUESS_NUMBERS;

/* Returns the next layer's numbers. */
MPC_INLINE const mpc_real_t *affine(const mpc_real_t *numbers, const mpc_real_t *in, int inputs,
                                    mpc_real_t *out, int outputs)
{
    const mpc_real_t *bias = numbers + inputs * outputs;
    for (int row = 0; row < outputs; row++) {
        mpc_real_t sum = bias[row];
        MPC_UNROLL_INNER
        for (int j = 0; j < inputs; j++) {
            sum += numbers[row * inputs + j] * in[j];
        }
        out[row] = sum;
    }
    return bias + outputs;
}

static void rectify(mpc_real_t values[MPC_GUESS_WIDTH])
{
    for (int i = 0; i < MPC_GUESS_WIDTH; i++) {
        values[i] = mpc_max(values[i], 0);
    }
}

void mpc_learned_guess(const mpc_tuning_t *tuning, const mpc_real_t *x, const mpc_real_t *signals,
                       mpc_real_t *u)
{
    mpc_real_t features[MPC_GUESS_FEATURES], first[MPC_GUESS_WIDTH], second[MPC_GUESS_WIDTH];
    mpc_real_t *out = features;
    const mpc_real_t *numbers = own_numbers;
    (void)tuning;
#if MPC_TRAINING
    numbers = tuning == &mpc_export_tuning ? numbers : tuning->parameters + MPC_GUESS_OFFSET;
#endif
    MPC_UNROLL_INNER
    for (int i = 0; i < MPC_NX; i++) {
        if (mpc_readings[i].angle) {
            mpc_sincos(x[i], &out[0], &out[1]);
            out += 2;
        } else {
            *out++ = x[i];
        }
    }
    for (int i = 0; i < MPC_NG; i++) {
        *out++ = signals[i];
    }
    for (int i = 0; i < MPC_GUESS_FEATURES; i++) {
        features[i] -= *numbers++;
    }
    numbers = affine(numbers, features, MPC_GUESS_FEATURES, first, MPC_GUESS_WIDTH);
    rectify(first);
    numbers = affine(numbers, first, MPC_GUESS_WIDTH, second, MPC_GUESS_WIDTH);
    rectify(second);
    (void)affine(numbers, second, MPC_GUESS_WIDTH, u, MPC_NU);
}
