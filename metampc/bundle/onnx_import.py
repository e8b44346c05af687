"""Reading an ONNX file that is one feed-forward chain."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from google.protobuf.message import DecodeError
from onnx import helper, numpy_helper

from metampc.arrays import Floats
from metampc.bundle.network import Activation, Network
from metampc.bundle.onnx_chain import Chain
from metampc.bundle.onnx_export import FEATURES_KEY
from metampc.errors import InputError
from metampc.files.folders import PathLike

_ACTIVATIONS: dict[str, Activation] = {"Tanh": "tanh", "Relu": "relu", "Sigmoid": "sigmoid"}
_ARITHMETIC = {"Add": np.add, "Sub": np.subtract, "Mul": np.multiply, "Div": np.divide}
_LAYOUT = ("Identity", "Flatten", "Reshape", "Squeeze", "Unsqueeze", "Transpose")
OPERATORS = ("Gemm", "MatMul", *_ARITHMETIC, "Neg", *_ACTIVATIONS, "Constant", *_LAYOUT)

_OLDEST_OPSET = 7
"""Earlier operator sets broadcast by other rules."""
_MAX_INPUT_SIZE = 2**20


def read_network(
    source: PathLike | bytes,
    features: Sequence[str] | None = None,
    outputs: int | None = None,
    label: str | None = None,
) -> Network:
    """The network in a file or in its bytes, which messages call `label`.

    Where `features` or `outputs` is given, the network must have those inputs or that many outputs.
    """
    label = label or ("the ONNX model" if isinstance(source, bytes) else str(source))
    try:
        model = _parse(source if isinstance(source, bytes) else Path(source).read_bytes())
        with np.errstate(all="ignore"):
            network = _Reader(model.graph).network()
        if features is not None:
            _check_features(model, network, features)
        if outputs is not None and network.outputs != outputs:
            raise InputError(f"it has {network.outputs} outputs, but must have {outputs}")
    except OSError as error:
        raise InputError(f"cannot read {label}: {error.strerror}") from error
    except InputError as error:
        raise InputError(f"{label}: {error}") from error
    except (ValueError, TypeError, LookupError, OverflowError) as error:  # from NumPy or onnx
        raise InputError(f"{label}: the graph is damaged: {error}") from error
    return network


def _parse(data: bytes) -> onnx.ModelProto:
    try:
        model = onnx.load_model_from_string(data)
    except DecodeError as error:
        raise InputError("it is truncated, or not an ONNX file") from error
    opsets = [entry.version for entry in model.opset_import if entry.domain in ("", "ai.onnx")]
    if not model.graph.output or not opsets:
        raise InputError("it is truncated, or not an ONNX file")
    if model.ir_version > onnx.IR_VERSION or opsets[0] > onnx.defs.onnx_opset_version():
        raise InputError("it has a newer ONNX format than the onnx package reads; upgrade that")
    if opsets[0] < _OLDEST_OPSET:
        raise InputError(f"operator set {opsets[0]} is too old; export with 13 or later")
    names = (
        node.op_type if node.domain in ("", "ai.onnx") else f"{node.domain}.{node.op_type}"
        for node in model.graph.node
    )
    if unknown := sorted(set(names) - set(OPERATORS)):
        raise InputError(
            f"unsupported operator {', '.join(unknown)}. Supported: {', '.join(OPERATORS)}"
        )
    return model


def _check_features(model: onnx.ModelProto, network: Network, features: Sequence[str]) -> None:
    needed = f"this problem gives {len(features)}: {', '.join(features)}"
    if network.inputs != len(features):
        raise InputError(f"it takes {network.inputs} inputs, but {needed}")
    for entry in model.metadata_props:
        if entry.key == FEATURES_KEY and json.loads(entry.value) != list(features):
            raise InputError(f"it was made for the inputs {entry.value}, but {needed}")


def _constant(value: Any, name: str) -> Floats:
    if isinstance(value, onnx.TensorProto):
        if value.data_location == onnx.TensorProto.EXTERNAL:
            raise InputError(
                f"'{name}' is external data. Save the weights inside the file "
                "(torch.onnx.export: external_data=False)"
            )
        value = numpy_helper.to_array(value)
    array = np.asarray(value, np.float64)
    if not np.all(np.isfinite(array)):
        raise InputError(f"'{name}' holds values that are not finite")
    return array


def _rearranged(operator: str, array: Floats, operand: Floats | None, options: Any) -> Floats:
    """The result of one of the `_LAYOUT` operators."""
    listed = options.get("axes") if operand is None else operand.ravel()
    numbers = None if listed is None else tuple(int(number) for number in listed)
    match operator:
        case "Flatten":
            return array.reshape(math.prod(array.shape[: options.get("axis", 1)]), -1)
        case "Reshape":
            return array.reshape([size or array.shape[i] for i, size in enumerate(numbers or ())])
        case "Squeeze":
            return array.squeeze(numbers)
        case "Unsqueeze":
            return np.expand_dims(array, numbers or ())
        case "Transpose":
            return array.transpose(options.get("perm"))
    return array


class _Reader:
    """Follows the one tensor that depends on the input from node to node.

    `_layout` has that tensor's shape, and holds at each place the index of the chain's value there.
    So reshaping and broadcasting are checked by doing them.
    """

    def __init__(self, graph: onnx.GraphProto) -> None:
        self._graph = graph
        self._constants = {t.name: _constant(t, t.name) for t in graph.initializer}
        inputs = [entry for entry in graph.input if entry.name not in self._constants]
        if len(inputs) != 1 or len(graph.output) != 1:
            found = f"{len(inputs)} and {len(graph.output)}"
            raise InputError(f"it must have one input tensor and one output tensor, not {found}")
        tensor = inputs[0].type.tensor_type
        if not helper.tensor_dtype_to_np_dtype(tensor.elem_type).name.startswith("float"):
            raise InputError("its input must be a floating-point tensor")
        *batch, width = [dim.dim_value for dim in tensor.shape.dim] or [0]
        batch = [max(size, 1) for size in batch]
        if not 0 < width * math.prod(batch) <= _MAX_INPUT_SIZE:
            raise InputError("its input must have the shape (batch, features), with fixed features")
        self._current = inputs[0].name
        self._chain = Chain(width)
        self._rows = math.prod(batch)
        self._layout = self._in_rows(batch)

    def network(self) -> Network:
        for node in self._graph.node:
            try:
                self._read(node)
            except InputError as error:
                raise InputError(
                    f"{node.op_type} '{node.name or node.output[0]}': {error}"
                ) from error
        if self._graph.output[0].name != self._current:
            raise InputError("its output is not the end of the chain from its input")
        return self._chain.finish()

    def _in_rows(self, batch: Sequence[int]) -> Floats:
        return np.zeros((*batch, 1)) + np.arange(self._chain.width)

    def _read(self, node: onnx.NodeProto) -> None:
        operator, result = node.op_type, node.output[0]
        options = {entry.name: helper.get_attribute_value(entry) for entry in node.attribute}
        names = [name for name in node.input if name]
        variables = [name for name in names if name not in self._constants]
        if not variables:
            self._constants[result] = self._fold(node, options)
            return
        if variables != [self._current]:
            raise InputError("the graph branches here, but must be one chain")
        place = names.index(self._current)
        others = [self._constants[name] for name in names if name != self._current]
        if operator in _ACTIVATIONS:
            self._chain.activate(_ACTIVATIONS[operator])
        elif operator == "Neg":
            self._chain.rescale(-1.0, 0.0)
        elif operator in _ARITHMETIC:
            self._arithmetic(operator, others[0], place)
        elif operator in ("Gemm", "MatMul") and place < 2:
            self._product(others, place, options)
        elif operator in _LAYOUT and place == 0:
            self._rearrange(operator, others[0] if others else None, options)
        else:
            raise InputError(f"operand {place + 1} must be a constant")
        self._current = result

    def _fold(self, node: onnx.NodeProto, options: dict[str, Any]) -> Floats:
        operands = [self._constants[name] for name in node.input if name]
        if node.op_type == "Constant":
            return _constant(next(iter(options.values())), node.output[0])
        if node.op_type in _LAYOUT:
            second = operands[1] if len(operands) > 1 else None
            return _rearranged(node.op_type, operands[0], second, options)
        if node.op_type in _ARITHMETIC:
            return _constant(_ARITHMETIC[node.op_type](operands[0], operands[1]), node.output[0])
        if node.op_type == "Neg":
            return -operands[0]
        raise InputError("it works on constants alone; export with constant folding")

    def _rearrange(self, operator: str, operand: Floats | None, options: dict[str, Any]) -> None:
        layout = _rearranged(operator, self._layout, operand, options)
        if not np.array_equal(layout.ravel(), self._layout.ravel()):
            raise InputError("it reorders the values")
        self._layout = layout

    def _per_value(self, constant: Floats) -> Floats:
        """A constant that is broadcast against the tensor, as one number for each value."""
        layout, spread = np.broadcast_arrays(self._layout, constant)
        width = self._chain.width
        if layout.size != self._layout.size or np.ptp(spread.reshape(-1, width), axis=0).any():
            raise InputError(f"a constant of shape {constant.shape} does not fit {width} values")
        self._layout = layout
        return np.array(spread.ravel()[:width])

    def _arithmetic(self, operator: str, constant: Floats, place: int) -> None:
        values = self._per_value(constant)
        if operator == "Add":
            self._chain.rescale(1.0, values)
        elif operator == "Sub":
            self._chain.rescale(*((1.0, -values) if place == 0 else (-1.0, values)))
        elif operator == "Mul":
            self._chain.rescale(values, 0.0)
        elif place == 0 and values.all():
            self._chain.rescale(1 / values, 0.0)
        else:
            raise InputError("the divisor must be a constant other than zero")

    def _product(self, constants: list[Floats], place: int, options: dict[str, Any]) -> None:
        """alpha A B + beta C. The tensor is A, with values in rows, or B, as one column."""
        flips = (options.get("transA", 0), options.get("transB", 0))
        layout = self._layout.T if flips[place] else self._layout
        matrix = constants[0].T if flips[1 - place] else constants[0]
        weight = np.atleast_2d(matrix.T if place == 0 else matrix)
        column = place == 1 and layout.ndim > 1
        width = self._chain.width
        fits = matrix.ndim in (1, 2) and weight.size and weight.shape[1] == width
        if not fits or layout.shape[-2 if column else -1] != width:
            raise InputError(f"weights of shape {constants[0].shape} do not fit {width} values")
        if self._rows > 1 and (column or flips[place]):
            raise InputError("it mixes the rows of a batch")
        self._chain.multiply(options.get("alpha", 1.0) * weight)
        self._layout = self._in_rows(layout.shape[: -2 if column else -1])
        if matrix.ndim == 1:
            self._layout = self._layout[..., 0]
        if column:
            self._layout = self._layout[..., None]
        if len(constants) > 1:
            self._chain.rescale(1.0, options.get("beta", 1.0) * self._per_value(constants[1]))
