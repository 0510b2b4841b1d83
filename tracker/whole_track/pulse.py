"""Beats at one level and phase, in music that may have no grid.

A tracker that meets a long syncopated passage slides onto the off-beat and back. So the pulse is
followed at half-beats, where beat and off-beat are the same and nothing is won by sliding. Every
other half-beat is then a beat, as `phase` decides.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...ops.activations import Activations, beat_near, odds_of_beats
from ...ops.features import Series
from ...ops.settings import within
from .. import committee, timing, viterbi
from ..committee import CommitteeResult
from ..kernel import Flags, Floats
from ..options import Options
from ..tempo import unevenness
from . import phase
from .level import Span

#: A half-beat is cut into this many bins.
BINS = 12
#: A tracked beat is on the pulse if it lies within this share of a beat of it.
ON_PULSE = 0.14
#: Fewer beats than this show no pulse to hold.
MIN_BEATS = 8
#: What a tracked beat adds to the network's probability of a beat, and how far around it.
TRACKED_GAIN, TRACKED_S = 0.3, 0.025
#: The pulse is loose where it moves by a third of a half-beat within `MIN_BEATS`, or where
#: as many beats gain less than this on average.
FAINT_GAIN = 0.5


@dataclass(frozen=True)
class Constants:
    #: Costs, in beats that are fully borne out: of a drift of the pulse by one bin, and of a jump.
    drift_cost: float = 0.25
    jump_cost: float = 5.0
    #: Of a change from beat to off-beat in even music, and on top of that in any.
    flip_cost: float = 50.0
    least_flip_cost: float = 2.0
    #: Where the pulse is loose, only this share of the first is paid.
    loose_share: float = within(0, 1, default=0.25)
    #: A short stretch has little evidence to spend, so there a flip costs at most this much a beat.
    flip_share: float = 0.12
    #: A beat on an onset is sure if the network gives it this probability. Two sure beats may be
    #: this share of a period too far apart, or too close.
    sure: float = within(0, 1, default=0.35)
    hesitation: float = within(0, 0.5, default=0.24)
    #: From the first unevenness on, a slide may be a real hesitation, and a flip costs ever less.
    #: From the second on, the music is rubato.
    even: float = 0.01
    rubato: float = 0.016
    #: Music in which fewer beats than this have an onset is too soft to tell a slide from rubato.
    struck_share: float = within(0, 1, default=0.7)
    #: Both are left alone, unless this share of the beats are at another level, and they are less
    #: uneven than the second figure.
    other_level: float = within(0, 1, default=0.1)
    free: float = 0.035


def held(spans: Sequence[Span], result: CommitteeResult, options: Options) -> Floats:
    """The beats at their spans' level, each span in one phase. It takes activations."""
    heard = result.evidence.activations
    parts = [_held(span, heard, result, options) if heard else span.beats_s for span in spans]
    for at, span in enumerate(spans[:-1]):
        if len(parts[at + 1]):
            parts[at] = parts[at][parts[at] < parts[at + 1][0] - 0.4 * span.periods_s[-1]]
    return committee.tidy(np.concatenate(parts))


