"""Metre and downbeats, for any sequence of beats.

The evidence for each beat's place comes from the two networks. Without them it is, after Davies
2007, the change in the spectrum across the beat. Davies takes one bar length and one phase for a
whole excerpt. Here a path through the places of the bar may change both, at a cost, since one
missed beat would otherwise spoil half a track.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from ..ops.activations import beat_near, downbeat_near
from ..ops.settings import within
from . import bar_pointer, spectral_change, timing, viterbi
from .evidence import LEADING, Evidence
from .grid import Section
from .kernel import Flags, Floats, Ints
from .metre import accents, network, opinion
from .metre.opinion import MIN_BEATS, Opinion
from .options import Options
from .spectral_change import Representation

#: After a gap of this many periods, the count starts afresh.
REST_PERIODS = 3.5
#: It does so too with each section of a grid that has this many beats, as an edit or a new song.
NEW_COUNT_BEATS = 16
#: `--grid steady` asks for one section, so its bars never change.
NEVER = 1e9
#: More irregular bars than this need more evidence.
FEW_SHORT_BARS = 3
POINTS_PER_BEAT = 12
#: The metre network is never believed so far that a place is less likely than this.
LEAST_LIKELY = 0.01
ACCENT_ODDS = 5.0


@dataclass(frozen=True)
class Constants:
    #: `auto` takes the networks' if the committee has one that knows of downbeats.
    evidence: Literal["auto", "spectra"] = "auto"
    representation: Representation = "spectrogram"
    #: The cost of a change of bar length, and of a bar that is cut short, in log odds. A very
    #: high one gives the thesis's single phase.
    metre_cost: float = within(0, 1e9, default=12.0)
    slip_cost: float = within(0, 1e9, default=14.0)
    #: On a grid, an irregular bar is believed only if the downbeats on both
    #: sides of it lead the other places by this much. If not, both costs grow by the factor.
    short_bar_margin: float = within(0, 100, default=9.0)
    hold: float = within(1, 1e9, default=10.0)
    #: What each beat pays in a bar of 2, of 3, and of 5 or more, against one of 4.
    duple_cost: float = within(0, 10, default=0.3)
    triple_cost: float = within(0, 10, default=0.1)
    long_cost: float = within(0, 10, default=0.3)
    #: Beside the first network's log odds: what a downbeat gains, and the weight of the metre
    #: network's opinion.
    downbeat_bonus: float = within(-5, 5, default=1.0)
    change_weight: float = within(0, 10, default=0.35)
    #: Without them, the weight of the onsets' preference for groups of 3 (equation 3.24).
    grouping_weight: float = within(0, 20, default=2.0)


class Trellis(NamedTuple):
    """Each state is a place in a bar of some length."""

    lengths: Ints
    places: Ints
    #: [beat, state] In log odds.
    gains: Floats


class Count(NamedTuple):
    places: Ints
    #: By how much a bar of that count gains more than one of the best other, on average, and the
    #: number of a downbeat of that other.
    margin: float
    other_downbeat: int
    #: The share of the bars that are cut short or change their length.
    slip_share: float


def places(
    beats_s: Floats,
    evidence: Evidence,
    options: Options,
    *,
    grid: Sequence[Section] = (),
) -> Ints | None:
    """Each beat's place in its bar, from 1. An upbeat gets the place that it really has.

    If the beats are those of a `grid`, none is missing, so the bars hold their phase more firmly.
    """
    found = counted(beats_s, evidence, options, grid=grid, heard=opinion.of(beats_s, evidence))
    return found and found.places


def counted(
    beats_s: Floats,
    evidence: Evidence,
    options: Options,
    *,
    grid: Sequence[Section] = (),
    heard: Opinion | None,
) -> Count | None:
    """`places`, and how clear they are, given the metre network's opinion of those beats."""
    c = options.constants("bars", Constants())
    if len(beats_s) < MIN_BEATS and not options.is_count_in:
        return None
    trellis = _by_best_evidence(beats_s, evidence, heard, options, c)
    if options.is_count_in:
        for number, time_s in enumerate(timing.nearest(beats_s, np.array(options.given_s))):
            trellis.gains[beats_s == time_s] += (-1e3 if number else 1e3) * (trellis.places == 1)
    gaps_s = np.diff(beats_s)
    rests = np.flatnonzero(gaps_s > REST_PERIODS * np.median(gaps_s)) + 1
    counts = np.array([section.n_beats for section in grid], dtype=np.int64)
    starts = counts[:-1].cumsum()
    cuts = np.union1d(rests, starts[np.minimum(counts[1:], starts) >= NEW_COUNT_BEATS])
    if grid and options.grid == "steady":
        c = replace(c, metre_cost=NEVER, slip_cost=NEVER)
    runs = (trellis._replace(gains=gains) for gains in np.split(trellis.gains, cuts))
    states = np.concatenate([(_held_path if grid else _path)(run, c) for run in runs])
    n_bars = (1 / trellis.lengths[states]).sum()
    slip_share = float(_is_irregular(trellis, states).sum() / n_bars)
    return Count(trellis.places[states], *_runner_up(trellis, states), slip_share)


