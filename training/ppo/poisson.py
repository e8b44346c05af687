"""The generalised Poisson distribution (GP-2) from which horizons are drawn."""

import torch
from torch import Tensor


def gp2_log_probabilities(mean: Tensor, dispersion: Tensor, lowest: int, highest: int) -> Tensor:
    """log P(N) for N = lowest..highest along a new last axis, normalised over that range.

    Before the range is cut, E N = mean and Var N = mean (1 + dispersion mean)^2. The dispersion
    must be above -1 / highest.
    """
    n = torch.arange(lowest, highest + 1, dtype=mean.dtype)
    rate = (mean / (1 + dispersion * mean)).unsqueeze(-1)
    stretch = 1 + dispersion * n
    # P(N) = rate^N stretch^(N - 1) exp(-rate stretch) / N!
    log_mass = n * rate.log() - rate * stretch + ((n - 1) * stretch.log() - torch.lgamma(n + 1))
    return log_mass.log_softmax(-1)
