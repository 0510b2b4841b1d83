"""How both networks learn: by Muon (K. Jordan, 2024) in their inner layers, and AdamW in the rest.

Muon moves each kernel along its momentum with all singular values set near 1. On these networks
that reaches a given loss in fewer steps than AdamW. torch's own takes no convolutions.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor, nn

MOMENTUM = 0.9
#: The Newton-Schulz iteration: its coefficients, and its rounds.
A, B, C, ROUNDS = 3.4445, -4.7750, 2.0315, 5
#: The size of a step, which is about that of AdamW's at the same rate.
STEP_RMS = 0.2
#: The learning rate rises over so many steps, or over a twentieth of a shorter run.
WARM_UP_STEPS = 200


def schedule(step: int, steps: int) -> float:
    """The share of the learning rate: it rises quickly, stays a while, and falls to nothing."""
    share = (step + 0.5) / steps
    return min(max(20 * share, (step + 1) / WARM_UP_STEPS), 1.4 * (1 - share), 1)


def precision(device: torch.device) -> torch.autocast:
    """bfloat16 where that is fast."""
    if device.type == "cuda":
        is_fast = torch.cuda.is_bf16_supported(including_emulation=False)
    else:
        # Older releases of torch can't tell, and take float32.
        capabilities: dict[str, Any] = getattr(torch.cpu, "get_capabilities", dict)()
        is_fast = device.type == "cpu" and capabilities.get("avx512_bf16", False)
    return torch.autocast(device.type, torch.bfloat16, bool(is_fast))


class Optimiser:
    """`outer` are the layers that read the inputs or give the outputs."""

    def __init__(self, model: nn.Module, outer: Iterable[nn.Module], *, decay: float) -> None:
        plain = {id(values) for layer in outer for values in layer.parameters()}
        by_shape: dict[torch.Size, list[Any]] = defaultdict(list)
        rest: list[Tensor] = []
        for values in model.parameters():
            is_inner = values.ndim > 1 and id(values) not in plain
            (by_shape[values.shape] if is_inner else rest).append(values)
        # Kernels of one shape are orthogonalised together, as a batch.
        self._groups = list(by_shape.values())
        self._momenta = [torch.zeros_like(torch.stack(kernels)) for kernels in self._groups]
        self._adam = torch.optim.AdamW(rest, weight_decay=0, fused=True)
        self._model, self._decay = model, decay

    def step(self, loss: Tensor, rate: float, *, largest_norm: float | None = None) -> None:
        self._model.zero_grad()
        loss.backward()  # type: ignore[no-untyped-call]
        if largest_norm:
            nn.utils.clip_grad_norm_(self._model.parameters(), largest_norm)
        self._adam.param_groups[0]["lr"] = rate
        self._adam.step()
        with torch.no_grad():
            for kernels, momentum in zip(self._groups, self._momenta, strict=True):
                gradient = torch.stack([kernel.grad for kernel in kernels])
                ahead = gradient.lerp(momentum.lerp_(gradient, 1 - MOMENTUM), MOMENTUM).flatten(2)
                moves = _orthogonal(ahead).float() * (STEP_RMS * max(ahead.shape[1:]) ** 0.5)
                for kernel, move in zip(kernels, moves, strict=True):
                    kernel.mul_(1 - rate * self._decay).sub_(move.view(kernel.shape), alpha=rate)

    def state(self) -> dict[str, Any]:
        return {"adam": self._adam.state_dict(), "momenta": self._momenta}

    def restore(self, state: dict[str, Any]) -> None:
        self._adam.load_state_dict(state["adam"])
        self._momenta = state["momenta"]


def _orthogonal(matrices: Tensor) -> Tensor:
    if matrices.shape[1] > matrices.shape[2]:
        return _orthogonal(matrices.mT).mT.contiguous()
    matrices = matrices / (torch.linalg.matrix_norm(matrices, keepdim=True) + 1e-9)
    with precision(matrices.device):
        for _ in range(ROUNDS):
            gram = matrices @ matrices.mT
            factor = torch.baddbmm(gram, gram, gram, beta=B, alpha=C)
            matrices = torch.baddbmm(matrices, factor, matrices, beta=A)
    return matrices
