"""A feed-forward network as the C runtime evaluates it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from metampc.arrays import Floats

Activation = Literal["identity", "tanh", "relu", "sigmoid", "leaky", "clip"]
ACTIVATIONS: tuple[Activation, ...] = ("identity", "tanh", "relu", "sigmoid", "leaky", "clip")
"""In the order of the runtime's `mpc_activation_t`."""

MAX_WIDTH = 256
MAX_LAYERS = 8


@dataclass(frozen=True, eq=False)
class Layer:
    """activation(weight @ input + bias); `weight` is (outputs, inputs)."""

    weight: Floats
    bias: Floats
    activation: Activation
    knots: tuple[Floats, ...] = ()
    """One number per output in each: leaky's slopes below 0, or clip's lower and upper ends."""


@dataclass(frozen=True, eq=False)
class Network:
    """The layers in turn, applied to input - shift.

    The shift stays apart from the first bias, or float32 would lose small changes of large inputs.
    """

    shift: Floats
    layers: tuple[Layer, ...]

    @property
    def inputs(self) -> int:
        return len(self.shift)

    @property
    def outputs(self) -> int:
        return len(self.layers[-1].bias)

    @property
    def width(self) -> int:
        """Of the inputs or the widest layer."""
        return max(self.inputs, *(len(layer.bias) for layer in self.layers))

    @property
    def has_knots(self) -> bool:
        return any(layer.knots for layer in self.layers)

    def flat(self) -> Floats:
        """The shift, then each layer's weights row by row, its bias and its knots."""
        parts = [part for a in self.layers for part in (a.weight.ravel(), a.bias, *a.knots)]
        return np.concatenate([self.shift, *parts])
