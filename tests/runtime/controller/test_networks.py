"""Each accepted form of ONNX network gives the same in torch, onnxruntime and C."""

import numpy as np
import pytest
from builds import compile_program, run_program, spec_of
from onnx_forms import onnx_forms, runtime_values

from metampc.bundle.network import ACTIVATIONS
from metampc.bundle.onnx_import import read_network
from metampc.bundle.tuning import classical_tuning
from metampc.codegen.sources import controller_sources
from metampc.export import choose_build
from metampc.spec.features import policy_features

MAIN = """#include <stdio.h>
#include "network.h"
#include "tables.h"
static mpc_real_t next(void) { double v = 0; return scanf("%lf", &v) == 1 ? (mpc_real_t)v : 0; }
int main(void) {
    static mpc_real_t numbers[100000], features[MPC_NF];
    mpc_layer_t layers[8];
    const mpc_network_t network = {(int)next(), layers, numbers};
    for (int i = 0; i < network.depth; i++) {
        layers[i].outputs = (int)next();
        layers[i].activation = (mpc_activation_t)next();
    }
    for (int i = 0, count = (int)next(); i < count; i++) numbers[i] = next();
    for (int sample = 0; sample < 20; sample++) {
        for (int i = 0; i < MPC_NF; i++) features[i] = next();
        printf("%.9g ", mpc_network_evaluate(&network, features));
    }
}"""


def test_c_agrees_with_torch_and_onnxruntime(tmp_path):
    spec = spec_of("pendulum")
    names = policy_features(spec)
    build = choose_build(spec, "riccati", training=True)
    sources = controller_sources(spec, classical_tuning(spec), build)
    needed = {p: text for p, text in sources.items() if p.endswith((".h", "network.c"))}
    program = compile_program(tmp_path, spec.name, needed, MAIN)
    samples = np.random.default_rng(0).normal(size=(20, len(names)))
    for label, form in onnx_forms(len(names)).items():
        network = read_network(form.data, names)
        shape = [(len(one.bias), ACTIVATIONS.index(one.activation)) for one in network.layers]
        numbers = [len(shape), *np.ravel(shape), len(network.flat()), *network.flat()]
        found = run_program(program, numbers=[*numbers, *samples.ravel()])
        for expected in (form.torch_values(samples), runtime_values(form.data, samples)):
            assert found == pytest.approx(expected[:, 0], rel=1e-4, abs=1e-4), label
