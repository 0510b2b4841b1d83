"""A bar-pointer model (Whiteley, Cemgil and Godsill 2006), decoded at beat boundaries only.

The hidden state is the place in the bar, the bar's length and the beat period. Between two beats
the pointer's path is forced, so Viterbi need only visit the moments at which a beat may fall: the
peaks of the evidence, and a coarse grid between them. A state is then such a moment, the one
before it, and a place in a bar of 2, 3 or 4. Periods are not tied to whole frames.
"""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from ..ops.activations import Activations, PeriodOpinion, odds_of_beats
from ..ops.features import Series
from ..ops.framing import TEMPO_BINS, TEMPO_RANGE_S
from ..ops.settings import within
from . import timing
from .kernel import Floats, Floats32, Ints, for_kernel, inner, kernel

BAR_LENGTHS = (2, 3, 4)
#: The states of the pointer: each place of each length of bar.
PLACES = np.array([place for length in BAR_LENGTHS for place in range(1, length + 1)])
N_PLACES = len(PLACES)
FIRSTS = np.flatnonzero(PLACES == 1)
LASTS = FIRSTS + np.array(BAR_LENGTHS) - 1
#: Between peaks, a beat may fall this often. Peaks under these log odds are not told from them.
GRID_S = 0.07
FAINTEST_PEAK = -4.0
#: The odds of periods are averaged over this long, so that a passing doubt changes no level.
PERIOD_SPAN_S = 15.0
_LOG_SHORTEST, _LOG_LONGEST = (float(np.log(period_s)) for period_s in TEMPO_RANGE_S)
LOG_PERIODS = np.linspace(_LOG_SHORTEST, _LOG_LONGEST, TEMPO_BINS)
GIVEN_PERIOD_SIGMA = 0.2
#: The state before each, within a bar of the same length.
BEFORE = np.arange(N_PLACES) - 1
BEFORE[FIRSTS] = LASTS


@dataclass(frozen=True)
class Weights:
    """The terms of a path's log likelihood."""

    #: What a beat gains, besides its log odds.
    beat_bonus: float = within(-5, 10, default=2.5)
    #: A beat's gain is scaled by its period, relative to half a second, to this power.
    period_exponent: float = within(0, 1, default=0.6)
    #: The weights of the network's opinion of the period, per second, and of the downbeats.
    tempo_weight: float = within(0, 10, default=0.5)
    bar_weight: float = within(0, 10, default=0.6)
    #: The cost of a change of period, per unit of its logarithm, and the most that one costs.
    stiffness: float = 25.0
    jump_cost: float = 30.0
    #: Timing errors this small cost nothing.
    slack_s: float = within(0, 0.1, default=0.005)
    #: The cost of a change of bar length.
    metre_cost: float = 8.0


class Moments(NamedTuple):
    """Where a beat may fall, and the evidence there."""

    times_s: Floats
    beat_odds: Floats
    #: The log odds that a beat there is a downbeat.
    downbeat_odds: Floats
    #: How far the true place may be: some of the grid, or 0 on a peak.
    slack_s: Floats
    #: [moment, bin] The log probability of each period.
    periods: Floats32


class Path(NamedTuple):
    times_s: Floats
    places: Ints
    score: float


def downbeat_share(beat: Floats, downbeat: Floats) -> Floats:
    """From the two probabilities to the log odds of a downbeat, given that there is a beat."""
    share = ((downbeat + 0.005) / (beat + 0.02)).clip(0.02, 0.98)
    result: Floats = np.log(share / (1 - share))
    return result


def moments(activations: Activations) -> Moments:
    """A model that gives no downbeats, or no periods, leaves all of them equally likely."""
    odds = odds_of_beats(activations)
    beat = odds.values.astype(np.float64)
    around = np.concatenate([[-np.inf], beat, [-np.inf]])
    peaks = np.flatnonzero((beat > around[:-2]) & (beat >= around[2:]) & (beat > FAINTEST_PEAK))
    peaks_s = timing.peak_times_s(odds, peaks)
    ends_s = odds.time_s(np.array([0, len(odds) - 1]))
    peaks_s = peaks_s.clip(*ends_s)
    anchors_s = np.unique(np.append(peaks_s, ends_s))
    numbers = np.append(0, np.rint(np.diff(anchors_s) / GRID_S).clip(1).cumsum())
    times_s = np.interp(np.arange(numbers[-1] + 1), numbers, anchors_s)
    frames = odds.nearest(times_s)
    slack_s = np.full(len(times_s), GRID_S / 5)
    slack_s[numbers[np.searchsorted(anchors_s, peaks_s)].astype(np.int64)] = 0
    downbeat_odds = np.zeros(len(times_s))
    if activations.downbeat is not None:
        downbeat_odds = downbeat_share(activations.beat[frames], activations.downbeat[frames])
    tempi = np.zeros((len(times_s), TEMPO_BINS), dtype=np.float32)
    if activations.period:
        periods = in_bins(activations.period)
        span = max(1, round(PERIOD_SPAN_S / periods.step_s))
        lasting = uniform_filter1d(periods.values, span, 0)
        tempi = np.log(lasting.clip(1e-4))[periods.nearest(times_s)]
    return Moments(times_s, beat[frames], downbeat_odds, slack_s, tempi)