def _held(
    span: Span, activations: Activations, result: CommitteeResult, options: Options
) -> Floats:
    """Beats that have the right level and phase already keep their times."""
    c, beats_s = options.constants("pulse", Constants()), span.beats_s
    steps, uneven = np.diff(beats_s) / span.periods_s, unevenness(beats_s)
    changes_level = np.mean(np.abs(np.abs(np.log2(steps)) - 1) < ON_PULSE) >= c.other_level
    if len(beats_s) < MIN_BEATS or uneven > (c.free if changes_level else c.rubato):
        return beats_s
    onsets_s = np.append(result.onsets.times_s, np.inf)
    is_struck = np.abs(timing.nearest(onsets_s, beats_s) - beats_s) < timing.SNAP_S
    is_sure = is_struck & (beat_near(activations, beats_s) > c.sure)
    # Between sure beats a long or short step is the players' own, as in a ritardando.
    steps[is_sure[1:] & is_sure[:-1] & (np.abs(steps - 1) < c.hesitation)] = 1
    is_soft = is_struck.mean() < c.struck_share and not changes_level
    if is_soft or np.abs(steps - 1).max() < ON_PULSE / 2:
        return beats_s
    odds = odds_of_beats(activations.between(beats_s[0], beats_s[-1]))
    pulse_s, is_firm = _half_beats(beats_s, np.append(0, steps.cumsum()), odds, c)
    firm_cost = min(c.flip_cost, c.flip_share * len(beats_s))
    firm_cost *= np.interp(uneven, (c.even, c.rubato), (1, 0))
    costs = c.least_flip_cost + firm_cost * np.where(is_firm, 1, c.loose_share)
    is_beat = phase.alternation(phase.votes_at(pulse_s, result, options), costs)
    pulse_s, is_tracked = _through_tracked(pulse_s, span, is_struck)
    chosen_s = pulse_s[is_beat]
    return np.where(is_tracked[is_beat], chosen_s, timing.sharpened(chosen_s, result.onsets))


def _half_beats(beats_s: Floats, clock: Floats, odds: Series, c: Constants) -> tuple[Floats, Flags]:
    """The pulse, and whether each half-beat follows firmly from the one before.

    `clock` counts periods up to each tracked beat. The pulse has a shift against that clock, which
    may drift, and is found by Viterbi.
    """
    count = int(clock[-1]) + 1
    times_s = np.interp(np.arange(count * 2 * BINS) / (2 * BINS), clock, beats_s)
    gains = 1 / (1 + np.exp(-np.interp(times_s, odds.times_s(), odds.values)))
    apart_s = timing.nearest(beats_s, times_s) - times_s
    gains += TRACKED_GAIN * np.exp(-0.5 * (apart_s / TRACKED_S) ** 2)
    gains = gains.reshape(count, 2, BINS).sum(1)
    bins = viterbi.best_path(gains, _transitions(c))
    moves = viterbi.around(np.diff(bins, prepend=bins[0]), BINS)
    shift = uniform_filter1d((bins[0] + moves.cumsum()) / (2 * BINS), 3, mode="nearest")
    numbers = np.arange(-1, count + 2)
    counted = numbers - np.pad(shift, (1, 2), mode="edge")
    halves = np.interp(np.arange(np.ceil(2 * counted[0]), 2 * counted[-1]) / 2, counted, numbers)
    halves = halves[(halves > -0.25) & (halves < clock[-1] + 0.25)]
    moved = MIN_BEATS * np.abs(uniform_filter1d(moves.astype(np.float64), MIN_BEATS))
    gained = uniform_filter1d(gains[np.arange(count), bins], MIN_BEATS, mode="nearest")
    is_firm = (moved <= BINS / 3) & (gained >= FAINT_GAIN)
    return np.interp(halves, clock, beats_s), is_firm[halves.astype(np.int64).clip(0, count - 1)]


@cache
def _transitions(c: Constants) -> Floats:
    apart = np.abs(viterbi.around(np.arange(BINS)[:, None] - np.arange(BINS), BINS))
    costs: Floats = np.minimum(c.drift_cost * apart**2, c.jump_cost)
    return -costs


def _through_tracked(pulse_s: Floats, span: Span, is_struck: Flags) -> tuple[Floats, Flags]:
    """The pulse, bent through the tracked beats that lie on it, and which half-beats those are.

    A beat with no onset may be part of a slide, and must lie closer.
    """
    beats_s = span.beats_s
    nearest = beats_s.searchsorted(timing.nearest(beats_s, pulse_s))
    late_s = beats_s[nearest] - pulse_s
    apart = np.abs(late_s) / np.interp(pulse_s, beats_s[1:], span.periods_s)
    is_tracked = apart < np.where(is_struck[nearest], ON_PULSE, ON_PULSE / 3)
    if is_tracked.any():
        pulse_s = pulse_s + np.interp(pulse_s, pulse_s[is_tracked], late_s[is_tracked])
    return pulse_s, is_tracked
