"""From lines to the sections of a grid: their exact tempi, and their first and last beats."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..committee import CommitteeResult
from ..grid import Section
from ..kernel import Floats
from ..options import SLOWEST_BPM, Options
from . import attack, edges, lines, phase, steadiness
from .anchors import ANCHOR_S, Anchors, sureness
from .lines import Line
from .steadiness import Stretch

#: A tempo is rounded to one of these steps if no beat moves by more than the share of the
#: allowance that stands beside it. Round tempi are far commoner than others.
ROUNDINGS = ((1.0, 1.0), (0.5, 1.0), (0.1, 0.3), (0.01, 0.3))
#: The allowance is this many times the onsets' own wobble, within these limits.
ALLOWANCE_WOBBLES, ALLOWANCE_S = 1.8, (0.005, 0.011)
#: Where the music leaves the grid for a while, sections keep within this long of tracked beats.
FOLLOW_S = 0.025
#: An ending of fewer beats than this is not worth a section.
MIN_FOLLOWED = 5
#: It has left the grid, before or between lines, if this many seconds of clear beats lie off them.
PLAYED_S = 4.0
#: A section's last beat is left out if the next section starts this soon after it.
MIN_GAP_S = 0.1
#: The first beat may lie this long before the file's start, and its section then moves with it.
EARLY_S = 0.006


def of_song(
    span_s: tuple[float, float],
    anchors: Anchors,
    found: list[Stretch],
    beats_s: Floats,
    result: CommitteeResult,
    options: Options,
) -> Iterator[Section]:
    """Each line carries on as far as it may. Where the music clearly leaves them all, as in a
    free introduction or a closing ritardando, short sections follow the tracked beats."""
    if not found:
        yield from _following(beats_s, span_s, result)
        return
    exact = [rounded(anchors, stretch) for stretch in found]
    starts_s = [anchors.times_s[stretch.first] - ANCHOR_S for stretch in found]
    ends_s = [anchors.times_s[stretch.stop - 1] + ANCHOR_S for stretch in found]
    if not _is_played(anchors.part(slice(found[0].first)), exact[:1]):
        starts_s[0] = span_s[0]
    for at, (before, after) in enumerate(pairwise(found)):
        if not _is_played(anchors.part(slice(before.stop, after.first)), exact[at : at + 2]):
            gap_s = (ends_s[at] - ANCHOR_S, starts_s[at + 1] + ANCHOR_S)
            edges_s = edges.between(gap_s, exact[at], exact[at + 1], result.onsets)
            ends_s[at], starts_s[at + 1] = edges_s
    last_onsets = result.onsets.between(anchors.times_s[found[-1].first], span_s[1])
    ending_s = edges.ending_s(exact[-1], last_onsets)
    if ending_s is not None and np.ptp(beats_s.searchsorted([ending_s, span_s[1]])) >= MIN_FOLLOWED:
        ends_s[-1] = ending_s
    elif not _is_played(anchors.part(slice(found[-1].stop, None)), exact[-1:]):
        ends_s[-1] = span_s[1]
    yield from _following(beats_s, (span_s[0], starts_s[0]), result)
    nexts_s = [*starts_s[1:], None]
    for line, start_s, end_s, next_s in zip(exact, starts_s, ends_s, nexts_s, strict=True):
        yield from laid(line, (start_s, end_s), result, options)
        if next_s is None or len(result.onsets.between(end_s, next_s).times_s):
            yield from _following(beats_s, (end_s, next_s or span_s[1]), result)


def _is_played(anchors: Anchors, near: list[Line]) -> bool:
    """Whether enough clear beats lie on no quarter of those lines' beats."""
    off_s = np.min([np.abs(lines.offsets_s(anchors, line, 4)) for line in near], axis=0)
    return float(anchors.weights @ (off_s > FOLLOW_S)) > PLAYED_S


def rounded(anchors: Anchors, stretch: Stretch) -> Line:
    """The stretch's line, at a round tempo if its onsets can't tell that from their own."""
    own, line = stretch.own(anchors), stretch.line
    middle_s = line.nearest_s(float(own.times_s @ own.weights / own.weights.sum()))
    # As far as anchors of even weight would reach on either side.
    reach_s = np.sqrt(3 * (own.times_s - middle_s) ** 2 @ own.weights / own.weights.sum())
    allowed_s = np.clip(
        ALLOWANCE_WOBBLES * steadiness.wobble_s(anchors, stretch, 0.75), *ALLOWANCE_S
    )
    bpm = 60 / line.period_s
    for step, share in ROUNDINGS:
        near = round(round(bpm / step) * step, 2)
        if abs(near / bpm - 1) * reach_s <= share * allowed_s:
            return Line(middle_s, 60 / near)
    return Line(middle_s, line.period_s)


def laid(
    line: Line,
    span_s: tuple[float, float],
    result: CommitteeResult,
    options: Options,
    *,
    is_forced: bool = False,
) -> Iterator[Section]:
    """The line's beats in that stretch: one section, unless an edit drops just half a beat."""
    limits_s = np.clip(span_s, -EARLY_S, result.end_s)
    first, last = 2 * (limits_s - line.origin_s) / line.period_s
    pulse_s = line.origin_s + np.arange(np.ceil(first), last) * line.period_s / 2
    runs = phase.on_grid(pulse_s, result, options) if len(pulse_s) > 1 else []
    if is_forced and runs:
        runs = [np.arange(max(runs, key=len)[0] % 2, len(pulse_s), 2)]
    for run in runs:
        if len(run):
            beats_s = pulse_s[run] - attack.lead_s(pulse_s[run], result.evidence.low_band)
            if len(beats_s := beats_s[beats_s >= -EARLY_S]):
                yield Section(float(beats_s[0]), round(60 / line.period_s, 6), len(beats_s))


def _following(
    beats_s: Floats, span_s: tuple[float, float], result: CommitteeResult
) -> Iterator[Section]:
    """Few sections, each from one tracked beat to a later one, that keep near those between.

    A beat that the network doubts may be further off.
    """
    beats_s, first = beats_s[slice(*beats_s.searchsorted(span_s))], 0
    if len(beats_s) < 2:
        return
    allowed_s = FOLLOW_S / (2 * sureness(beats_s, result)).clip(max=1) ** 2
    while first < len(beats_s) - 1:
        last = first + 1
        while last + 1 < len(beats_s):
            own_s = beats_s[first : last + 2]
            even_s = np.linspace(own_s[0], own_s[-1], len(own_s))
            if (np.abs(own_s - even_s) > allowed_s[first : last + 2]).any():
                break
            last += 1
        bpm = round(60 * (last - first) / float(beats_s[last] - beats_s[first]), 2)
        if bpm >= SLOWEST_BPM:  # Anything slower is a rest between two passages.
            yield Section(float(beats_s[first]), bpm, last - first + (last == len(beats_s) - 1))
        first = last


def tidy(sections: list[Section]) -> tuple[Section, ...]:
    """Each starts on a tenth of a millisecond, and no beat stands just before the next's first."""
    kept, starts_s = [], [*(section.start_s for section in sections), np.inf]
    for section, next_s in zip(sections, starts_s[1:], strict=True):
        if count := int(np.count_nonzero(section.beats <= next_s - MIN_GAP_S)):
            start_s = max(0.0, round(section.start_s, 4))
            kept.append(replace(section, start_s=start_s, n_beats=count))
    return tuple(kept)
