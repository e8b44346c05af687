"""Every accepted way to write a network in ONNX, each with the same function in torch."""

import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import onnxruntime
import torch
from onnx import TensorProto, helper, numpy_helper


@dataclass(frozen=True)
class Form:
    """`reference` maps one float32 tensor of features to the outputs."""

    data: bytes
    reference: Callable

    def torch_values(self, samples):
        with torch.no_grad():
            rows = [self.reference(torch.tensor(row, dtype=torch.float32)) for row in samples]
        return np.array([row.numpy().ravel() for row in rows])


def runtime_values(data, samples):
    """What onnxruntime gives for each row of `samples`."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(data, options)
    (entry,) = session.get_inputs()
    shape = [size if isinstance(size, int) else 1 for size in entry.shape]
    feeds = ({entry.name: np.broadcast_to(row, shape).astype(np.float32)} for row in samples)
    rows = int(np.prod(shape[:-1]))
    return np.array([session.run(None, feed)[0].reshape(rows, -1)[0] for feed in feeds])


def network_values(network, samples):
    """The definition of `Network`, in NumPy."""
    functions = {
        "identity": lambda v: v,
        "tanh": np.tanh,
        "relu": lambda v: np.maximum(v, 0),
        "sigmoid": lambda v: 1 / (1 + np.exp(-v)),
    }
    values = np.asarray(samples) - network.shift
    for layer in network.layers:
        values = functions[layer.activation](values @ layer.weight.T + layer.bias)
    return values


X = object()
"""Among a step's operands, the result of the step before."""


def chain(shape, *steps, opset=13):
    """A model of steps (operator, *operands), where a dict among the operands gives attributes."""
    nodes, tensors, current = [], [], "x"
    for index, (operator, *operands) in enumerate(steps):
        attributes = operands.pop() if isinstance(operands[-1], dict) else {}
        names = [current if o is X else f"c{index}_{i}" for i, o in enumerate(operands)]
        for name, operand in zip(names, operands, strict=True):
            if operand is not X:
                tensors.append(numpy_helper.from_array(np.asarray(operand), name))
        current = f"n{index}"
        nodes.append(helper.make_node(operator, names, [current], **attributes))
    inputs = [helper.make_tensor_value_info("x", TensorProto.FLOAT, shape)]
    outputs = [helper.make_tensor_value_info(current, TensorProto.FLOAT, None)]
    graph = helper.make_graph(nodes, "chain", inputs, outputs, tensors)
    return helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", opset)])


def _with_constant_nodes(model):
    nodes = [helper.make_node("Constant", [], [t.name], value=t) for t in model.graph.initializer]
    nodes += list(model.graph.node)
    graph = helper.make_graph(nodes, "chain", model.graph.input, model.graph.output)
    return helper.make_model(graph, ir_version=8, opset_imports=model.opset_import)


