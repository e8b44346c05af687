"""The LQR's gains as differentiable functions of its weights Q and R."""

from typing import Any

import numpy as np
import torch
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov
from torch import Tensor


def gain(a: Tensor, b: Tensor, r: Tensor, value: Tensor) -> Tensor:
    """K = (R + B' S B)^-1 B' S A, where S is the next stage's `value`."""
    weighted = b.mT @ value
    curvature, slope = r + weighted @ b, weighted @ a
    # A batch of 1 x 1 systems through LAPACK would take most of an update's time.
    return slope / curvature if len(r) == 1 else torch.linalg.solve(curvature, slope)


class _Dare(torch.autograd.Function):
    """S of the DARE, differentiated by the implicit function theorem.

    K is optimal, so its own change drops out: dS = dQ + K' dR K + F' dS F with F = A - B K.
    The adjoint of that is the Lyapunov equation L = G + F L F' for the incoming gradient G.
    """

    @staticmethod
    def forward(ctx: Any, a: Tensor, b: Tensor, q: Tensor, r: Tensor) -> Tensor:
        value = torch.from_numpy(solve_discrete_are(*(m.detach().numpy() for m in (a, b, q, r))))
        ctx.save_for_backward(a, b, gain(a, b, r, value))
        return value

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[None, None, Tensor, Tensor]:
        a, b, k = ctx.saved_tensors
        solution = solve_discrete_lyapunov((a - b @ k).numpy(), gradients[0].numpy())
        adjoint = torch.from_numpy(np.ascontiguousarray(solution))
        return None, None, adjoint, k @ adjoint @ k.mT


def steady_value(a: Tensor, b: Tensor, q: Tensor, r: Tensor) -> Tensor:
    """S of the DARE. Gradients reach Q and R."""
    value: Tensor = _Dare.apply(a, b, q, r)  # type: ignore[no-untyped-call]
    return value


def plan_gains(a: Tensor, b: Tensor, horizons: Tensor, q: Tensor, r: Tensor, end: Tensor) -> Tensor:
    """K[k] along P plans, (P, N, NU, NX), from A (P, N, NX, NX) and B (P, N, NX, NU).

    Each plan's recursion starts from S = `end` at its own horizon; later entries mean nothing.
    """
    value = end.expand(len(a), -1, -1)
    gains = []
    for k in reversed(range(a.shape[1])):
        a_k, b_k = a[:, k], b[:, k]
        gains.append(gain(a_k, b_k, r, value))
        # S[k] = Q + A' S[k+1] (A - B K[k]), kept symmetric against rounding
        earlier = q + a_k.mT @ value @ (a_k - b_k @ gains[-1])
        value = torch.where((k < horizons)[:, None, None], (earlier + earlier.mT) / 2, value)
    return torch.stack(gains[::-1], dim=1)


class Weight(torch.nn.Module):
    """A positive definite matrix, learned as its Cholesky factor.

    The factor is the first one times a triangle that starts as the identity, so that a step of
    the optimiser means the same in any units.
    """

    def __init__(self, initial: Tensor, scales: Tensor) -> None:
        super().__init__()
        # A semidefinite start has no Cholesky factor.
        floor = 1e-9 * (initial.diagonal() * scales**2).max() / scales**2
        self.first_factor = torch.linalg.cholesky(initial + floor.diag())
        self.change = torch.nn.Parameter(torch.zeros_like(initial))

    def forward(self) -> Tensor:
        factor = self.first_factor @ (self.change.tril(-1) + self.change.diagonal().exp().diag())
        matrix: Tensor = factor @ factor.mT
        return (matrix + matrix.mT) / 2
