"""Reading an ONNX file that is one feed-forward chain."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from google.protobuf.message import DecodeError
from onnx import helper

from metampc.arrays import Floats
from metampc.bundle.network import Activation, Network
from metampc.bundle.onnx_chain import Chain
from metampc.bundle.onnx_export import FEATURES_KEY
from metampc.bundle.onnx_graph import Trunk, find_trunk
from metampc.errors import InputError
from metampc.files.folders import PathLike

_ACTIVATIONS: dict[str, Activation] = {"Tanh": "tanh", "Relu": "relu", "Sigmoid": "sigmoid"}
_ARITHMETIC = ("Add", "Sub", "Mul", "Div")
_ENDS = ("Clip", "Min", "Max")
_LAYOUT = ("Identity", "Flatten", "Reshape", "Squeeze", "Unsqueeze", "Transpose")
_SELECTIONS = ("Expand", "Gather", "Slice")
OPERATORS = (
    *("Gemm", "MatMul", "LinearRegressor", *_ARITHMETIC, "Neg", "Scaler", "BatchNormalization"),
    *(*_ACTIVATIONS, "LeakyRelu", "PRelu", *_ENDS),
    *(*_LAYOUT, *_SELECTIONS, "Cast", "Dropout"),
)

_OLDEST_OPSET = 7
"""Earlier operator sets broadcast by other rules."""
_Options = dict[str, Any]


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
            network = _Reader(find_trunk(model, OPERATORS)).network()
        if features is not None:
            _check_features(model, network, features)
        if outputs is not None and network.outputs != outputs:
            raise InputError(f"its output has width {network.outputs}, but must have {outputs}")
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
    # skl2onnx asks for operator set 1 where a graph has nothing but its own operators.
    if opsets[0] < _OLDEST_OPSET and any(n.domain != "ai.onnx.ml" for n in model.graph.node):
        raise InputError(f"operator set {opsets[0]} is too old; export with 13 or later")
    return model


def _check_features(model: onnx.ModelProto, network: Network, features: Sequence[str]) -> None:
    needed = f"this problem gives {len(features)}: {', '.join(features)}"
    if network.inputs != len(features):
        raise InputError(f"it takes {network.inputs} inputs, but {needed}")
    for entry in model.metadata_props:
        if entry.key == FEATURES_KEY and json.loads(entry.value) != list(features):
            raise InputError(f"it was made for the inputs {entry.value}, but {needed}")


def _operand(trunk: Trunk, name: str, operator: str) -> Floats:
    array = np.asarray(trunk.constants[name], np.float64)
    if np.any(np.isnan(array) if operator in _ENDS else ~np.isfinite(array)):
        raise InputError(f"'{name}' holds values that are not finite")
    return array


def _sliced(array: Floats, operands: dict[int, Floats], options: _Options) -> Floats:
    starts, ends = (operands[1], operands[2]) if operands else (options["starts"], options["ends"])
    axes = operands.get(3, np.array(options.get("axes", range(len(starts)))))
    index = [slice(None)] * array.ndim
    steps = operands.get(4, np.ones(len(starts)))
    for axis, *limits in zip(axes, starts, ends, steps, strict=True):
        index[int(axis)] = slice(*map(int, limits))
    return array[tuple(index)]


def _rearranged(
    operator: str, array: Floats, operands: dict[int, Floats], options: _Options
) -> Floats:
    """The result of one of the `_LAYOUT` and `_SELECTIONS` operators."""
    listed = operands[1].ravel() if 1 in operands else options.get("axes")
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
        case "Expand":
            return np.broadcast_to(array, np.broadcast_shapes(array.shape, numbers or ()))
        case "Gather":
            return np.asarray(array.take(operands[1].astype(int), options.get("axis", 0)))
        case "Slice":
            return _sliced(array, operands, options)
    return array


class _Reader:
    """Follows the one tensor that depends on the input from node to node.

    `_layout` has that tensor's shape, and holds at each place the index of the chain's value there.
    So reshaping and broadcasting are checked by doing them.
    """

    def __init__(self, trunk: Trunk) -> None:
        self._trunk, self._current = trunk, trunk.input
        *batch, width = trunk.shape
        self._chain = Chain(width)
        self._rows = math.prod(batch)
        self._layout = self._in_rows(batch)

    def network(self) -> Network:
        for node in self._trunk.nodes:
            try:
                self._read(node)
            except InputError as error:
                raise InputError(
                    f"{node.op_type} '{node.name or node.output[0]}': {error}"
                ) from error
        if self._trunk.output != self._current:
            raise InputError("its output is not the end of the chain from its input")
        return self._chain.finish()

    def _in_rows(self, batch: Sequence[int]) -> Floats:
        return np.zeros((*batch, 1)) + np.arange(self._chain.width)

    def _read(self, node: onnx.NodeProto) -> None:
        operator, constants = node.op_type, self._trunk.constants
        options = {entry.name: helper.get_attribute_value(entry) for entry in node.attribute}
        names = {place: name for place, name in enumerate(node.input) if name}
        if [name for name in names.values() if name not in constants] != [self._current]:
            raise InputError("the graph branches here, but must be one chain")
        place = list(node.input).index(self._current)
        operands = {i: _operand(self._trunk, n, operator) for i, n in names.items() if i != place}
        others = list(operands.values())
        if operator in _ARITHMETIC:
            self._arithmetic(operator, others[0], place)
        elif operator in ("Gemm", "MatMul") and place < 2:
            self._product(others, place, options)
        elif operator in ("Min", "Max"):
            for end in map(self._per_value, others):
                self._chain.clip(*((end, np.inf) if operator == "Max" else (-np.inf, end)))
        elif place > 0:
            raise InputError(f"operand {place + 1} must be a constant")
        elif operator in (*_LAYOUT, *_SELECTIONS):
            self._rearrange(_rearranged(operator, self._layout, operands, options))
        else:
            self._apply(operator, operands, options)
        self._current = node.output[0]

    def _apply(self, operator: str, operands: dict[int, Floats], options: _Options) -> None:
        """An operator that takes the tensor first, and constants as operands or attributes."""

        def values(place: int | None, name: str, default: float) -> Floats:
            given = operands[place] if place in operands else options.get(name, default)
            return self._per_value(np.asarray(given, np.float64))

        if options.get("training_mode") or (operator == "Dropout" and operands.get(2, 0)):
            raise InputError("it is in training mode. Call eval() on the model before the export")
        match operator:
            case "Neg":
                self._chain.rescale(-1.0, 0.0)
            case "LeakyRelu" | "PRelu":
                self._chain.activate("leaky", values(1, "alpha", 0.01))
            case "Clip":
                self._chain.clip(values(1, "min", -np.inf), values(2, "max", np.inf))
            case "Scaler":
                scale = values(None, "scale", 1.0)
                self._chain.rescale(scale, -values(None, "offset", 0.0) * scale)
            case "BatchNormalization":
                along_axis_1 = (-1, *[1] * (self._layout.ndim - 2))
                gain, bias, mean, variance = (
                    self._per_value(operands[i].reshape(along_axis_1)) for i in range(1, 5)
                )
                scale = gain / np.sqrt(variance + options.get("epsilon", 1e-5))
                self._chain.rescale(scale, bias - mean * scale)
            case "LinearRegressor":
                if options.get("post_transform", b"NONE") != b"NONE":
                    raise InputError("it must have no post_transform")
                weight = np.reshape(options["coefficients"], (options.get("targets", 1), -1))
                self._product([weight.T, np.array(options.get("intercepts", 0.0))], 0, {})
            case "Cast":
                if options["to"] not in (onnx.TensorProto.FLOAT, onnx.TensorProto.DOUBLE):
                    raise InputError("it may cast to float32 and float64 only")
            case "Dropout":
                pass
            case _:
                self._chain.activate(_ACTIVATIONS[operator])

    def _rearrange(self, layout: Floats) -> None:
        if layout.size != self._layout.size:
            raise InputError(f"it makes {layout.size} values of {self._layout.size}")
        if not np.array_equal(layout.ravel(), self._layout.ravel()):
            raise InputError("it reorders the values")
        self._layout = layout

    def _per_value(self, constant: Floats) -> Floats:
        """A constant that is broadcast against the tensor, as one number for each value."""
        layout, spread = np.broadcast_arrays(self._layout, constant)
        width = self._chain.width
        if (
            layout.size != self._layout.size
            or (spread.reshape(-1, width) != spread.flat[:width]).any()
        ):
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

    def _product(self, constants: list[Floats], place: int, options: _Options) -> None:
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
