import numpy as np
import pytest
import torch
from scipy import stats

from metampc.training.ppo.poisson import gp2_log_probabilities


def probabilities(mean, dispersion, lowest, highest):
    arguments = torch.tensor([mean, dispersion], dtype=torch.float64)
    return gp2_log_probabilities(*arguments, lowest, highest).exp().numpy()


@pytest.mark.parametrize(
    ("mean", "dispersion", "highest"),
    [(5, 0.0, 80), (12, 0.05, 400), (31, -0.012, 80), (2, 0.3, 300)],
)
def test_moments_match_the_closed_form(mean, dispersion, highest):
    p, n = probabilities(mean, dispersion, 0, highest), np.arange(highest + 1)
    assert p @ n == pytest.approx(mean, rel=1e-6)
    assert p @ (n - mean) ** 2 == pytest.approx(mean * (1 + dispersion * mean) ** 2, rel=1e-6)


def test_without_dispersion_it_is_a_poisson_cut_to_the_range():
    poisson = stats.poisson(31).pmf(np.arange(3, 41))
    np.testing.assert_allclose(probabilities(31, 0, 3, 40), poisson / poisson.sum(), rtol=1e-9)


def test_gradients_match_finite_differences():
    mean = torch.tensor([2.0, 20.0, 39.0], dtype=torch.float64, requires_grad=True)
    dispersion = torch.tensor(-0.01, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(gp2_log_probabilities, (mean, dispersion, 1, 40))
