/* Feed-forward networks. */
#ifndef MPC_NETWORK_H
#define MPC_NETWORK_H

#include "mpc_config.h"

typedef enum {
    MPC_IDENTITY,
    MPC_TANH,
    MPC_RELU,
    MPC_SIGMOID,
    MPC_LEAKY, /* its knots are each output's slope below 0 */
    MPC_CLIP   /* its knots are the outputs' lower ends, then their upper ends */
} mpc_activation_t;

typedef struct {
    int outputs;
    mpc_activation_t activation;
} mpc_layer_t;

typedef struct {
    int depth;
    const mpc_layer_t *layers;
    /* The shift that is taken off the inputs, then each layer's weights row by row, its bias and
     * its knots. */
    const mpc_real_t *numbers;
} mpc_network_t;

/* How many numbers a layer has. */
static inline int32_t mpc_layer_size(const mpc_layer_t *layer, int inputs)
{
    const int knots = layer->activation == MPC_CLIP ? 2 : layer->activation == MPC_LEAKY;
    return (int32_t)(inputs + 1 + knots) * layer->outputs;
}

/* `numbers` is the layer's own. */
void mpc_layer_evaluate(const mpc_layer_t *layer, const mpc_real_t *numbers, const mpc_real_t *in,
                        int inputs, mpc_real_t *out);

/* A policy network's one output; `features` holds MPC_NF values. */
mpc_real_t mpc_network_evaluate(const mpc_network_t *network, const mpc_real_t *features);

#endif
