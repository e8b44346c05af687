#include "terminal.h"

#include "budget.h"

#if MPC_TERMINAL_DEPTH > 0

/* A layer's outputs, and their derivatives in x. */
typedef struct {
    mpc_real_t value[MPC_TERMINAL_WIDTH];
    mpc_real_t tangent[MPC_TERMINAL_WIDTH][MPC_NX];
} units_t;

static mpc_real_t slope_at(mpc_activation_t activation, mpc_real_t output)
{
    switch (activation) {
    case MPC_TANH:
        return 1 - output * output;
    case MPC_RELU:
        return output > 0 ? 1 : 0;
    case MPC_SIGMOID:
        return output * (1 - output);
    default:
        return 1;
    }
}

/* Returns which of the two holds the outputs. */
static const units_t *evaluate(const mpc_real_t *numbers, const mpc_real_t *x, const mpc_real_t *s,
                               int differentiate, units_t units[2])
{
    int inputs = MPC_TERMINAL_FEATURES;
    mpc_model_terminal_features(x, s, units[0].value, (mpc_real_t *)units[0].tangent);
    for (int i = 0; i < MPC_TERMINAL_FEATURES; i++) {
        units[0].value[i] -= *numbers++;
    }
    for (int depth = 0; depth < MPC_TERMINAL_DEPTH; depth++) {
        const mpc_layer_t *layer = &mpc_terminal_layers[depth];
        const units_t *in = &units[depth & 1];
        units_t *out = &units[(depth + 1) & 1];
        mpc_layer_evaluate(layer, numbers, in->value, inputs, out->value);
        MPC_AT_MOST(MPC_TERMINAL_WIDTH)
        for (int row = 0; differentiate && row < layer->outputs; row++) {
            mpc_real_t sum[MPC_NX] = {0};
            MPC_AT_MOST(MPC_TERMINAL_WIDTH)
            for (int j = 0; j < inputs; j++) {
                MPC_UNROLL_INNER
                for (int i = 0; i < MPC_NX; i++) {
                    sum[i] += numbers[(int32_t)row * inputs + j] * in->tangent[j][i];
                }
            }
            const mpc_real_t slope = slope_at(layer->activation, out->value[row]);
            MPC_UNROLL_INNER
            for (int i = 0; i < MPC_NX; i++) {
                out->tangent[row][i] = slope * sum[i];
            }
        }
        numbers += (int32_t)(inputs + 1) * layer->outputs;
        inputs = layer->outputs;
    }
    return &units[MPC_TERMINAL_DEPTH & 1];
}

mpc_real_t mpc_terminal_value(const mpc_real_t *numbers, const mpc_real_t *x, const mpc_real_t *s)
{
    units_t units[2];
    const units_t *residuals = evaluate(numbers, x, s, 0, units);
    mpc_real_t sum = 0;
    MPC_AT_MOST(MPC_TERMINAL_WIDTH)
    for (int row = 0; row < mpc_terminal_layers[MPC_TERMINAL_DEPTH - 1].outputs; row++) {
        sum += residuals->value[row] * residuals->value[row];
    }
    return sum;
}

void mpc_add_terminal_derivatives(const mpc_real_t *numbers, const mpc_real_t *x,
                                  const mpc_real_t *s, mpc_real_t *gradient, mpc_real_t *hessian)
{
    units_t units[2];
    const units_t *residuals = evaluate(numbers, x, s, 1, units);
    MPC_AT_MOST(MPC_TERMINAL_WIDTH)
    for (int row = 0; row < mpc_terminal_layers[MPC_TERMINAL_DEPTH - 1].outputs; row++) {
        MPC_UNROLL
        for (int i = 0; i < MPC_NX; i++) {
            const mpc_real_t twice = 2 * residuals->tangent[row][i];
            gradient[i] += twice * residuals->value[row];
            MPC_AT_MOST(MPC_NX)
            MPC_UNROLL
            for (int j = 0; j <= i; j++) {
                hessian[i * MPC_NX + j] += twice * residuals->tangent[row][j];
            }
        }
    }
}

#endif