def in_bins(opinion: PeriodOpinion) -> Series:
    """[frame, bin] The probability of each of `LOG_PERIODS`, whatever periods the model has.

    Each of its own is shared between the bins around it, as far as its neighbours lie.
    """
    periods = opinion.series()
    places = (np.log(opinion.periods_s) - _LOG_SHORTEST) / (LOG_PERIODS[1] - LOG_PERIODS[0])
    bins = np.arange(TEMPO_BINS)
    if len(places) == TEMPO_BINS and np.abs(places - bins).max() < 1e-6:
        return periods
    width = max(1.0, float(np.median(np.diff(np.sort(places)))))
    shares = (1 - np.abs(places[:, None] - bins) / width).clip(0) / width
    return replace(periods, values=periods.values @ shares.astype(np.float32))


def favouring(at: Moments, period_s: float | None) -> Moments:
    """With the odds of periods tilted towards one that is known."""
    if not period_s:
        return at
    tilt = -0.5 * ((LOG_PERIODS - np.log(period_s)) / GIVEN_PERIOD_SIGMA) ** 2
    return at._replace(periods=(0.3 * at.periods + tilt).astype(np.float32))


def decode(at: Moments, periods_s: tuple[float, float], weights: Weights) -> Path:
    """The best path. Its beats between peaks are spaced evenly."""
    shortest_s, longest_s = periods_s[0], max(periods_s[1], periods_s[0] + 1.6 * GRID_S)
    reach = np.searchsorted(at.times_s, at.times_s - [[longest_s], [shortest_s]]).T.copy()
    # Without the fields of a subclass, so that one compilation serves all callers.
    weights = Weights(*(getattr(weights, field.name) for field in fields(Weights)))
    path, length, score = _viterbi(*at, reach, longest_s, for_kernel(weights))
    chosen, states = path[:length][::-1].T
    times_s, is_peak = at.times_s[chosen], at.slack_s[chosen] == 0
    if is_peak.sum() > 1:
        number, on_peaks = np.arange(len(chosen)), np.flatnonzero(is_peak)
        between = (number > on_peaks[0]) & (number < on_peaks[-1])
        times_s = np.where(between, np.interp(number, on_peaks, times_s[is_peak]), times_s)
    return Path(times_s, PLACES[states], score)


