"""Everything about a controller that training can change."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from metampc.arrays import Floats
from metampc.bundle.network import Network
from metampc.spec.data import Spec
from metampc.spec.lqr import initial_weights


@dataclass(frozen=True, eq=False)
class Tuning:
    """What the MPC believes, the LQR's weights, and when and how far to solve."""

    parameters: tuple[float, ...]
    """The model's value of every parameter, in order of declaration."""
    rate_weights: tuple[float, ...]
    """One per input. A weight that is zero in the problem stays zero."""
    q: Floats
    r: Floats
    every: int
    """Solve at every `every`-th step; 0 leaves it to `recompute_network`, under the guard."""
    horizon: int
    """Solve with this horizon; 0 leaves it to `horizon_network`."""
    recompute_network: Network | None = None
    """Policy features -> the probability of solving."""
    horizon_network: Network | None = None
    """Policy features -> the horizon, which is rounded and held within the problem's range."""
    terminal_network: Network | None = None
    """Terminal features -> residuals, whose squares add to the terminal cost."""
    _: KW_ONLY
    budget: int = 0
    """Instructions that a step may take on a Cortex-M4F; 0 for no limit."""
    prepared: bool = False
    """The caller solves the first plan with `prepare`, before each episode."""
    filter_noise: tuple[float, float] = (1.0, 1.0)
    """Factors on the estimator's process noise, and on its parameters' drift."""
    guess_network: Network | None = None
    """Guess features -> the inputs. Its rollout is the first start that a cold solve tries."""

    def model_numbers(self) -> Floats:
        """The parameters, then the terminal network: all that the model functions depend on."""
        network = self.terminal_network.flat() if self.terminal_network else ()
        return np.concatenate([self.parameters, network])

    def solver_numbers(self) -> Floats:
        """The model's numbers, then the guess network: a training build's `parameters`."""
        network = self.guess_network.flat() if self.guess_network else ()
        return np.concatenate([self.model_numbers(), network])


def classical_tuning(spec: Spec, horizon: int = 0) -> Tuning:
    """Nothing learned: the MPC as written at every step, by default with the longest horizon."""
    q, r = initial_weights(spec)
    rate_weights = tuple(entry.rate_weight for entry in spec.inputs)
    return Tuning(spec.nominal_parameters, rate_weights, q, r, 1, horizon or spec.n_max)
