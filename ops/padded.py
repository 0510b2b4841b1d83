"""Arithmetic on padded batches that gives each track what it would get alone."""

import torch
import torch.nn.functional as F
from torch import Tensor

TINY = 1e-12


def round_up(size: int, *, per_octave: int) -> int:
    """To the next of so many sizes in each octave, which is a power of two."""
    unit = 1 << max(0, size.bit_length() - per_octave.bit_length())
    return -(-size // unit) * unit


def mask(values: Tensor, lengths: Tensor) -> Tensor:
    """True where `values` [track, ..., time] is real rather than padding."""
    inside = torch.arange(values.shape[-1], device=values.device) < lengths[:, None]
    return inside.reshape(len(lengths), *[1] * (values.ndim - 2), -1)


def zero_padding(values: Tensor, lengths: Tensor) -> Tensor:
    """`values` with zeros past each track's end. It may be the same tensor."""
    if lengths.device.type == "cpu" and min(lengths.tolist()) >= values.shape[-1]:
        return values
    return values * mask(values, lengths)


def mean(values: Tensor, lengths: Tensor) -> Tensor:
    """The mean over each track's own frames, with the time axis kept."""
    count = lengths.clamp(min=1).reshape(-1, *[1] * (values.ndim - 1))
    return zero_padding(values, lengths).sum(-1, keepdim=True) / count


def standardize(values: Tensor, lengths: Tensor) -> Tensor:
    """Mean 0 and standard deviation 1 for each track."""
    centred = zero_padding(values - mean(values, lengths), lengths)
    return centred * (mean(centred.square(), lengths) + TINY).rsqrt()


def delay(values: Tensor, frames: int) -> Tensor:
    """`values` moved later in time, with zeros in front."""
    return F.pad(values, (frames, 0))[..., : values.shape[-1]]


def windows(values: Tensor, *, before: int, after: int, step: int = 1, fill: float = 0.0) -> Tensor:
    """A view [..., window, frame] of the frames around every `step`-th one."""
    return F.pad(values, (before, after), value=fill).unfold(-1, before + after + 1, step)


def moving_mean(values: Tensor, lengths: Tensor, *, before: int, after: int) -> Tensor:
    """The mean around each frame, over as much of the window as lies within the track."""
    total = windows(zero_padding(values, lengths), before=before, after=after).sum(-1)
    frame = torch.arange(values.shape[-1], device=values.device)
    count = torch.minimum(frame + after + 1, lengths[:, None]) - (frame - before).clamp(min=0)
    return total / count.clamp(min=1)
