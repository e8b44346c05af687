#include "network.h"

#include "budget.h"
#include "tables.h"

#define MAX_DEPTH 8

/* The terminal network's layers are evaluated here too. */
#if MPC_TERMINAL_DEPTH > 0 && MPC_TERMINAL_WIDTH > MPC_NETWORK_WIDTH
#define MAX_WIDTH MPC_TERMINAL_WIDTH
#else
#define MAX_WIDTH MPC_NETWORK_WIDTH
#endif

/* Four rows at once, so that each input is loaded once for four products. */
static void multiply(const mpc_real_t *weights, const mpc_real_t *in, int inputs, mpc_real_t *out,
                     int outputs)
{
    const mpc_real_t *bias = weights + (int32_t)inputs * outputs;
    int row = 0;
    MPC_AT_MOST(MAX_WIDTH / 4)
    for (; row + 4 <= outputs; row += 4) {
        const mpc_real_t *first = weights + (int32_t)row * inputs;
        mpc_real_t sum[4] = {bias[row], bias[row + 1], bias[row + 2], bias[row + 3]};
        MPC_AT_MOST(MAX_WIDTH)
        for (int j = 0; j < inputs; j++) {
            MPC_UNROLL_INNER
            for (int i = 0; i < 4; i++) {
                sum[i] += first[i * inputs + j] * in[j];
            }
        }
        MPC_UNROLL_INNER
        for (int i = 0; i < 4; i++) {
            out[row + i] = sum[i];
        }
    }
    MPC_AT_MOST(3)
    for (; row < outputs; row++) {
        mpc_real_t sum = bias[row];
        MPC_AT_MOST(MAX_WIDTH)
        for (int j = 0; j < inputs; j++) {
            sum += weights[(int32_t)row * inputs + j] * in[j];
        }
        out[row] = sum;
    }
}

static mpc_real_t activate(mpc_activation_t activation, mpc_real_t value)
{
    switch (activation) {
    case MPC_TANH:
        return mpc_tanh(value);
    case MPC_RELU:
        return mpc_max(value, 0);
    case MPC_SIGMOID:
        return MPC_REAL(0.5) + MPC_REAL(0.5) * mpc_tanh(MPC_REAL(0.5) * value);
    default:
        return value;
    }
}

void mpc_layer_evaluate(const mpc_layer_t *layer, const mpc_real_t *numbers, const mpc_real_t *in,
                        int inputs, mpc_real_t *out)
{
    multiply(numbers, in, inputs, out, layer->outputs);
    MPC_AT_MOST(MAX_WIDTH)
    for (int i = 0; i < layer->outputs; i++) {
        out[i] = activate(layer->activation, out[i]);
#if !MPC_PLAIN_NETWORKS
        const mpc_real_t *knots = numbers + (int32_t)(inputs + 1) * layer->outputs;
        if (layer->activation == MPC_LEAKY && out[i] < 0) {
            out[i] *= knots[i];
        } else if (layer->activation == MPC_CLIP) {
            out[i] = mpc_clip(out[i], knots[i], knots[layer->outputs + i]);
        }
#endif
    }
}

mpc_real_t mpc_network_evaluate(const mpc_network_t *network, const mpc_real_t *features)
{
    mpc_real_t values[2][MPC_NETWORK_WIDTH];
    const mpc_real_t *numbers = network->numbers;
    int inputs = MPC_NF;
    for (int i = 0; i < MPC_NF; i++) {
        values[0][i] = features[i] - numbers[i];
    }
    numbers += inputs;
    MPC_AT_MOST(MAX_DEPTH)
    for (int depth = 0; depth < network->depth; depth++) {
        const mpc_layer_t *layer = &network->layers[depth];
        mpc_layer_evaluate(layer, numbers, values[depth & 1], inputs, values[(depth + 1) & 1]);
#if MPC_PLAIN_NETWORKS
        numbers += (int32_t)(inputs + 1) * layer->outputs;
#else
        numbers += mpc_layer_size(layer, inputs);
#endif
        inputs = layer->outputs;
    }
    return values[network->depth & 1][0];
}
