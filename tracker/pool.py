"""Averaging other models' activations with our network's, for the consensus and all after it.

Nothing here knows which model is the better one. So each is weighed, from moment to moment, by
what can be seen: how plainly its activations single out its own beats, and whether those have
anything to do with what our network hears.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ..ops.activations import Activations, PeriodOpinion, beat_near, frames_at
from . import bar_pointer, consensus
from .bar_pointer import LOG_PERIODS
from .evidence import Say
from .kernel import Floats
from .members.foreign import Contribution
from .options import Options

#: A model's clarity is how far its beats stand above all that lies between them, from 0 to 1. At
#: these it has no weight, the usual one, still the usual one, and that of a clear model.
CLARITIES = (0.1, 0.4, 0.9, 0.98)
#: That part of a beat lies between it and the next, and that lead in probability is a full one.
BETWEEN, FULL_LEAD = (0.2, 0.8), 0.88
#: Clarity is judged over so many beats, relevance over more, and nothing on fewer than the last.
AROUND_BEATS, RELEVANCE_BEATS, MIN_BEATS = 32, 96, 4
#: From the first figure to the second, a member's beats come to keep to these parts of our
#: network's. 0 is chance, and 1 is exact.
LOCKED = (0.4, 0.65)
PARTS_OF_A_BEAT = (1, 2, 3, 4)
#: The same for how many times as much our network hears at them as at so many moments of each.
BACKED, N_SHIFTS = (1.3, 1.7), 12
#: Our network is lost under the first of these clarities, and not at all over the second.
LOST = (0.2, 0.35)
#: A weight holds for this long after a member's last beat, and before its first.
HOLD_S = 2.0
#: Without our network, a model has at least this weight, so that there is always one to follow.
LEAST_WEIGHT = 0.01
PERIOD_STEP_S, PERIOD_SIGMA, LEAST_PERIOD = 0.5, 0.06, 0.001


class Weighed(NamedTuple):
    activations: Activations
    #: [frame] Our network has 1.
    weight: Floats


def pooled(
    network: Activations | None,
    network_beats_s: Floats,
    others: Sequence[Contribution],
    options: Options,
) -> tuple[Activations | None, Say]:
    """The weighted mean, and the others' say in it. Beat times alone make no ground to stand on."""
    if not others or not (network or any(other.is_model for other in others)):
        return network, Say()
    c, weighed = options.constants("consensus", consensus.Constants()), []
    for other in others:
        weight = _weight(other, c) * _relevance(other, network, network_beats_s)
        weight = weight.clip(LEAST_WEIGHT) if other.is_model and not network else weight
        period = other.activations.period or _period_of(other.beats_s, other.activations)
        weighed.append(Weighed(replace(other.activations, period=period), weight))
    say = Say(_share(weighed), _share([one for one in weighed if _has_downbeats(one)]))
    if network and not say.beats:
        return network, say
    ours = [Weighed(network, np.ones(len(network.beat)))] if network else []
    return _mean([*ours, *weighed]), say


def _weight(other: Contribution, c: consensus.Constants) -> Floats:
    """[frame] By its clarity. Beat times look clear however wrong they are, so theirs is fixed."""
    times_s, beats_s = other.activations.times_s, other.beats_s
    if len(beats_s) < MIN_BEATS:
        return np.zeros(len(times_s))
    is_covered = (times_s > beats_s[0] - HOLD_S) & (times_s < beats_s[-1] + HOLD_S)
    if not other.is_model:
        return np.where(is_covered, c.times_weight, 0.0)
    gain = np.interp(_clarity(other.activations, beats_s), CLARITIES, (0, 1, 1, c.clear_gain))
    return np.where(is_covered, c.model_weight * gain, 0.0)


def _clarity(activations: Activations, beats_s: Floats) -> Floats:
    """[frame] Between the beats only summits count, so that wide peaks are as clear as narrow."""
    beat = activations.beat
    summits = np.where(beat == maximum_filter1d(beat, 3), beat, 0)
    gaps_s = beats_s[:-1, None] + np.outer(np.diff(beats_s), BETWEEN)
    between = np.maximum.reduceat(summits, frames_at(activations, gaps_s.ravel()))[::2]
    leads = ((beat_near(activations, beats_s[:-1]) - between) / FULL_LEAD).clip(max=1)
    around = uniform_filter1d(leads, AROUND_BEATS, mode="reflect")
    clarity: Floats = np.interp(activations.times_s, beats_s[:-1], around)
    return clarity


