"""Dilated convolutions over beats. docs/model.md says how they were trained."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import safetensors.torch
import torch
import torch.nn.functional as F
from torch import Tensor, nn

SHIPPED = Path(__file__).with_name("metre.safetensors")
#: A beat's inputs are so many measures, and then the pitch classes of so many octaves.
MEASURES, OCTAVES, CLASSES = 254, 12, 12
INPUTS = MEASURES + OCTAVES * CLASSES
CHANNELS, HARMONY_CHANNELS = 64, 16
DILATIONS, HARMONY_DILATIONS = (1, 2, 3, 4, 8, 5), (1, 2)
#: The key is heard over this many beats on either side.
KEY_REACH = 20
BAR_LENGTHS = (2, 3, 4, 5, 6, 7)
#: Each place in a bar of each length.
LENGTHS, PLACES = np.array([(n, at) for n in BAR_LENGTHS for at in range(1, n + 1)]).T
#: What the beats may be, against the true ones.
VERDICTS = ("right", "too_slow", "too_fast", "off_beat", "other")


class Outputs(NamedTuple):
    #: [track, beat, state] The log probabilities of `PLACES`, and of `VERDICTS`.
    places: Tensor
    verdicts: Tensor
    #: [track, beat, pitch class, channel] What it first hears of the notes. Training reads the
    #: chord and the bass from that.
    notes: Tensor


def _with_neighbours(values: Tensor, distance: int) -> Tensor:
    """[track, beat, 3 * channel] The beat that far before, the beat, and the one that far after."""
    around, count = F.pad(values, (0, 0, distance, distance)), values.shape[1]
    return torch.cat([around[:, :count], values, around[:, -count:]], -1)


class Intervals(nn.Module):
    """A convolution over three beats and round the twelve pitch classes, so it knows no key."""

    def __init__(self, n_inputs: int, dilation: int) -> None:
        super().__init__()
        self.layer, self.dilation = nn.Linear(3 * CLASSES * n_inputs, HARMONY_CHANNELS), dilation

    def forward(self, values: Tensor) -> Tensor:
        """[track, beat, pitch class, channel]"""
        kernel = self.layer.weight.view(HARMONY_CHANNELS, 3, CLASSES, -1)
        matrix = torch.cat([kernel.roll(root, 2).flatten(1) for root in range(CLASSES)])
        taps = _with_neighbours(values.flatten(2), self.dilation)
        outputs = F.linear(taps, matrix, self.layer.bias.repeat(CLASSES))
        return F.relu(torch.unflatten(outputs, -1, (CLASSES, -1)))


class Harmony(nn.Module):
    """What the chords and the bass do around each beat, whatever their key."""

    def __init__(self) -> None:
        super().__init__()
        self.first = Intervals(OCTAVES, 1)
        self.key = nn.Linear(HARMONY_CHANNELS, HARMONY_CHANNELS)
        self.later = nn.ModuleList(Intervals(HARMONY_CHANNELS, at) for at in HARMONY_DILATIONS)

    def forward(self, pitches: Tensor) -> tuple[Tensor, Tensor]:
        """From [track, beat, pitch] to [track, beat, channel], and `Outputs.notes`."""
        notes = self.first(torch.unflatten(pitches, -1, (OCTAVES, CLASSES)).mT)
        values = notes + self.key(_around(notes))
        for layer in self.later:
            values = values + layer(values)
        pooled = torch.cat([values.amax(2), values.mean(2)], -1)
        return F.layer_norm(pooled, pooled.shape[-1:]), notes


def _around(notes: Tensor) -> Tensor:
    """The mean within `KEY_REACH` of each beat."""
    beats, count = torch.arange(notes.shape[1]), notes.shape[1]
    starts, ends = (beats - KEY_REACH).clamp(min=0), (beats + KEY_REACH + 1).clamp(max=count)
    totals = F.pad(notes.flatten(2).float().cumsum(1), (0, 0, 1, 0))
    sums = totals.index_select(1, ends) - totals.index_select(1, starts)
    return (sums / (ends - starts)[:, None]).view_as(notes)


class Network(nn.Module):
    #: What each input has in the music that it learned from.
    mean: Tensor
    deviation: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(INPUTS))
        self.register_buffer("deviation", torch.ones(INPUTS))
        self.harmony = Harmony()
        self.first = nn.Linear(MEASURES + 2 * HARMONY_CHANNELS, CHANNELS)
        self.wide = nn.ModuleList(nn.Linear(3 * CHANNELS, CHANNELS) for _ in DILATIONS)
        self.mix = nn.ModuleList(nn.Linear(CHANNELS, CHANNELS) for _ in DILATIONS)
        self.head = nn.Linear(CHANNELS, len(PLACES) + len(VERDICTS))

    def standardised(self, inputs: Tensor) -> Tensor:
        return (inputs - self.mean) / self.deviation

    def forward(self, standardised: Tensor) -> Outputs:
        """From [track, beat, input]."""
        harmony, notes = self.harmony(standardised[..., MEASURES:])
        values = F.relu(self.first(torch.cat([standardised[..., :MEASURES], harmony], -1)))
        for dilation, wide, mix in zip(DILATIONS, self.wide, self.mix, strict=True):
            taps = _with_neighbours(F.layer_norm(values, (CHANNELS,)), dilation)
            values = values + mix(F.relu(wide(taps)))
        outputs = self.head(F.layer_norm(values, (CHANNELS,))).float()
        places, verdicts = outputs.split([len(PLACES), len(VERDICTS)], -1)
        return Outputs(places.log_softmax(-1), verdicts.log_softmax(-1), notes)


@cache
def load(file: Path) -> Network:
    with torch.device("meta"):
        network = Network()
    network.load_state_dict(safetensors.torch.load(file.read_bytes()), assign=True)
    return network.eval()
