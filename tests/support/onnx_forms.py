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
        "leaky": lambda v, slopes: np.where(v < 0, slopes * v, v),
        "clip": np.clip,
    }
    values = np.asarray(samples) - network.shift
    for layer in network.layers:
        values = functions[layer.activation](values @ layer.weight.T + layer.bias, *layer.knots)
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
        if operator in ("Scaler", "LinearRegressor"):
            attributes = attributes | {"domain": "ai.onnx.ml"}
        nodes.append(helper.make_node(operator, names, [current], **attributes))
    inputs = [helper.make_tensor_value_info("x", TensorProto.FLOAT, shape)]
    outputs = [helper.make_tensor_value_info(current, TensorProto.FLOAT, None)]
    graph = helper.make_graph(nodes, "chain", inputs, outputs, tensors)
    opsets = [helper.make_opsetid("ai.onnx.ml", 1), helper.make_opsetid("", opset)]
    return helper.make_model(graph, ir_version=8, opset_imports=opsets)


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
    scaler = ("Scaler", X, {"offset": m.tolist(), "scale": s.tolist()})
    to_float = ("Cast", X, {"to": TensorProto.FLOAT})
    leaky = torch.nn.functional.leaky_relu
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
        "sklearn_mlp": (
            chain(
                row,
                *(scaler, to_float, ("MatMul", X, w.T), ("Add", X, b[None]), ("Tanh", X)),
                *(("MatMul", X, v.T), ("Add", X, c[None]), ("Reshape", X, shape(-1, 1))),
            ),
            lambda x: net((x - m) * s),
        ),
        "sklearn_linear": (
            chain(
                row,
                scaler,
                ("LinearRegressor", X, {"coefficients": w[0].tolist(), "intercepts": c.tolist()}),
            ),
            lambda x: w[0] @ ((x - m) * s) + c,
        ),
        "leaky_by_default": (
            first(hidden, ("LeakyRelu", X)),
            lambda x: rest(leaky(w @ x + b, 0.01)),
        ),
        "clip_as_attributes": (
            around([("Clip", X, {"min": -0.5})], opset=9),
            lambda x: net(x.clamp(min=-0.5)),
        ),
        "clip_far_away": (
            around([("Clip", X, np.float32(-1e9), np.float32(np.inf))]),
            net,
        ),
        "clips_in_a_row": (
            around([("Relu", X), ("Min", s, X), ("Max", X, m), ("Neg", X), ("Max", X, -s)]),
            lambda x: net((-x.relu().minimum(s).maximum(m)).maximum(-s)),
        ),
        "sliced_whole": (
            around([("Dropout", X)], [("Slice", X, shape(0), shape(2**63 - 1), shape(1))]),
            net,
        ),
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


class _Trimmed(torch.nn.Module):
    def __init__(self, n):
        super().__init__()
        self.register_buffer("ends", torch.rand(n) + 0.5)
        self.layers = torch.nn.Sequential(
            *(torch.nn.BatchNorm1d(n), torch.nn.Linear(n, 7), torch.nn.BatchNorm1d(7)),
            *(torch.nn.LeakyReLU(0.2), torch.nn.Dropout(), torch.nn.Linear(7, 5)),
            *(torch.nn.PReLU(5), torch.nn.Linear(5, 1)),
        )
        for parameter in self.parameters():
            torch.nn.init.normal_(parameter, std=0.7)
        self.layers(3 * torch.randn(9, n) + 1)  # gives the batch norms a mean and a variance

    def forward(self, x):
        x = x.float().view(x.size(0), -1).clamp(-1, 2).clamp(-self.ends, self.ends)
        return self.layers(x)[:, 0]


class _ActorCritic(torch.nn.Module):
    """As Stable-Baselines3's policies: the mode of a distribution, its value and its likelihood."""

    def __init__(self, n):
        super().__init__()
        self.mean, self.value, self.log_std = (_Policy(n, True) for _ in range(3))

    def forward(self, x):
        x = x.float().flatten(1)
        normal = torch.distributions.Normal(self.mean(x), self.log_std(x).clamp(-20, 2).exp())
        return normal.mean.reshape(-1, 1), self.value(x), normal.log_prob(normal.mean)


def _exported(policy, shape, **options):
    file = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        torch.onnx.export(policy, torch.zeros(shape), file, dynamo=False, **options)
    return file.getvalue()


def _torch_form(n, shape, bias=True, **options):
    policy = _Policy(n, bias).eval()
    return Form(_exported(policy, shape, **options), policy)


def _batched_form(policy, n):
    data = _exported(policy.eval(), (1, n), input_names=["x"], dynamic_axes={"x": {0: "b"}})
    return Form(data, lambda x: policy(x[None])[0])


@cache
def onnx_forms(n=6):
    """Name -> `Form`, each with `n` inputs, one output and random weights and biases."""
    written = _written_forms(n).items()
    return {
        **{name: Form(model.SerializeToString(), same) for name, (model, same) in written},
        "torch_trimmed": _batched_form(_Trimmed(n), n),
        "torch_actor_critic": _batched_form(_ActorCritic(n), n),
        "torch_row": _torch_form(n, (1, n)),
        "torch_vector": _torch_form(n, (n,)),
        "torch_fixed_batch": _torch_form(n, (4, n)),
        "torch_unfolded": _torch_form(n, (1, n), bias=False, do_constant_folding=False),
        "torch_any_batch": _torch_form(n, (1, n), input_names=["x"], dynamic_axes={"x": {0: "b"}}),
    }