def _by_best_evidence(
    beats_s: Floats, evidence: Evidence, heard: Opinion | None, options: Options, c: Constants
) -> Trellis:
    has_downbeats = evidence.activations is not None and evidence.activations.downbeat is not None
    if c.evidence == "spectra" or len(beats_s) < MIN_BEATS or not (heard or has_downbeats):
        return _by_spectra(beats_s, evidence, options, c)
    is_accent = accents.find(beats_s, evidence) if evidence.say.downbeats < LEADING else None
    if is_accent is not None:
        return _by_accents(is_accent, options)
    return _by_networks(beats_s, evidence, heard, options, c)


def _trellis(odds: Floats, costs: Mapping[int, float], options: Options) -> Trellis:
    """From each beat's log odds of being a downbeat, and what it pays in bars of each length."""
    costs = {options.beats_per_bar: 0.0} if options.beats_per_bar else costs
    length, place = np.array([(n, at) for n in costs for at in range(1, n + 1)]).T
    return Trellis(length, place, odds[:, None] * (place == 1) - [costs[n] for n in length])


def _by_accents(is_accent: Flags, options: Options) -> Trellis:
    """With no accent there is nothing to go by, and the bars are of four from the first beat."""
    if not is_accent.any():
        return _trellis(1e-3 * (np.arange(len(is_accent)) == 0), {4: 0.0}, options)
    length = int(np.diff(np.flatnonzero(is_accent))[0])
    return _trellis(np.where(is_accent, ACCENT_ODDS, -ACCENT_ODDS), {length: 0.0}, options)


def _by_spectra(beats_s: Floats, evidence: Evidence, options: Options, c: Constants) -> Trellis:
    change = spectral_change.changes(evidence.low_band, beats_s, c.representation)
    costs = {3: c.triple_cost - c.grouping_weight * triple_grouping(evidence, beats_s), 4: 0.0}
    return _trellis((change - change.mean()) / (change.std() + 1e-9), costs, options)


def _downbeat_odds(beats_s: Floats, evidence: Evidence, c: Constants) -> Floats:
    """What each beat gains as a downbeat, by the activations. Nothing, if they have none."""
    activations = evidence.activations
    downbeat = None if activations is None else downbeat_near(activations, beats_s)
    if activations is None or downbeat is None:
        return np.zeros(len(beats_s))
    return bar_pointer.downbeat_share(beat_near(activations, beats_s), downbeat) + c.downbeat_bonus


def _by_networks(
    beats_s: Floats, evidence: Evidence, heard: Opinion | None, options: Options, c: Constants
) -> Trellis:
    """By the activations' downbeats and by the metre network, or by the one that there is."""
    costs = dict.fromkeys(network.BAR_LENGTHS, c.long_cost) | {2: c.duple_cost, 3: c.triple_cost}
    trellis = _trellis(_downbeat_odds(beats_s, evidence, c), costs | {4: 0.0}, options)
    if heard is None:
        return trellis
    probabilities, weight = np.exp(heard.places), c.change_weight * (1 - evidence.say.downbeats)
    if options.beats_per_bar:
        # It may hear no bars of that length at all, and yet know a downbeat.
        downbeat = probabilities[:, network.PLACES == 1].sum(1, keepdims=True)
        trellis.gains[:, :1] += weight * np.log(downbeat + LEAST_LIKELY)
    if len(known := np.flatnonzero(np.isin(network.LENGTHS, trellis.lengths))):
        trellis.gains[:] += weight * np.log(probabilities[:, known] + LEAST_LIKELY)
    return trellis