def _relevance(other: Contribution, network: Activations | None, ours_s: Floats) -> Floats:
    """[frame] 0 where a member's beats have nothing to do with the music, as our network hears it.

    They have if they keep to a part of its beats, or if it hears more at them than elsewhere.
    If it is lost itself, it is no judge.
    """
    times_s, beats_s = other.activations.times_s, other.beats_s
    if network is None or min(len(ours_s), len(beats_s)) < MIN_BEATS:
        return np.ones(len(times_s))
    # Outside its beats there is no phase to keep to.
    numbers = np.interp(beats_s, ours_s, np.arange(len(ours_s)), left=np.nan, right=np.nan)
    nearness = np.nan_to_num(np.cos(2 * np.pi * np.outer(PARTS_OF_A_BEAT, numbers)))
    locking = uniform_filter1d(nearness, RELEVANCE_BEATS, mode="reflect").max(0)
    shifts_s = np.outer(np.arange(N_SHIFTS) / N_SHIFTS, np.gradient(beats_s))
    heard = beat_near(network, (beats_s + shifts_s).ravel()).reshape(shifts_s.shape)
    heard = uniform_filter1d(heard, RELEVANCE_BEATS, mode="reflect")
    backing = heard[0] / (heard.mean(0) + 1e-9)
    signs = np.interp(locking, LOCKED, (0, 1)), np.interp(backing, BACKED, (0, 1))
    lostness = np.interp(_clarity(network, ours_s).mean(), LOST, (1, 0))
    relevance: Floats = np.interp(times_s, beats_s, np.maximum(*signs)).clip(lostness)
    return relevance


def _period_of(beats_s: Floats, frames: Activations) -> PeriodOpinion | None:
    """A member with no head for the period has an opinion all the same: that of its own beats."""
    if len(beats_s) < MIN_BEATS:
        return None
    steps_s = np.arange(frames.start_s, frames.times_s[-1] + PERIOD_STEP_S, PERIOD_STEP_S)
    logs = np.interp(steps_s, (beats_s[1:] + beats_s[:-1]) / 2, np.log(np.diff(beats_s)))
    nearness = np.exp(-0.5 * ((LOG_PERIODS - logs[:, None]) / PERIOD_SIGMA) ** 2) + LEAST_PERIOD
    return PeriodOpinion(
        nearness / nearness.sum(1, keepdims=True),
        np.exp(LOG_PERIODS),
        frame_rate=1 / PERIOD_STEP_S,
        start_s=frames.start_s,
    )


def _has_downbeats(one: Weighed) -> bool:
    return one.activations.downbeat is not None


def _share(others: Sequence[Weighed]) -> float:
    """Theirs beside our network's, or beside one like it, on average."""
    total = np.sum([one.weight for one in others], axis=0)
    return float(np.mean(total / (1 + total)))


def _mean(models: Sequence[Weighed]) -> Activations:
    total = np.sum([one.weight for one in models], axis=0)
    models = [one._replace(weight=one.weight / total) for one in models]
    beat = np.sum([one.weight * one.activations.beat for one in models], axis=0)
    downbeat, period = _mean_downbeat(models, beat), _mean_period(models)
    return replace(models[0].activations, beat=beat, downbeat=downbeat, period=period)


def _mean_downbeat(models: Sequence[Weighed], beat: Floats) -> Floats | None:
    """A model that knows no bars goes along with those that do, on the beats that they hear too."""
    if not any(map(_has_downbeats, models)):
        return None
    downbeat, their_beat = np.zeros((2, len(beat)))
    for activations, weight in models:
        if activations.downbeat is not None:
            downbeat += weight * activations.downbeat
            their_beat += weight * activations.beat
    their_weight = np.sum([one.weight for one in models if _has_downbeats(one)], axis=0) + 1e-12
    odds = bar_pointer.downbeat_share(their_beat / their_weight, downbeat / their_weight)
    whole: Floats = downbeat + (beat - their_beat) / (1 + np.exp(-odds))
    return whole.clip(0, 1)


def _mean_period(models: Sequence[Weighed]) -> PeriodOpinion:
    """Where no model has an opinion, all periods are as likely."""
    frames = models[0].activations
    steps_s = np.arange(frames.start_s, frames.times_s[-1] + PERIOD_STEP_S, PERIOD_STEP_S)
    table = np.full((len(steps_s), len(LOG_PERIODS)), 1e-9)
    for activations, weight in models:
        if activations.period:
            periods = bar_pointer.in_bins(activations.period)
            rows = periods.values[periods.nearest(steps_s)]
            table += np.interp(steps_s, frames.times_s, weight)[:, None] * rows
    table /= table.sum(1, keepdims=True)
    return PeriodOpinion(
        table, np.exp(LOG_PERIODS), frame_rate=1 / PERIOD_STEP_S, start_s=frames.start_s
    )
