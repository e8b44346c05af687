"""Cutting an ONNX graph down to the nodes that lead from its input to its first output."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

from metampc.errors import InputError

_MAX_INPUT_SIZE = 2**20
_DRAWS = ("Random", "Bernoulli", "Multinomial")
_STANDARD_DOMAINS = ("", "ai.onnx", "ai.onnx.ml")


@dataclass(frozen=True)
class Trunk:
    """`nodes` depend on the input's values. `constants` holds all their other operands."""

    input: str
    shape: tuple[int, ...]
    """Of the input, with a batch of one where that is free."""
    output: str
    nodes: tuple[onnx.NodeProto, ...]
    constants: dict[str, Any]


def operator_of(node: onnx.NodeProto) -> str:
    return str(
        node.op_type if node.domain in _STANDARD_DOMAINS else f"{node.domain}.{node.op_type}"
    )


def find_trunk(model: onnx.ModelProto, operators: Collection[str]) -> Trunk:
    """Refuses a node of the trunk that is not among `operators`."""
    graph = model.graph
    _check_inside(graph)
    constants = {tensor.name: numpy_helper.to_array(tensor) for tensor in graph.initializer}
    inputs = [entry for entry in graph.input if entry.name not in constants]
    if len(inputs) != 1:
        raise InputError(f"it must have one input tensor, not {len(inputs)}")
    shape, output = _shape(inputs[0]), graph.output[0].name
    needed = _leading_to([output], graph.node)
    if any(node.op_type.startswith(_DRAWS) for node in needed):
        raise InputError("it draws random numbers. Export the policy with deterministic=True")
    variables, varying = {inputs[0].name}, []
    for node in needed:
        if variables.intersection(_read_by(node)):
            variables.update(name for name in node.output if name)
            varying.append(node)
    nodes = _leading_to([output], varying)
    unfoldable = (n for n in needed if "." in operator_of(n) or _has_subgraph(n))
    unknown = {*map(operator_of, nodes)}.difference(operators) | {*map(operator_of, unfoldable)}
    if unknown:
        raise InputError(
            f"unsupported operator {', '.join(sorted(unknown))}. Supported: {', '.join(operators)}"
        )
    wanted = {name for node in nodes for name in _read_by(node)} - variables - constants.keys()
    if wanted:
        constants |= _evaluated(model, sorted(wanted), inputs[0], shape)
    return Trunk(inputs[0].name, shape, output, tuple(nodes), constants)


def _check_inside(graph: onnx.GraphProto) -> None:
    in_nodes = (entry.t for node in graph.node for entry in node.attribute)
    for tensor in (*graph.initializer, *in_nodes):
        if tensor.data_location == onnx.TensorProto.EXTERNAL:
            raise InputError(
                f"'{tensor.name}' is external data. Save the weights inside the file "
                "(torch.onnx.export: external_data=False)"
            )


def _shape(entry: onnx.ValueInfoProto) -> tuple[int, ...]:
    tensor = entry.type.tensor_type
    if not helper.tensor_dtype_to_np_dtype(tensor.elem_type).name.startswith("float"):
        raise InputError("its input must be a floating-point tensor")
    *batch, width = [dim.dim_value for dim in tensor.shape.dim] or [0]
    shape = (*(max(size, 1) for size in batch), width)
    if not 0 < math.prod(shape) <= _MAX_INPUT_SIZE:
        raise InputError("its input must have the shape (batch, features), with fixed features")
    return shape


def _read_by(node: onnx.NodeProto) -> list[str]:
    """The operands whose values matter, and not just their shape or type."""
    count = {"Shape": 0, "Size": 0, "CastLike": 1}.get(node.op_type)
    return [name for name in node.input[:count] if name]


def _has_subgraph(node: onnx.NodeProto) -> bool:
    return any(entry.HasField("g") or entry.graphs for entry in node.attribute)


def _leading_to(results: Iterable[str], nodes: Sequence[onnx.NodeProto]) -> list[onnx.NodeProto]:
    names, found = set(results), []
    for node in reversed(nodes):
        if names.intersection(node.output):
            names.update(name for name in node.input if name)
            found.append(node)
    return found[::-1]


def _evaluated(
    model: onnx.ModelProto, names: list[str], entry: onnx.ValueInfoProto, shape: tuple[int, ...]
) -> dict[str, Any]:
    """Tensors that are the same for any input, such as the shape for a `view`."""
    from onnx.reference import ReferenceEvaluator  # slow to load, and a bundle never needs it

    outputs = [helper.make_empty_tensor_value_info(name) for name in names]
    nodes = _leading_to(names, model.graph.node)
    graph = helper.make_graph(nodes, "constants", [entry], outputs, model.graph.initializer)
    part = helper.make_model(graph, opset_imports=model.opset_import)
    zeros = np.zeros(shape, helper.tensor_dtype_to_np_dtype(entry.type.tensor_type.elem_type))
    try:
        values = ReferenceEvaluator(part).run(None, {entry.name: zeros})
    except Exception as error:  # The evaluator has no error of its own for a faulty graph.
        reason = str(error).partition("\n")[0][:200]
        raise InputError(f"the graph is damaged: {reason}") from error
    return dict(zip(names, values, strict=True))
