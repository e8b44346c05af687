"""A network as an ONNX file that any runtime can evaluate."""

import json
from collections.abc import Sequence

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from metampc.arrays import Floats
from metampc.bundle.network import Network
from metampc.errors import MetampcError

FEATURES_KEY = "features"
"""The metadata entry that lists the inputs' names, as a JSON array."""

# Fixed and old: the bytes do not depend on the onnx package's version, and old runtimes read them.
_IR_VERSION = 7
_OPSET = 13
_KNOTTED = {"leaky": ("PRelu",), "clip": ("Max", "Min")}
"""The operator that takes each of a layer's knots."""


def network_to_onnx(network: Network, features: Sequence[str]) -> bytes:
    """The graph from `features` (batch, inputs) to `output` (batch, outputs), in float32."""
    if len(features) != network.inputs:
        raise MetampcError(f"a network of {network.inputs} inputs got {len(features)} features")
    tensors = [_tensor("shift", network.shift)]
    nodes = [helper.make_node("Sub", ["features", "shift"], ["shifted"])]
    for index, layer in enumerate(network.layers):
        weight, bias, linear = f"weight{index}", f"bias{index}", f"linear{index}"
        tensors += [_tensor(weight, layer.weight), _tensor(bias, layer.bias)]
        nodes.append(
            helper.make_node("Gemm", [nodes[-1].output[0], weight, bias], [linear], transB=1)
        )
        for operator, knots in zip(_KNOTTED.get(layer.activation, ()), layer.knots, strict=True):
            result = f"{operator.lower()}{index}"
            tensors.append(_tensor(f"{result}_knots", knots))
            nodes.append(
                helper.make_node(operator, [nodes[-1].output[0], tensors[-1].name], [result])
            )
        if layer.activation != "identity" and not layer.knots:
            nodes.append(helper.make_node(layer.activation.title(), [linear], [f"layer{index}"]))
    nodes[-1].output[0] = "output"
    graph = helper.make_graph(
        nodes,
        "network",
        [helper.make_tensor_value_info("features", TensorProto.FLOAT, ["batch", network.inputs])],
        [helper.make_tensor_value_info("output", TensorProto.FLOAT, ["batch", network.outputs])],
        tensors,
    )
    model = helper.make_model(
        graph,
        ir_version=_IR_VERSION,
        opset_imports=[helper.make_opsetid("", _OPSET)],
        producer_name="metampc",
    )
    helper.set_model_props(model, {FEATURES_KEY: json.dumps(list(features))})
    return bytes(model.SerializeToString(deterministic=True))


def _tensor(name: str, values: Floats) -> TensorProto:
    if not np.all(np.abs(values) <= np.finfo(np.float32).max):
        raise MetampcError(f"the network's {name} is not finite in float32")
    # Adding zero turns -0 into 0, so that reading and writing again gives the same bytes.
    return numpy_helper.from_array(np.asarray(values, np.float32) + np.float32(0), name)
