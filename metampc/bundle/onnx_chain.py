"""Folding a chain of affine steps and activations into the layers of a `Network`."""

from dataclasses import replace

import numpy as np

from metampc.arrays import Floats
from metampc.bundle.network import MAX_LAYERS, MAX_WIDTH, Activation, Layer, Network
from metampc.errors import InputError

_LARGEST_SHIFT = 1e30
_NO_END = float(np.finfo(np.float32).max)


def _single(values: Floats) -> Floats:
    """Rounded as a file holds it, so that the network is the same after saving."""
    return values.astype(np.float32).astype(np.float64) + 0.0


class Chain:
    """The layers so far, followed by `scale * value + offset`, which no layer holds yet."""

    def __init__(self, inputs: int) -> None:
        self._shift: Floats = np.zeros(inputs)
        self._layers: list[Layer] = []
        self._scale: Floats = np.ones(inputs)
        self._offset: Floats = np.zeros(inputs)

    @property
    def width(self) -> int:
        return len(self._scale)

    def rescale(self, scale: Floats | float, offset: Floats | float) -> None:
        """Appends scale * value + offset, element by element."""
        self._scale, self._offset = self._scale * scale, self._offset * scale + offset

    def multiply(self, weight: Floats) -> None:
        """Appends weight @ value."""
        if len(weight) > MAX_WIDTH:
            raise InputError(f"a layer has {len(weight)} units; the limit is {MAX_WIDTH}")
        if len(self._layers) == MAX_LAYERS:
            raise InputError(f"the network has more than {MAX_LAYERS} layers, which is the limit")
        if self.ends_linear:
            self.activate("identity")
        elif not self._layers:
            shift = -self._offset / self._scale
            self._shift = _single(np.where(np.abs(shift) < _LARGEST_SHIFT, shift, 0.0))
            self._offset = self._offset + self._scale * self._shift
        self._layers.append(Layer(weight * self._scale, weight @ self._offset, "identity"))
        self._scale, self._offset = np.ones(len(weight)), np.zeros(len(weight))

    def activate(self, activation: Activation, *knots: Floats) -> None:
        """Appends an activation."""
        if not self.ends_linear:
            self.multiply(np.eye(self.width))
        last = self._layers[-1]
        weight, bias = self._scale[:, None] * last.weight, self._scale * last.bias + self._offset
        self._layers[-1] = Layer(weight, bias, activation, tuple(map(_single, knots)))
        self._scale, self._offset = np.ones(self.width), np.zeros(self.width)

    def clip(self, low: Floats | float, high: Floats | float) -> None:
        """Appends min(max(value, low), high). It joins a clip or a ReLU that comes right before."""
        ends = [np.full(self.width, -_NO_END), np.full(self.width, _NO_END)]
        last = self._layers[-1] if self._layers and not self._is_rescaled else None
        if last and last.activation in ("relu", "clip"):
            ends = list(last.knots) or [np.zeros(self.width), ends[1]]
            self._layers[-1] = Layer(last.weight, last.bias, "identity")
        self.activate("clip", *(np.minimum(np.maximum(end, low), high) for end in ends))

    @property
    def _is_rescaled(self) -> bool:
        return bool(np.any(self._scale != 1) or np.any(self._offset != 0))

    @property
    def ends_linear(self) -> bool:
        return bool(self._layers) and self._layers[-1].activation == "identity"

    def finish(self) -> Network:
        """The network, with weights that float32 holds exactly."""
        if not self._layers or self._is_rescaled:
            self.activate("identity")
        layers = [replace(a, weight=_single(a.weight), bias=_single(a.bias)) for a in self._layers]
        network = Network(self._shift, tuple(layers))
        if not np.all(np.isfinite(network.flat())):
            raise InputError("its weights are not finite in float32")
        return network
