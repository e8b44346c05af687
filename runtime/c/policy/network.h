/* Feed-forward networks. */
#ifndef MPC_NETWORK_H
#define MPC_NETWORK_H

#include "mpc_config.h"

typedef enum { MPC_IDENTITY, MPC_TANH, MPC_RELU, MPC_SIGMOID } mpc_activation_t;

typedef struct {
    int outputs;
    mpc_activation_t activation;
} mpc_layer_t;

typedef struct {
    int depth;
    const mpc_layer_t *layers;
    /* The shift that is taken off the inputs, then each layer's weights row by row and its bias. */
    const mpc_real_t *numbers;
} mpc_network_t;

/* `numbers` is the layer's weights and bias. */
void mpc_layer_evaluate(const mpc_layer_t *layer, const mpc_real_t *numbers, const mpc_real_t *in,
                        int inputs, mpc_real_t *out);

/* A policy network's one output; `features` holds MPC_NF values. */
mpc_real_t mpc_network_evaluate(const mpc_network_t *network, const mpc_real_t *features);

#endif
