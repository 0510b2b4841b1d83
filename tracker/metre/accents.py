"""Metronomes: bare strokes that are all alike, or all but one in every bar.

The networks learned from music. They take a long bar of clicks for two short ones, and hear bars
in clicks that have none.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...ops.spectrum import PACKED_STEPS
from ..bare_pulse import GAP_DB
from ..evidence import Evidence
from ..kernel import Flags, Floats

#: In a bar of two, either stroke might be the accent, so that is left to the networks.
LENGTHS = range(2, 13)
#: An accent explains this share of all the differences between strokes, in so many bars.
EXPLAINED, MIN_BARS = 0.7, 3
#: Strokes are alike if their differences are under this share of their power, and no accent
#: explains the second figure of those.
ALIKE, BY_CHANCE = 0.1, 0.3
#: A stroke's spectrum is smoothed over so many bands, since no two bursts of noise are the same.
BANDS = 5
_FRAMES_AROUND = np.c_[-2:5]


def find(beats_s: Floats, evidence: Evidence) -> Flags | None:
    """Which beats have the accent, perhaps none. None if they are no metronome's."""
    level, mel = evidence.level_db, evidence.mel
    if mel is None:
        return None
    if np.median(level.values[level.nearest(beats_s)]) - np.median(level.values[::8]) < GAP_DB:
        return None
    near = mel.values.take(mel.nearest(beats_s) + _FRAMES_AROUND, axis=0, mode="clip")
    power = (np.expm1(near / PACKED_STEPS) ** 2).sum(0)
    strokes = np.sqrt(uniform_filter1d(power, BANDS).clip(0))
    apart, count = strokes - strokes.mean(0), len(strokes)
    total = float((apart**2).sum()) + 1e-9
    found = [
        ((own.sum(0) ** 2).sum() / len(own) / (1 - len(own) / count) / total, length, first)
        for length in LENGTHS
        for first in range(length)
        if len(own := apart[first::length]) >= MIN_BARS
    ]
    explained, length, first = max(found, default=(0.0, 0, 0))
    if explained >= EXPLAINED and length > 2:
        is_accent: Flags = np.arange(count) % length == first
        return is_accent
    is_even = explained < BY_CHANCE and total < ALIKE * (strokes**2).sum()
    return np.zeros(count, dtype=np.bool_) if is_even else None