def _written_forms(n):
    torch.manual_seed(n)
    w, b, v, c = torch.randn(5, n) / n**0.5, torch.randn(5), torch.randn(1, 5), torch.randn(1)
    m, s, k = torch.randn(n), torch.rand(n) + 0.5, torch.tensor(1.7)
    row, hidden = ["batch", n], ("Gemm", X, w, b, {"transB": 1})
    tail = (("Tanh", X), ("Gemm", X, v, c, {"transB": 1}))

    def rest(h):
        return v @ torch.tanh(h) + c

    def net(x):
        return rest(w @ x + b)

    def first(*steps):
        return chain(row, *steps, *tail)

    def around(before=(), after=(), **options):
        return chain(row, *before, hidden, *tail, *after, **options)

    def shape(*sizes):
        return np.array(sizes, np.int64)

    factors = {"alpha": 0.5, "beta": -2.0, "transB": 1}
    column = ("Reshape", X, shape(n, 1))
    return {
        "gemm_transposed": (around(), net),
        "gemm_plain": (first(("Gemm", X, w.T, b)), net),
        "gemm_factors": (first(("Gemm", X, w, b, factors)), lambda x: rest(w @ x / 2 - 2 * b)),
        "gemm_no_bias": (first(("Gemm", X, w.T)), lambda x: rest(w @ x)),
        "gemm_row_bias": (first(("Gemm", X, w.T, b[None])), net),
        "gemm_scalar_bias": (first(("Gemm", X, w.T, k)), lambda x: rest(w @ x + k)),
        "gemm_single_bias": (first(("Gemm", X, w.T, c)), lambda x: rest(w @ x + c)),
        "gemm_trans_a": (first(column, ("Gemm", X, w.T, b, {"transA": 1})), net),
        "gemm_weights_first": (
            first(("Gemm", w, X, b[:, None], {"transB": 1}), ("Transpose", X)),
            net,
        ),
        "matmul_add": (first(("MatMul", X, w.T), ("Add", X, b)), net),
        "matmul_bias_first": (first(("MatMul", X, w.T), ("Add", b, X)), net),
        "matmul_vectors": (
            chain([n], ("MatMul", w, X), ("Add", X, b), ("Tanh", X), ("MatMul", X, v[0])),
            lambda x: net(x) - c,
        ),
        "standardised": (around([("Sub", X, m), ("Div", X, s)]), lambda x: net((x - m) / s)),
        "scaled_then_shifted": (around([("Mul", s, X), ("Add", m, X)]), lambda x: net(s * x + m)),
        "subtracted_from": (around([("Sub", m, X), ("Neg", X)]), lambda x: net(x - m)),
        "masked": (
            around([("Mul", X, s * (m > 0)), ("Add", X, m)]),
            lambda x: net(x * s * (m > 0) + m),
        ),
        "scaled_hidden": (
            first(hidden, ("Mul", X, b), ("Sub", k, X)),
            lambda x: rest(k - (w @ x + b) * b),
        ),
        "scaled_between_layers": (
            chain(row, hidden, ("Relu", X), ("Div", X, k), ("Sub", X, b), tail[1]),
            lambda x: v @ (torch.relu(w @ x + b) / k - b) + c,
        ),
        "scaled_output": (
            around(after=[("Sigmoid", X), ("Mul", X, k), ("Add", X, c)]),
            lambda x: torch.sigmoid(net(x)) * k + c,
        ),
        "activations_in_a_row": (
            around([("Tanh", X)], [("Tanh", X), ("Sigmoid", X)]),
            lambda x: torch.sigmoid(torch.tanh(net(torch.tanh(x)))),
        ),
        "two_linear_layers": (chain(row, hidden, tail[1]), lambda x: v @ (w @ x + b) + c),
        "no_ops": (
            around(
                [("Identity", X), ("Unsqueeze", X, shape(1)), ("Flatten", X)],
                [("Reshape", X, shape(0, -1)), ("Squeeze", X, shape(1))],
            ),
            net,
        ),
        "axes_as_attributes": (around(after=[("Squeeze", X, {"axes": [1]})], opset=11), net),
        "constant_nodes": (_with_constant_nodes(around([("Sub", X, m)])), lambda x: net(x - m)),
    }


class _Policy(torch.nn.Module):
    def __init__(self, n, bias):
        super().__init__()
        self.register_buffer("mean", torch.randn(n))
        self.register_buffer("std", torch.rand(n) + 0.5)
        self.layers = torch.nn.Sequential(
            torch.nn.Linear(n, 7, bias=bias),
            torch.nn.Tanh(),
            torch.nn.Linear(7, 3),
            torch.nn.ReLU(),
            torch.nn.Linear(3, 1),
            torch.nn.Sigmoid(),
        )

    def forward(self, x):
        return 1 + 39 * self.layers((x - self.mean) / self.std).squeeze(-1)


def _torch_form(n, shape, bias=True, **options):
    policy, file = _Policy(n, bias).eval(), io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        torch.onnx.export(policy, torch.zeros(shape), file, dynamo=False, **options)
    return Form(file.getvalue(), policy)


@cache
def onnx_forms(n=6):
    """Name -> `Form`, each with `n` inputs, one output and random weights and biases."""
    written = _written_forms(n).items()
    return {
        **{name: Form(model.SerializeToString(), same) for name, (model, same) in written},
        "torch_row": _torch_form(n, (1, n)),
        "torch_vector": _torch_form(n, (n,)),
        "torch_fixed_batch": _torch_form(n, (4, n)),
        "torch_unfolded": _torch_form(n, (1, n), bias=False, do_constant_folding=False),
        "torch_any_batch": _torch_form(n, (1, n), input_names=["x"], dynamic_axes={"x": {0: "b"}}),
    }
