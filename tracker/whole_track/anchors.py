"""The onsets on which tracked beats fall. A grid is fitted to them, not to the beats."""

from typing import NamedTuple

import numpy as np

from ...evaluation.measures import median
from ...ops.activations import beat_near
from .. import timing
from ..committee import CommitteeResult
from ..kernel import Flags, Floats

#: A tracked beat is anchored to an onset within this long.
ANCHOR_S = 0.04
#: The off-beat after it takes its place if the network is this much surer of that.
OFF_BEAT_LEAD = 0.5


class Anchors(NamedTuple):
    """The onsets on which tracked beats fall, in rising order."""

    times_s: Floats
    #: In seconds: the beat's length if it is clear and certain, and less if not.
    weights: Floats
    #: The tracked period there.
    periods_s: Floats

    def part(self, which: slice | Flags) -> "Anchors":
        return Anchors(self.times_s[which], self.weights[which], self.periods_s[which])


def anchors_of(beats_s: Floats, periods_s: Floats, result: CommitteeResult) -> Anchors:
    """The onsets at the beats. Soft ones, and those that the network doubts, weigh little."""
    onsets = result.onsets
    if len(onsets.times_s):
        # After an edit of about half a beat, the beats may have been held on the off-beat.
        between_s = beats_s + np.diff(beats_s, append=beats_s[-1]) / 2
        is_off = sureness(between_s, result) > sureness(beats_s, result) + OFF_BEAT_LEAD
        beats_s = np.where(is_off, between_s, beats_s)
        times_s = timing.nearest(onsets.times_s, beats_s)
        if (is_near := np.abs(times_s - beats_s) < ANCHOR_S).any():
            times_s, periods_s = times_s[is_near], periods_s[is_near]
            salience = onsets.salience[onsets.times_s.searchsorted(times_s)]
            weights = periods_s * (salience / median(salience)).clip(0.1, 1) ** 2
            return Anchors(times_s, weights * sureness(times_s, result), periods_s)
    return Anchors(np.empty(0), np.empty(0), np.empty(0))


def sureness(times_s: Floats, result: CommitteeResult) -> Floats:
    """From 0.2 where the network hears no beat to 1 where it is sure of one, or was not run."""
    if not result.evidence.activations:
        return np.ones(len(times_s))
    return 0.2 + 0.8 * beat_near(result.evidence.activations, times_s)
