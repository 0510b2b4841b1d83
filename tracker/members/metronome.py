"""The baseline of Holzapfel et al. 2012: a fixed tempo, deaf to the music."""

from dataclasses import dataclass

import numpy as np

from beatquorum.ops.features import Features
from beatquorum.tracker.kernel import Floats
from beatquorum.tracker.options import Options


@dataclass(frozen=True)
class Constants:
    bpm: float = 120.0


def track(features: Features, options: Options) -> Floats:
    """Beats at every multiple of the period."""
    period_s = 60 / options.constants("metronome", Constants()).bpm
    first, last = np.ceil(np.array([features.start_s, features.end_s]) / period_s)
    return period_s * np.arange(first, last, dtype=np.float64)
