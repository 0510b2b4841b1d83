"""A plain passage of a real song, to be edited or to lend its chords."""

import random
from typing import NamedTuple

import numpy as np

from . import excerpts
from .excerpts import Unusable
from .scores import editing, measures
from .scores.records import Score, between

#: The least `bar_lead` at which a song's bars count as borne out.
LEAST_BAR_LEAD = 0.12


class Passage(NamedTuple):
    """Regular bars of a song. Its times count beats."""

    score: Score
    metre: int
    beat_s: float

    @property
    def bars(self) -> list[list[int]]:
        downbeats = range(0, len(self.score.beats), self.metre)
        return [list(range(downbeat, downbeat + self.metre)) for downbeat in downbeats]

    @property
    def middle(self) -> int:
        """A downbeat near the middle."""
        return len(self.bars) // 2 * self.metre

    def lengths_s(self) -> np.ndarray:
        return np.full(len(self.score.beats), self.beat_s)


def any_of(rng: random.Random, score: Score) -> Passage:
    """Up to 100 s of whole bars, whose chords bear them out."""
    metre = measures.usual_metre(score.beats)
    downbeats = np.flatnonzero(score.beats.places == 1)
    beat_s = float(np.median(np.diff(score.beats.times_s)))
    if metre not in (3, 4) or not 60 < 60 / beat_s < 185 or score.beats.is_compound.any():
        raise Unusable("it is not in plain time")
    bars = int(100 / beat_s / metre)
    if len(downbeats) <= bars:
        raise Unusable("too short")
    first = downbeats[rng.randrange(len(downbeats) - bars)]
    beats = score.beats[first : first + bars * metre]
    stretch = Score(between(score, *beats.times_s[[0, -1]]).instruments, beats)
    excerpts.check(stretch)
    evidence = measures.evidence(stretch)
    if (beats.bar_lengths != metre).any() or (evidence["bar_lead"] or 0) < LEAST_BAR_LEAD:
        raise Unusable("its bars are in doubt")
    if evidence["felt_tempo_factor"] not in (None, 1):
        raise Unusable("its level is in doubt")
    return Passage(editing.in_beats(stretch), metre, beat_s)
