"""The other ways to read a track's beats, at another tempo or on the off-beat, and their signs."""

from typing import NamedTuple

import numpy as np

from ..evaluation.measures import median
from ..ops.activations import PeriodOpinion, beat_near
from .bar_pointer import LOG_PERIODS, in_bins
from .committee import CommitteeResult
from .kernel import Floats
from .metre import opinion
from .metre.opinion import Opinion
from .options import SLOWEST_BPM, Options
from .records import Analysis
from .whole_track import phase

#: Periods within this of each other, in their logarithm, are one metrical level.
SAME_LEVEL = 0.13
SAME_MEMBER_LEVEL = 0.07
FASTEST_BPM = 250.0
#: No probability counts as less than this.
LEAST = 0.02


class Reading(NamedTuple):
    #: Its tempo, against that of the beats as they are.
    ratio: float
    #: What the metre network should say of the beats if this reading is the true one.
    verdict: int
    #: Each kind has its own constant in the regression.
    kind: str


AS_TRACKED = Reading(1.0, opinion.RIGHT, "as_tracked")
OFF_BEAT = Reading(1.0, opinion.OFF_BEAT, "off_beat")
OTHER_LEVELS = (
    Reading(2.0, opinion.TOO_SLOW, "double"),
    Reading(1 / 2, opinion.TOO_FAST, "half"),
    *(Reading(ratio, opinion.OTHER, "by_three") for ratio in (3 / 2, 2 / 3, 3.0, 1 / 3)),
    *(Reading(ratio, opinion.OTHER, "by_four_to_three") for ratio in (4 / 3, 3 / 4)),
)


def signs(
    analysis: Analysis, heard: Opinion | None, result: CommitteeResult, options: Options
) -> dict[Reading, dict[str, float]]:
    """What speaks for each reading that the range of tempi and the given beats leave open."""
    beats_s, bpm = analysis.beats, analysis.bpm
    assert bpm
    shortest_s, longest_s = options.period_range_s(SLOWEST_BPM, FASTEST_BPM)
    levels = [own for own in OTHER_LEVELS if shortest_s <= 60 / bpm / own.ratio <= longest_s]
    every = [AS_TRACKED, *[OFF_BEAT] * (not options.given_s), *levels]
    ratios = np.array([reading.ratio for reading in every])
    columns = {
        "tempo": np.log2(bpm * ratios / 120),
        "members": _members_share(beats_s, result, ratios),
        "breaks_bars": ((analysis.beats_per_bar or 12) * ratios).round(6) % 1 > 0,
    }
    activations = result.evidence.activations
    if heard and activations and activations.period:
        columns["period"] = np.log(_period_odds(beats_s, activations.period, ratios) + LEAST)
    if heard:
        verdicts = np.exp(heard.verdicts).mean(0)[[reading.verdict for reading in every]]
        columns["verdict"] = np.log(verdicts + LEAST)
    found = {
        reading: {reading.kind: 1.0} | {name: float(own[at]) for name, own in columns.items()}
        for at, reading in enumerate(every)
    }
    if OFF_BEAT in found:
        found[OFF_BEAT] |= _off_beat_signs(beats_s, result, options, has_network=bool(heard))
    return found


def _members_share(beats_s: Floats, result: CommitteeResult, ratios: Floats) -> Floats:
    """The share of the members that mostly keep each ratio times the tempo of those beats."""
    own_s = np.diff(beats_s)
    theirs = [
        median(np.log(own_s / np.interp(beats_s[1:], other[1:], np.diff(other))))
        for other in result.candidates.values()
        if len(other) > 1
    ]
    is_at = np.abs(np.log(ratios)[:, None] - theirs) < SAME_MEMBER_LEVEL
    share: Floats = is_at.sum(1) / len(result.candidates)
    return share


def _period_odds(beats_s: Floats, period: PeriodOpinion, ratios: Floats) -> Floats:
    """The network's mean probability that the tempo is each ratio times that of those beats."""
    some = slice(None, None, 1 + len(beats_s) // 64)
    periods = in_bins(period)
    probability = periods.values[periods.nearest(beats_s[1:][some])]
    distance = np.abs(LOG_PERIODS - np.log(np.outer(1 / ratios, np.diff(beats_s)[some]))[..., None])
    inside = ((SAME_LEVEL - distance) / (LOG_PERIODS[1] - LOG_PERIODS[0]) + 0.5).clip(0, 1)
    odds: Floats = (probability * inside).sum(2).mean(1)
    return odds


def _off_beat_signs(
    beats_s: Floats, result: CommitteeResult, options: Options, *, has_network: bool
) -> dict[str, float]:
    """How the moments between the beats compare with the beats."""
    pulse_s = np.interp(np.arange(2 * len(beats_s) - 1) / 2, np.arange(len(beats_s)), beats_s)
    votes = phase.votes_at(pulse_s, result, options)
    found = {"off_beat_votes": float(votes[1::2].mean() - votes[::2].mean())}
    if has_network and result.evidence.activations:
        odds = beat_near(result.evidence.activations, pulse_s) + LEAST
        found["off_beat_odds"] = float(np.log(odds[1::2].mean() / odds[::2].mean()))
    return found
