"""Whether a person should check a track, why, and where to listen."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_opening, uniform_filter1d

from ..ops.activations import beat_near
from . import timing
from .bars import Count
from .committee import CommitteeResult
from .confidence import Estimate
from .kernel import Floats
from .readings import AS_TRACKED, OFF_BEAT, OTHER_LEVELS
from .records import Analysis, Doubt
from .whole_track import phase

#: A track with less confidence than this always has a doubt.
SURE = 0.75
#: It has no clear pulse if it is less likely than this that any reading of its beats is right.
CLEAR_PULSE = 0.45
#: Another reading is a doubt from the first probability on, and worth naming from the second.
LIKELY, POSSIBLE = 0.15, 0.04
SURE_BARS = 0.5
#: Beats are lost where their support, over so many of them, is under this share of its median.
STRETCH_BEATS, LOST_SHARE = 16, 0.4
LONG_BEATS = 48
#: A track's weakest place is not sought within so many beats of its ends.
END_BEATS = 16


class Finding(NamedTuple):
    doubt: Doubt | None
    at_s: float | None


def alternative_bpm(bpm: float, found: Estimate) -> float | None:
    """The tempo of the likeliest other metrical level, if it is worth naming."""
    odds, ratio = max((found.readings.get(own, 0.0), own.ratio) for own in OTHER_LEVELS)
    return bpm * ratio if odds >= POSSIBLE else None


def find(
    analysis: Analysis, result: CommitteeResult, found: Estimate, count: Count | None
) -> Finding:
    """The first reason that holds, in the order of `Doubt`."""
    beats_s, odds = analysis.beats, found.readings
    on_beats, between = (
        _support(beats_s, result),
        _support((beats_s[1:] + beats_s[:-1]) / 2, result),
    )
    # Level and phase are easiest to judge where the beat is plainest.
    plainest_s = _start_s(beats_s, int(np.argmax(on_beats[:-1] + between / 2)))
    edge = min(END_BEATS, len(beats_s) // 4)
    weakest_s = _start_s(beats_s, edge + int(on_beats[edge : len(beats_s) - edge].argmin()))
    level = max(odds.get(own, 0.0) for own in OTHER_LEVELS)
    off_beat, other_reading = odds.get(OFF_BEAT, 0.0), 1 - odds[AS_TRACKED]
    # A doubt that no reading explains alone goes to the likeliest, if they explain most of it,
    # or if the track has one grid, which can hardly be lost.
    likely = LIKELY
    is_steady = analysis.tempo_kind == "steady"
    if found.beats < SURE and (is_steady or other_reading > (1 - found.beats) / 2):
        likely = max(POSSIBLE, min(LIKELY, max(level, off_beat)))
    if found.beats < CLEAR_PULSE * odds[AS_TRACKED]:
        return Finding("pulse", plainest_s)
    if off_beat >= max(likely, level / 2):
        return Finding("phase", plainest_s)
    if (lost_s := _lost_at_s(analysis, on_beats, between)) is not None:
        return Finding("stretch", lost_s)
    if level >= likely:
        return Finding("level", plainest_s)
    if found.beats < SURE:
        return Finding("stretch", weakest_s)
    if count and found.bars is not None and found.bars < SURE_BARS:
        return Finding("bars", float(beats_s[count.other_downbeat]))
    return Finding(None, None)


def _support(times_s: Floats, result: CommitteeResult) -> Floats:
    """Around each time, the mean of the members' share and the network's probability there."""
    members = [own for own in result.candidates.values() if len(own)]
    support = np.mean(
        [np.abs(timing.nearest(own, times_s) - times_s) < phase.VOTE_S for own in members], axis=0
    )
    if result.evidence.activations:
        support = (support + 2 * beat_near(result.evidence.activations, times_s)) / 3
    around: Floats = uniform_filter1d(support, STRETCH_BEATS, mode="nearest")
    return around


def _start_s(beats_s: Floats, middle: int) -> float:
    """Where the stretch around that beat starts."""
    return float(beats_s[max(0, middle - STRETCH_BEATS // 2)])


def _lost_at_s(analysis: Analysis, on_beats: Floats, between: Floats) -> float | None:
    """The start of the first stretch in which the beats lose their support, having had it.

    A long section of a grid carries on through breakdowns and syncopated passages, so there the
    support must have gone to the off-beat, and for long.
    """
    usual, counts = np.median(on_beats), np.array([own.n_beats for own in analysis.grid], dtype=int)
    is_weak = is_lost = on_beats[:-1] < LOST_SHARE * usual
    if len(counts):
        is_off = binary_opening(is_weak & (between > (1 - LOST_SHARE) * usual), np.ones(LONG_BEATS))
        is_lost = np.where((counts >= LONG_BEATS).repeat(counts)[:-1], is_off, is_weak)
    # What comes before the beat sets in, or after it ends, is an introduction or a fade.
    strong = np.flatnonzero(on_beats >= (1 - LOST_SHARE) * usual)
    lost = np.flatnonzero(is_lost[strong[0] : strong[-1]]) + strong[0]
    return _start_s(analysis.beats, int(lost[0]) + STRETCH_BEATS // 4) if len(lost) else None
