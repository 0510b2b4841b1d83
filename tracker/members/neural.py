"""A small convolutional network (`ops/models/`), decoded by a bar-pointer model.

It follows M. Davies and S. Böck, "Temporal convolutional networks for musical audio beat
tracking", EUSIPCO 2019, in outline. The network, its weights and the decoder are our own.
"""

from dataclasses import dataclass

from ...ops.activations import Activations
from ...ops.features import Features
from ...ops.settings import within
from .. import bar_pointer, timing
from ..kernel import Floats
from ..options import Options


@dataclass(frozen=True)
class Constants(bar_pointer.Weights):
    min_bpm: float = 40.0
    max_bpm: float = 240.0
    #: Alone, with no other member to hold it back, it would double plain beats near 90 BPM.
    beat_bonus: float = within(-5, 10, default=2.0)
    period_exponent: float = within(0, 1, default=0.8)
    stiffness: float = 22.0


def track(features: Features, options: Options) -> Floats:
    """The best path through the network's activations."""
    assert features.activations, "validation.front_end() runs the network for this member"
    path = decode(features.activations, options)
    return timing.sharpened(path.times_s, features.onsets)


def decode(activations: Activations, options: Options) -> bar_pointer.Path:
    constants = options.constants("neural", Constants())
    at = bar_pointer.favouring(bar_pointer.moments(activations), options.given_period_s)
    periods_s = options.period_range_s(constants.min_bpm, constants.max_bpm)
    return bar_pointer.decode(at, periods_s, constants)
