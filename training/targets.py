"""What the network should say of each frame of an excerpt."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..tracker import timing
from ..tracker.kernel import Floats, Floats32
from .examples import Example

#: The width of a beat's target.
BEAT_SIGMA_S = 0.026
#: A beat and a bar are cut into so many parts. The network also learns in which of them each frame
#: lies, which makes every frame say something about the beats and the bars.
BEAT_PARTS, BAR_PARTS = 8, 12
UNKNOWN = -1
#: Labels hold for this long before the first and after the last.
MARGIN_S = 0.2
#: Where a beat may or may not be one, nothing is learned within this long of it.
OPEN_S = 0.07


class Targets(NamedTuple):
    #: [frame, (beat, downbeat)] Probabilities.
    marks: Floats32
    #: [frame, (beat, downbeat, period)] 1 where that is known, and 0 elsewhere.
    known: Floats32
    #: [frame] The logarithm of the period in seconds.
    log_periods: Floats32
    #: [frame, (beat, bar)] The part of each, or `UNKNOWN`.
    parts: NDArray[np.int64]


def of(example: Example, times_s: Floats, paces: Floats) -> Targets:
    """For the frames that are taken from those times, where the music goes so much faster."""
    count = len(times_s)
    marks, known = np.zeros((count, 2), np.float32), np.zeros((count, 3), np.float32)
    targets = Targets(marks, known, np.zeros(count, np.float32), np.full((count, 2), UNKNOWN))
    if not example.has_beats:
        known[:, :2] = 1
        return targets

    def distances_s(marks_s: Floats) -> Floats:
        return np.abs(timing.nearest(marks_s, times_s) - times_s) / paces

    beats_s, downbeats_s = example.beats.times_s, example.beats.downbeats
    is_labelled = (times_s > beats_s[0] - MARGIN_S) & (times_s < beats_s[-1] + MARGIN_S)
    for column, (marks_s, n_parts) in enumerate([(beats_s, BEAT_PARTS), (downbeats_s, BAR_PARTS)]):
        if marks_s is not None and len(marks_s) > 1:
            marks[:, column] = np.exp(-0.5 * (distances_s(marks_s) / BEAT_SIGMA_S) ** 2)
            known[:, column] = is_labelled
            targets.parts[:, column] = _parts(marks_s, times_s, n_parts)
    middles_s, gaps_s = (beats_s[1:] + beats_s[:-1]) / 2, np.diff(beats_s).clip(0.01)
    targets.log_periods[:] = np.interp(times_s, middles_s, np.log(gaps_s)) - np.log(paces)
    known[:, 2] = is_labelled
    if example.may_be_halved:
        places = example.beats.bar_positions
        weak_s = beats_s if places is None else beats_s[places % 2 == 0]
        known[:, 0] *= distances_s(weak_s) > OPEN_S if len(weak_s) else 1
        known[:, 1] *= marks[:, 1] < 0.02
        targets.parts[:] = UNKNOWN
    for start_s, end_s in example.beatless_s:
        known[(times_s > start_s) & (times_s < end_s), :2] = 1
    return targets


def _parts(marks_s: Floats, times_s: Floats, n_parts: int) -> NDArray[np.int64]:
    counts = np.interp(times_s, marks_s, np.arange(len(marks_s)))
    is_inside = (times_s > marks_s[0]) & (times_s < marks_s[-1])
    return np.where(is_inside, np.rint(counts * n_parts) % n_parts, UNKNOWN).astype(np.int64)


def forget(targets: Targets, where: NDArray[np.bool_]) -> None:
    """Nothing is learned from those frames."""
    targets.marks[where] = targets.known[where] = 0
    targets.parts[where] = UNKNOWN
