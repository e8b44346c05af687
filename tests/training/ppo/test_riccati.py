import numpy as np
import pytest
import torch
from scipy.linalg import solve_discrete_are

from metampc.training.ppo.riccati import Weight, gain, plan_gains, steady_value

SIZES = [(1, 1), (4, 1), (5, 3)]


def system(nx, nu, *batch):
    rng = np.random.default_rng(nx)
    a = np.eye(nx) + 0.2 * rng.standard_normal((*batch, nx, nx))
    b = rng.standard_normal((*batch, nx, nu))
    q, r = (m @ m.T + np.eye(len(m)) for m in (rng.random((nx, nx)), rng.random((nu, nu))))
    return tuple(map(torch.tensor, (a, b, q, r)))


@pytest.mark.parametrize(("nx", "nu"), SIZES)
def test_a_long_recursion_reaches_scipys_steady_gain(nx, nu):
    a, b, q, r = system(nx, nu)
    s, a_, b_ = solve_discrete_are(a, b, q, r), a.numpy(), b.numpy()
    expected = np.linalg.inv(r.numpy() + b_.T @ s @ b_) @ b_.T @ s @ a_
    along = plan_gains(
        a.expand(1, 400, -1, -1), b.expand(1, 400, -1, -1), torch.tensor([400]), q, r, q
    )
    np.testing.assert_allclose(along[0, 0], expected, rtol=1e-7)
    np.testing.assert_allclose(gain(a, b, r, steady_value(a, b, q, r)), expected, rtol=1e-9)


@pytest.mark.parametrize(("nx", "nu"), SIZES)
def test_each_plans_first_gain_solves_its_own_stacked_problem(nx, nu):
    a, b, q, r = system(nx, nu, 3, 6)
    horizons = [6, 1, 4]
    gains = plan_gains(a, b, torch.tensor(horizons), q, r, 3 * q)
    for plan, n in enumerate(horizons):
        # Each state is free @ x0 + forced @ (all inputs), which makes the cost one quadratic.
        free, forced = np.eye(nx), np.zeros((nx, n * nu))
        hessian, cross = np.kron(np.eye(n), r), np.zeros((n * nu, nx))
        for k in range(n):
            free, forced = a[plan, k].numpy() @ free, a[plan, k].numpy() @ forced
            forced[:, k * nu : (k + 1) * nu] = b[plan, k]
            weight = q.numpy() * (3 if k == n - 1 else 1)
            hessian, cross = hessian + forced.T @ weight @ forced, cross + forced.T @ weight @ free
        np.testing.assert_allclose(gains[plan, 0], np.linalg.solve(hessian, cross)[:nu], rtol=1e-8)


@pytest.mark.parametrize(("nx", "nu"), SIZES)
def test_gradients_through_dare_and_recursion_match_finite_differences(nx, nu):
    a, b, q, r = system(nx, nu, 2, 3)
    weights = Weight(q, torch.ones(nx)), Weight(r, torch.ones(nu))

    def gains(*changes):
        q, r = (
            torch.func.functional_call(weight, {"change": change})
            for weight, change in zip(weights, changes, strict=True)
        )
        end = steady_value(a[0, 0], b[0, 0], q, r)
        return gain(a[0, 0], b[0, 0], r, end), plan_gains(a, b, torch.tensor([3, 2]), q, r, end)

    changes = [torch.full_like(m, 0.1, requires_grad=True) for m in (q, r)]
    assert torch.autograd.gradcheck(gains, changes)


def test_a_weight_starts_where_it_is_told_and_stays_positive_definite():
    singular = torch.tensor([[1e6, 0, 0], [0, 0, 0], [0, 0, 1e-4]], dtype=torch.float64)
    scales = torch.tensor([1e-3, 1, 1e2], dtype=torch.float64)
    weight = Weight(singular, scales)
    np.testing.assert_allclose(weight().detach(), singular, rtol=1e-6, atol=1e-8)
    with torch.no_grad():
        weight.change -= 2
        assert torch.linalg.cholesky_ex(weight()).info == 0