def _path(trellis: Trellis, c: Constants) -> Ints:
    """The best state of each beat."""
    length, place, gains = trellis
    follows = (place[:, None] == place % length + 1) & (length[:, None] == length)
    starts_bar = np.where(place == length, -c.metre_cost, -c.slip_cost)
    transitions = np.where(follows, 0.0, np.where(place[:, None] == 1, starts_bar, -1e12))
    return viterbi.best_path(np.ascontiguousarray(gains), transitions)


def _is_irregular(trellis: Trellis, states: Ints) -> Flags:
    """For each step, whether it cuts a bar short or starts one of another length."""
    length, place = trellis.lengths[states], trellis.places[states]
    found: Flags = (place[1:] != place[:-1] % length[:-1] + 1) | (length[1:] != length[:-1])
    return found


def _held_path(trellis: Trellis, c: Constants) -> Ints:
    """`_path`, but for irregular bars that are many, or that have no clear bars around them."""
    states = _path(trellis, c)
    stretches = np.split(np.arange(len(states)), np.flatnonzero(_is_irregular(trellis, states)) + 1)
    if len(stretches) == 1:
        return states
    margins = [
        _runner_up(trellis._replace(gains=trellis.gains[own]), states[own])[0] for own in stretches
    ]
    if min(margins) >= c.short_bar_margin and len(stretches) <= 1 + FEW_SHORT_BARS:
        return states
    return _path(
        trellis, replace(c, metre_cost=c.hold * c.metre_cost, slip_cost=c.hold * c.slip_cost)
    )


def _runner_up(trellis: Trellis, states: Ints) -> tuple[float, int]:
    """`Count`'s margin and other downbeat. The others are these bars begun on another beat, and
    even bars of any other length."""
    beats, length, place = np.arange(len(states)), trellis.lengths[states], trellis.places[states]
    usual, firsts = int(np.bincount(length).argmax()), np.flatnonzero(trellis.places == 1)
    others = [states - place + 1 + (place - 1 + shift) % length for shift in range(1, usual)]
    others += [
        first + (beats + shift) % trellis.lengths[first]
        for first in firsts[trellis.lengths[firsts] != usual]
        for shift in range(trellis.lengths[first])
    ]
    means = trellis.gains[beats, others].mean(1)
    is_new = (trellis.places[others[means.argmax()]] == 1) & (place != 1)
    margin = usual * float(trellis.gains[beats, states].mean() - means.max())
    return margin, int(np.where(is_new, np.abs(beats - len(beats) // 3), np.inf).argmin())


def triple_grouping(evidence: Evidence, beats_s: Floats) -> float:
    """How much more the onsets repeat after 3 and 6 beats than after 2 and 4 (equation 3.24)."""
    detection = evidence.detection
    numbers = np.arange((len(beats_s) - 1) * POINTS_PER_BEAT + 1) / POINTS_PER_BEAT
    edges = detection.nearest(np.interp(numbers - 0.04, np.arange(len(beats_s)), beats_s))
    bars = np.maximum.reduceat(detection.values, edges)[:-1].reshape(-1, POINTS_PER_BEAT)
    bars = bars - bars.mean(0)
    if len(bars) <= 6:
        return 0.0
    two, three, four, six = (float((bars[lag:] * bars[:-lag]).mean()) for lag in (2, 3, 4, 6))
    return (three + six - two - four) / (float((bars**2).mean()) + 1e-30)


def usual_length(positions: Ints | None) -> int | None:
    """The length of the bars that hold the most beats."""
    if positions is None or not len(positions):
        return None
    lengths = positions[:-1][positions[1:] == 1]
    return int(np.bincount(lengths, lengths).argmax() if len(lengths) else positions.max())
