"""The Muon optimiser (K. Jordan, 2024), for convolutions. torch's own takes only matrices.

Each kernel moves along its momentum with all singular values set near 1. On this network that
reaches a given loss in fewer steps than AdamW.
"""

from collections import defaultdict
from collections.abc import Iterable

import torch
from torch import Tensor

MOMENTUM = 0.9
#: The Newton-Schulz iteration: its coefficients, and its rounds.
A, B, C, ROUNDS = 3.4445, -4.7750, 2.0315, 5
#: The size of a step, which is about that of AdamW's at the same rate.
STEP_RMS = 0.2


class Muon:
    """Kernels of one shape are orthogonalised together, as a batch."""

    def __init__(self, kernels: Iterable[Tensor]) -> None:
        by_shape = defaultdict(list)
        for kernel in kernels:
            by_shape[kernel.shape].append(kernel)
        self._groups = [(own, torch.zeros_like(torch.stack(own))) for own in by_shape.values()]

    @torch.no_grad()
    def step(self, rate: float, decay: float) -> None:
        for kernels, momentum in self._groups:
            gradient = torch.stack([kernel.grad for kernel in kernels])  # type: ignore[misc]
            ahead = gradient.lerp(momentum.lerp_(gradient, 1 - MOMENTUM), MOMENTUM).flatten(2)
            moves = _orthogonal(ahead) * (STEP_RMS * max(ahead.shape[1:]) ** 0.5)
            for kernel, move in zip(kernels, moves, strict=True):
                kernel.mul_(1 - rate * decay).sub_(move.view(kernel.shape), alpha=rate)


def _orthogonal(matrices: Tensor) -> Tensor:
    matrices = matrices / (torch.linalg.matrix_norm(matrices, keepdim=True) + 1e-9)
    for _ in range(ROUNDS):
        gram = matrices @ matrices.mT
        matrices = A * matrices + (B * gram + C * gram @ gram) @ matrices
    return matrices
