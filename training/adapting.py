"""Adapting a network to a user's few tracks, without forgetting the rest of music."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from ..ops import extract
from ..ops.models.model import Model
from ..ops.models.two_rates import Network
from ..tracker.members import neural
from ..tracker.options import Options
from ..tracker.records import BeatSequence
from . import fit
from .examples import NO_BEATS, Example

LEARNING_RATE = 1e-3
#: So many examples are also kept at other tempi. Fewer other tracks than this count for less.
MOST_MOVED, FEW_OTHERS = 200, 20
#: The tempi of `at_other_tempi`, and the most frames that each has.
OTHER_PACES, LONGEST_FRAMES = (0.62, 1.5), 1500


def fine_tune(
    network: Network, examples: Sequence[Example], others: Sequence[Example], **settings: Any
) -> Network:
    """The network is held to what it gave on `others`, and on the examples at far other tempi,
    which stand in where there are no others. The settings are those of `fit`."""
    moved = [one for example in examples[:MOST_MOVED] for one in at_other_tempi(example)]
    kept = [replace(one, weight=1 / max(len(others), FEW_OTHERS)) for one in others]
    kept += [replace(one, weight=1 / len(moved)) for one in moved]
    return fit.fit(network, examples, learning_rate=LEARNING_RATE, kept=kept, **settings)


def at_other_tempi(example: Example) -> list[Example]:
    """The sound alone, much slower and much faster: as near to other music as it can be made."""
    places = [np.arange(0, len(example.level) - 1, pace)[:LONGEST_FRAMES] for pace in OTHER_PACES]
    return [Example(example.level[np.rint(at).astype(np.int64)], NO_BEATS) for at in places]


def part_way(start: Network, end: Network, share: float) -> Network:
    """The network whose weights lie that share of the way from the one's to the other's."""
    network = copy.deepcopy(start)
    with torch.no_grad():
        for values, target in zip(network.parameters(), end.parameters(), strict=True):
            values.lerp_(target, share)
    return network


def beats_of(network: Model, examples: Sequence[Example]) -> list[BeatSequence]:
    """What the `neural` member makes of each example, with that network."""
    ready = network.for_inference(fit.CPU)
    heard = (extract.activations_from(ready, example.level) for example in examples)
    paths = (neural.decode(activations, Options()) for activations in heard)
    return [BeatSequence(path.times_s, path.places) for path in paths]
