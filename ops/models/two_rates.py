"""The network that ships: dilated convolutions at two rates.

Its first layers slide over pitch as well as time, so what they learn holds in any key. Narrow
blocks then hear the notes, at 25 steps a second, and wider ones the beats and bars, at half that
rate. Tensors are [track, channel, 1, step] with the channels innermost, which is the one layout
that a CPU convolves at full speed.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .. import padded
from ..framing import TEMPO_BINS
from ..spectrum import FINE_BANDS
from .model import STEP_FRAMES, Heads, Layer, Model, by_frame

#: Each band is heard against its mean over 8 s, which cancels equalisation. That mean is taken
#: of groups of so many steps, and reaches so many groups each way.
GROUP_STEPS, MEAN_REACH = 4, 25
#: A new note or chord shows in the mean of so many steps ahead, against as many behind.
CHANGE_STEPS = (5, 18)
#: The first layer takes this many bands at a time, and so many values of each.
BANDS_TOGETHER, INPUTS = 4, 3 + len(CHANGE_STEPS)
DROPOUT = 0.1


@dataclass(frozen=True)
class Layout:
    """The channels of each part, and the dilation of each of its blocks."""

    front_channels: tuple[int, ...] = (16, 32)
    fast_channels: int = 64
    slow_channels: int = 96
    before: tuple[int, ...] = (1, 2, 4)
    slow: tuple[int, ...] = (4, 8, 16, 32, 3, 12)
    after: tuple[int, ...] = (2,)
    has_periods: bool = True


class Ends:
    """Where each track of a padded batch ends. Its last group of steps is filled with silence."""

    def __init__(self, lengths: Tensor | None, n_frames: int, device: torch.device) -> None:
        group_frames = GROUP_STEPS * STEP_FRAMES
        # A CPU compiles a convolution for each length, so there must be few.
        self.n_groups = padded.round_up(-(-n_frames // group_frames), per_octave=16)
        if lengths is None:
            lengths = torch.tensor([n_frames], device=device)
        #: [track, 1]
        self.frames = lengths[:, None]
        self.groups = (self.frames + group_frames - 1) // group_frames
        # Only the CPU can tell at no cost how much is padding in no track.
        self._n_shared = int(lengths.min()) // group_frames if device.type == "cpu" else 0

    def cleared(self, values: Tensor, axis: int, *, ends: Tensor | None = None) -> Tensor:
        """The values with zeros past each end, or past `ends`. Time is that axis, at any rate."""
        size = values.shape[axis]
        each = size // self.n_groups
        if (first := each * self._n_shared) == size:
            return values
        is_inside = torch.arange(first, size, device=values.device) < (
            each * self.groups if ends is None else ends
        )
        shape = [len(is_inside), *[1] * (values.ndim - 1)]
        shape[axis] = -1
        values = values.clone() if values.requires_grad else values
        values.narrow(axis, first, size - first).mul_(is_inside.view(shape))
        return values


class Block(nn.Module):
    """What two convolutions, the first of them dilated, add to the description of each step."""

    def __init__(self, channels: int, dilation: int) -> None:
        super().__init__()
        wide = nn.Conv2d(channels, channels, (1, 3), 1, (0, dilation), (1, dilation), bias=False)
        self.wide = Layer(wide)
        self.near = nn.Conv2d(channels, channels, (1, 3), 1, (0, 1))

    def forward(self, values: Tensor, ends: Ends) -> Tensor:
        hidden = F.dropout2d(ends.cleared(self.wide(values), -1), DROPOUT, self.training)
        return ends.cleared(self.near(hidden).add_(values), -1)


class Blocks(nn.ModuleList):
    def __init__(self, channels: int, dilations: Iterable[int]) -> None:
        super().__init__(Block(channels, dilation) for dilation in dilations)

    def forward(self, values: Tensor, ends: Ends) -> Tensor:
        values = ends.cleared(values, -1)
        for block in self:
            values = block(values, ends)
        return values


class Network(Model):
    def __init__(self, layout: Layout) -> None:
        super().__init__()
        self.layout = layout
        first, second = layout.front_channels
        fast, slow = layout.fast_channels, layout.slow_channels
        self.first = Layer(nn.Conv2d(BANDS_TOGETHER * INPUTS, first, (3, 1), 1, (1, 0), bias=False))
        self.second = Layer(nn.Conv2d(first, second, (3, 4), (1, 2), (1, 1), bias=False))
        self.bands = Layer(
            nn.Conv2d(second * FINE_BANDS // BANDS_TOGETHER // 2, fast, 1, bias=False)
        )
        self.before = Blocks(fast, layout.before)
        self.down = nn.Conv2d(fast, slow, (1, 4), (1, 2), (0, 1))
        self.slow = Blocks(slow, layout.slow)
        self.up = nn.Conv2d(slow, 2 * fast, 1)
        self.after = Blocks(fast, layout.after)
        self.head = nn.Conv2d(fast, 2 * STEP_FRAMES + TEMPO_BINS * layout.has_periods, 1)

    def forward(self, level: Tensor, lengths: Tensor | None = None) -> Heads:
        return self.heads(self.described(level, lengths), level.shape[1])

    def described(self, level: Tensor, lengths: Tensor | None = None) -> Tensor:
        """What the heads are read from. It may have more steps than the tracks."""
        ends = Ends(lengths, level.shape[1], level.device)
        # The first layers have [track, channel, step, band].
        values = self.second(ends.cleared(self.first(_inputs(level, ends)), 2))
        fast = self.before(self.bands(_by_step(values, values.shape[2])), ends)
        slow = self.slow(self.down(fast), ends)
        both = _by_step(self.up(F.relu(slow)), fast.shape[-1]) + fast
        return F.relu(self.after(both, ends))

    def heads(self, described: Tensor, n_frames: int) -> Heads:
        outputs = self.head(described)[:, :, 0, : -(-n_frames // STEP_FRAMES)].mT.float()
        periods = outputs[..., 2 * STEP_FRAMES :] if self.layout.has_periods else None
        return Heads(by_frame(outputs[..., : 2 * STEP_FRAMES], n_frames), periods)


def _by_step(values: Tensor, n_steps: int) -> Tensor:
    """The same memory as [track, channel, 1, step], with so many steps."""
    return values.permute(0, 2, 3, 1).reshape(len(values), 1, n_steps, -1).permute(0, 3, 1, 2)


def _inputs(level: Tensor, ends: Ends) -> Tensor:
    """[track, input, step, bands] Each band against its local mean, its rises, and its changes."""
    n_steps = ends.n_groups * GROUP_STEPS
    level = F.pad(level, (0, 0, 0, n_steps * STEP_FRAMES - level.shape[1]))
    level = ends.cleared(level, 1, ends=ends.frames)
    early, late = level[:, ::2], level[:, 1::2]
    contrast = ends.cleared(_less_mean((early + late).mul_(0.5), ends), 1)
    earlier = torch.cat([early[:, :1], late[:, :-1]], 1)
    parts = [contrast, (early - earlier).relu_().mul_(2), (late - early).relu_().mul_(2)]
    reach = max(CHANGE_STEPS)
    totals = F.pad(contrast, (0, 0, reach + 1, reach)).cumsum(1)
    for width in CHANGE_STEPS:
        behind, now, ahead = (totals.narrow(1, reach + at, n_steps) for at in (-width, 0, width))
        change = (ahead + behind).sub_(now, alpha=2).relu_().mul_(2 / width)
        parts.append(ends.cleared(change, 1))
    together = [torch.unflatten(part, -1, (-1, BANDS_TOGETHER)) for part in parts]
    return torch.cat(together, -1).permute(0, 3, 1, 2)


def _less_mean(steps: Tensor, ends: Ends) -> Tensor:
    groups = torch.unflatten(steps, 1, (-1, GROUP_STEPS))
    totals = F.pad(groups.mean(2), (0, 0, MEAN_REACH + 1, MEAN_REACH)).cumsum(1)
    sums = totals[:, 2 * MEAN_REACH + 1 :] - totals[:, : ends.n_groups]
    group = torch.arange(ends.n_groups, device=steps.device)
    counts = torch.minimum(group + MEAN_REACH + 1, ends.groups) - (group - MEAN_REACH).clamp(min=0)
    groups -= (sums / counts.clamp(min=1)[..., None])[:, :, None]
    return steps