@kernel
def _viterbi(
    times: Floats,
    beat_odds: Floats,
    downbeat_odds: Floats,
    slack: Floats,
    periods: Floats32,
    reach: Ints,
    longest: float,
    w: Weights,
) -> tuple[Ints, int, float]:
    """The path from its end as [beat, (moment, state)], its length, and its score.

    `reach[moment]` is the range of moments at which the beat before it may lie.

    `score[moment, slot, state]` is for the path whose beat before that moment is the `slot`-th
    of that range, and which moves on to `state` at its next beat. No link to the slot before is
    kept: the few that lie on the best path are found again on the way back.
    """
    count, width, ring = len(times), 1, 1
    for now in range(count):
        width, ring = max(width, reach[now, 1] - reach[now, 0]), max(ring, now - reach[now, 0] + 1)
    score = np.empty((count, width, N_PLACES), dtype=np.float32)
    was_in = np.empty((count, width, N_PLACES), dtype=np.int8)
    log_period = np.empty((count, width), dtype=np.float32)
    # Only the moments within reach are needed again, so these are rings.
    bounds = np.empty((ring, 2, width + 1, N_PLACES), dtype=np.float32)
    top = np.empty((ring, N_PLACES), dtype=np.float32)
    own, stiffness = np.empty(N_PLACES, dtype=np.float32), np.float32(w.stiffness)
    best, end = -np.inf, (0, 0, 0)
    for now in range(count):
        for slot in range(reach[now, 1] - reach[now, 0]):
            before = reach[now, 0] + slot
            period, n_others = times[now] - times[before], reach[before, 1] - reach[before, 0]
            log_period[now, slot] = here = np.log(np.float32(period))
            free = np.float32((w.slack_s + slack[now] + slack[before]) / period)
            opening = np.float32(_opening(times, beat_odds, before, period, w))
            # Periods fall as slots rise. Those from `first` up to `last` cost nothing.
            first = last = 0
            for other in range(n_others):
                first += log_period[before, other] > here + free
                last += log_period[before, other] >= here - free
            at = before % ring
            for state in range(N_PLACES):
                longer = bounds[at, 0, first, state] + stiffness * (here + free)
                shorter = bounds[at, 1, last, state] - stiffness * (here - free)
                own[state] = max(top[at, state] - np.float32(w.jump_cost), opening, longer, shorter)
            for other in range(first, last):
                for state in range(N_PLACES):
                    own[state] = max(own[state], score[before, other, state])
            gain = (beat_odds[now] + w.beat_bonus) * np.exp(
                np.float32(w.period_exponent * (here + 0.693))
            )
            gain += w.tempo_weight * period * _period_odds(periods, now, here)
            for state in range(N_PLACES):
                own[state] += gain + (PLACES[state] == 1) * w.bar_weight * downbeat_odds[now]
            for state in range(N_PLACES if times[-1] - times[now] < period + GRID_S else 0):
                if own[state] > best:
                    best, end = own[state], (now, slot, state)
            _advance(own, score, was_in, now, slot, w.metre_cost)
        n_slots = reach[now, 1] - reach[now, 0]
        _bound(
            score[now, :n_slots], log_period[now], stiffness, bounds[now % ring], top[now % ring]
        )

    (now, slot, state), path, length = end, np.empty((count + 1, 2), dtype=np.int64), 0
    while best > -np.inf:
        path[length, 0], path[length, 1], length = now, state, length + 1
        before, here = reach[now, 0] + slot, log_period[now, slot]
        period = times[now] - times[before]
        free = (w.slack_s + slack[now] + slack[before]) / period
        now, slot, total = before, -1, _opening(times, beat_odds, before, period, w)
        for other in range(reach[now, 1] - reach[now, 0]):
            cost = min(w.jump_cost, stiffness * max(0, abs(log_period[now, other] - here) - free))
            if score[now, other, state] - cost > total:
                slot, total = other, score[now, other, state] - cost
        if slot < 0:
            path[length, 0], path[length, 1], length = now, BEFORE[state], length + 1
            break
        state = int(was_in[now, slot, state])
    return path, length, float(best)


@inner
def _opening(times: Floats, beat_odds: Floats, moment: int, period: float, w: Weights) -> float:
    """The score of a path that starts there, if that is within a period of the start."""
    is_early = times[moment] - times[0] < period + GRID_S
    return beat_odds[moment] + w.beat_bonus if is_early else -np.inf


@inner
def _period_odds(periods: Floats32, moment: int, log_period: float) -> float:
    at = (log_period - _LOG_SHORTEST) * ((TEMPO_BINS - 1) / (_LOG_LONGEST - _LOG_SHORTEST))
    at = min(max(at, 0.0), TEMPO_BINS - 1.001)
    low, high = periods[moment, int(at)], periods[moment, int(at) + 1]
    return float(low + (at - int(at)) * (high - low))


@inner
def _bound(
    score: Floats32, log_period: Floats32, stiffness: np.float32, bounds: Floats32, top: Floats32
) -> None:
    """A change of period costs in proportion to its size. So the best of all longer periods, and
    of all shorter ones, is a running maximum, which every next beat can share."""
    count = len(score)
    for state in range(N_PLACES):
        bounds[0, 0, state] = bounds[1, count, state] = top[state] = -np.inf
    for slot in range(count):
        back = count - 1 - slot
        for state in range(N_PLACES):
            longer = score[slot, state] - stiffness * log_period[slot]
            shorter = score[back, state] + stiffness * log_period[back]
            bounds[0, slot + 1, state] = max(bounds[0, slot, state], longer)
            bounds[1, back, state] = max(bounds[1, back + 1, state], shorter)
            top[state] = max(top[state], score[slot, state])


@inner
def _advance(
    own: Floats32, score: Floats32, origin: NDArray[np.int8], now: int, slot: int, metre_cost: float
) -> None:
    """Move the pointer on by a beat. At a bar line it may pass to a bar of another length."""
    for state in range(1, N_PLACES):
        score[now, slot, state], origin[now, slot, state] = own[state - 1], state - 1
    best = LASTS[0]
    for length in range(len(LASTS)):
        best = LASTS[length] if own[LASTS[length]] > own[best] else best
    for length in range(len(FIRSTS)):
        stay, change = own[LASTS[length]], own[best] - np.float32(metre_cost)
        origin[now, slot, FIRSTS[length]] = LASTS[length] if stay >= change else best
        score[now, slot, FIRSTS[length]] = max(stay, change)
