"""Labelled spectrograms to learn from."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..tracker.kernel import Floats
from ..tracker.records import BeatSequence

NO_BEATS = BeatSequence(np.empty(0))


@dataclass(frozen=True, eq=False)
class Example:
    """Without beats it teaches that there are none."""

    #: [frame, band] From `extract.fine_level`.
    level: NDArray[np.uint8]
    beats: BeatSequence
    #: How often it is drawn, relative to others.
    weight: float = 1.0
    #: [span, (start, end)] Where there is known to be no beat. Other sound before the first beat
    #: and after the last teaches nothing, since annotators often start late and stop early.
    beatless_s: Floats = field(default_factory=lambda: np.empty((0, 2)))
    #: Whether half the labelled tempo would be as right.
    may_be_halved: bool = False
    #: The largest change of tempo that it is heard at, as a logarithm.
    stretch: float = 0.3
    #: Whether it is also heard at ordinary tempi, however fast it is. Most of our modern recordings
    #: are fast, and a network would learn that such a sound means a fast tempo.
    is_also_slowed: bool = False

    @property
    def has_beats(self) -> bool:
        return len(self.beats.times_s) > 1

    @property
    def period_s(self) -> float:
        """The mean, if it has beats."""
        times_s = self.beats.times_s
        return float(times_s[-1] - times_s[0]) / (len(times_s) - 1)
