"""The measures of docs/accuracy.md, for a clip and for a whole song."""

import numpy as np

from ..evaluation import measures
from ..tracker import timing
from ..tracker.kernel import Floats
from ..tracker.records import Analysis, BeatSequence
from .recordings import SONGS, Recording

F, CMLT, AMLT, DOWNBEAT_F = BEAT_MEASURES = ("F", "CMLt", "AMLt", "Downbeat F")
SONG_MEASURES = (*BEAT_MEASURES, "Unbroken", "Level", "Tight", "Exact", "One marker")
#: Beats are right if they have this F-measure.
RIGHT = 0.8
#: Labels within this long of a straight line are steady.
STEADY_S = 0.005
TIGHT_S = 0.025
NEARLY_ALL = 0.98


def scores(recording: Recording, analysis: Analysis) -> dict[str, float]:
    """Shares from 0 to 1. A measure that the labels can't give is left out."""
    labels, is_song = recording.labels(), recording.kind == SONGS

    def scored(times_s: Floats | None) -> Floats:
        """Of a song the labelled part counts, and of a clip all but the first 5 s."""
        times_s = np.empty(0) if times_s is None else times_s
        if not is_song:
            return measures.trim(times_s)
        start, end = times_s.searchsorted(labels.times_s[[0, -1]] + [-0.07, 0.07])
        return times_s[start:end]

    labels_s, beats_s = scored(labels.times_s), scored(analysis.beats)
    continuity = measures.continuity(labels_s, beats_s)
    row = {F: measures.f_measure(labels_s, beats_s), CMLT: continuity.cmlt, AMLT: continuity.amlt}
    if labels.downbeats is not None:
        row[DOWNBEAT_F] = measures.f_measure(scored(labels.downbeats), scored(analysis.downbeats))
    if is_song:
        row["Unbroken"] = continuity.amlc >= NEARLY_ALL
        row |= _of_tempo(labels, beats_s, analysis)
    return {name: float(value) for name, value in row.items()}


def _of_tempo(labels: BeatSequence, beats_s: Floats, analysis: Analysis) -> dict[str, float]:
    labels_s, numbers = labels.times_s, np.arange(len(labels.times_s))
    period_s, first_s = np.polyfit(numbers, labels_s, 1)
    is_steady = np.abs(first_s + period_s * numbers - labels_s).max() <= STEADY_S
    ratio = (analysis.bpm or 1) * (period_s if is_steady else np.median(np.diff(labels_s))) / 60
    row = {"Level": abs(np.log2(ratio)) < 0.06}
    if is_steady:
        errors_bpm = (ratio * np.array([0.5, 1, 2]) - 1) * 60 / period_s
        row["Tight"] = _is_tight(labels_s, beats_s)
        row["Exact"] = np.abs(errors_bpm).min() <= 0.01
        row["One marker"] = len(analysis.grid) == 1
    return row


def _is_tight(labels_s: Floats, beats_s: Floats) -> bool:
    """Whether nearly all beats match closely, at the labels' tempo, its half or its double."""
    doubled_s = np.interp(np.arange(2 * len(labels_s) - 1) / 2, np.arange(len(labels_s)), labels_s)
    for reading_s in (labels_s, labels_s[::2], labels_s[1::2], doubled_s):
        hits = np.count_nonzero(np.abs(timing.nearest(reading_s, beats_s) - beats_s) <= TIGHT_S)
        if 2 * hits >= NEARLY_ALL * (len(reading_s) + len(beats_s)):
            return True
    return False
