"""What every network of ours takes and gives."""

import copy
from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import torch
import torch.nn.functional as F
from torch import Tensor, nn
from torch.nn.utils.fusion import fuse_conv_bn_eval

from .. import padded

#: A network gives the periods' logits once in so many frames, which make a step.
STEP_FRAMES = 2
#: Their odds are averaged over this many steps on either side, 2 s in all, and read this often.
PERIOD_REACH_STEPS, PERIOD_EVERY_STEPS = 25, 12


class Heads(NamedTuple):
    #: [track, frame, (beat, downbeat)] In log odds.
    odds: Tensor
    #: [track, step, period] Logits of the `TEMPO_BINS` periods, if the network has that head.
    periods: Tensor | None


class Model(nn.Module, ABC):
    @abstractmethod
    def forward(self, level: Tensor, lengths: Tensor | None = None) -> Heads:
        """From [track, frame, band]. With `lengths`, each track gets what it would get alone."""

    def for_inference(self, device: torch.device) -> Self:
        """A copy whose normalisation is folded into its convolutions."""
        model = copy.deepcopy(self).eval().requires_grad_(False)
        for layer in model.modules():
            if isinstance(layer, Layer) and isinstance(layer.norm, nn.BatchNorm2d):
                layer.conv, layer.norm = fuse_conv_bn_eval(layer.conv, layer.norm), nn.Identity()
        return model.to(device, memory_format=torch.channels_last)  # type: ignore[call-overload, no-any-return]


class Layer(nn.Module):
    """A convolution, batch normalisation and a rectifier."""

    def __init__(self, conv: nn.Conv2d) -> None:
        super().__init__()
        self.conv = conv
        self.norm: nn.Module = nn.BatchNorm2d(conv.out_channels)

    def forward(self, values: Tensor) -> Tensor:
        return F.relu_(self.norm(self.conv(values)))


def by_frame(outputs: Tensor, n_frames: int) -> Tensor:
    """[track, frame, (beat, downbeat)] from [track, step, (each frame's beat, then downbeat)]."""
    return torch.unflatten(outputs, -1, (2, -1)).mT.flatten(1, 2)[:, :n_frames]


def period_odds(periods: Tensor, lengths: Tensor) -> Tensor:
    """[track, window, period] Log probabilities, from `Heads.periods` and the tracks' frames."""
    n_steps = (lengths + STEP_FRAMES - 1) // STEP_FRAMES
    odds = padded.zero_padding(periods.float().softmax(-1).mT, n_steps)
    reach = PERIOD_REACH_STEPS
    total = padded.windows(odds, before=reach, after=reach, step=PERIOD_EVERY_STEPS).sum(-1)
    return (total / (total.sum(1, keepdim=True) + padded.TINY) + 1e-3).log().mT
