"""The networks of releases 0.1 and 0.2: dilated convolutions at one rate.

Stores still hold weights that their owners trained with those. They only run; none is trained.
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .. import padded
from ..framing import TEMPO_BINS
from ..spectrum import FINE_BANDS
from .model import STEP_FRAMES, Heads, Layer, Model, by_frame

FIRST_CHANNELS, SECOND_CHANNELS, CHANNELS = 16, 24, 48
#: Each band is heard against its mean over this many frames.
MEAN_FRAMES = 401
#: A new note or chord shows in the mean of so many frames, the later half against the earlier.
CHANGE_FRAMES = (10, 36)


@dataclass(frozen=True)
class Layout:
    #: The frames that are taken as one, and the values that each band then has.
    stride: int
    inputs: int
    dilations: tuple[int, ...]


FIRST_RELEASE = Layout(1, 2, (1, 2, 4, 8, 16, 32, 64, 1, 3, 9, 27))
SECOND_RELEASE = Layout(2, 3 + len(CHANGE_FRAMES), (1, 2, 4, 8, 16, 32, 1, 3, 6, 12, 24))


class Block(nn.Module):
    def __init__(self, dilation: int) -> None:
        super().__init__()
        self.wide = Layer(
            nn.Conv2d(CHANNELS, CHANNELS, (1, 5), 1, (0, 2 * dilation), (1, dilation), bias=False)
        )
        self.mix = nn.Conv2d(CHANNELS, CHANNELS, 1)

    def forward(self, values: Tensor) -> Tensor:
        added: Tensor = self.mix(self.wide(values))
        return added.add_(values)


class Network(Model):
    def __init__(self, layout: Layout) -> None:
        super().__init__()
        self.layout = layout
        self.front = nn.ModuleList(
            Layer(conv)
            for conv in (
                nn.Conv2d(layout.inputs, FIRST_CHANNELS, (4, 3), (4, 1), (0, 1), bias=False),
                nn.Conv2d(FIRST_CHANNELS, SECOND_CHANNELS, (4, 3), (2, 1), (1, 1), bias=False),
                nn.Conv2d(SECOND_CHANNELS, CHANNELS, (FINE_BANDS // 8, 1), bias=False),
            )
        )
        self.blocks = nn.ModuleList(Block(dilation) for dilation in layout.dilations)
        self.head = nn.Conv2d(CHANNELS, 2 * layout.stride + TEMPO_BINS, 1)

    def forward(self, level: Tensor, lengths: Tensor | None = None) -> Heads:
        level, stride = level.mT, self.layout.stride
        real = torch.ones_like(level[:1, :1]) if lengths is None else padded.mask(level, lengths)
        values = _inputs(level, real.to(level.dtype), self.layout)
        for layer in (*self.front, *self.blocks):
            values = layer(values * real[:, None, :, ::stride])
        outputs = self.head(F.relu(values))[:, :, 0].mT
        odds = by_frame(outputs[..., : 2 * stride], level.shape[-1])
        return Heads(odds, outputs[:, :: STEP_FRAMES // stride, 2 * stride :])


def _inputs(level: Tensor, real: Tensor, layout: Layout) -> Tensor:
    """[track, input, band, step] Each band against its local mean, its rises, and its changes.

    `real` is 1 for each frame of a track, and 0 for its padding.
    """

    def sums(values: Tensor, reach: int) -> Callable[[int, int], Tensor]:
        """Gives the sum from one offset up to another, about every frame."""
        total, count = F.pad(values, (reach + 1, reach)).cumsum(-1), values.shape[-1]
        return lambda first, end: (
            total[..., reach + end :][..., :count] - total[..., reach + first :][..., :count]
        )

    level, real = (F.pad(part, (0, -level.shape[-1] % layout.stride)) for part in (level, real))
    half = MEAN_FRAMES // 2
    counts = sums(real, half)(-half, half + 1).clamp(min=1)
    contrast = (level - sums(level * real, half)(-half, half + 1) / counts).mul_(real)
    rise = level.diff(prepend=level[..., :1]).clamp_(min=0).mul_(2 * real)
    if layout.stride == 1:
        return torch.stack([contrast, rise], dim=-1).permute(0, 3, 1, 2)
    pairs = (contrast[..., ::2] + contrast[..., 1::2]).mul_(0.5)
    around = sums(pairs, max(CHANGE_FRAMES) // 2)
    changes = [
        (around(0, n // 2) - around(-n // 2, 0)).clamp_(min=0).mul_(4 / n) for n in CHANGE_FRAMES
    ]
    return torch.stack([pairs, rise[..., ::2], rise[..., 1::2], *changes], -1).permute(0, 3, 1, 2)
