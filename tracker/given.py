"""Tracking from beats that are known (Dixon 2007, section 3; Davies 2007, section 6.5).

They act on every member in the same three ways. Their spacing narrows the tempo. As in Davies's
count-in, each onset function is raised far above its maximum at them, which sets the phase. And
they replace whatever beats a member put beside them.
"""

import math
from dataclasses import replace

import numpy as np

from ..ops.activations import Activations, frames_at
from ..ops.features import Events, Features, Series
from . import timing
from .kernel import Floats
from .options import SLOWEST_BPM, Options

#: Given beats further apart than this are not neighbours, and say nothing of the tempo.
LONGEST_PERIOD_S = 2.2
#: The tempo may depart from theirs by this ratio. It rules out 3:2, and leaves room for rubato.
LEEWAY = 1.36
#: Davies's omega, as a multiple of each function's maximum.
BOOST = 4.0
#: No other onset counts within this share of a period.
CLEARANCE = 0.4
#: What is left there of a model's probability of a beat: log odds of -8.
CLEARED = 1 / (1 + math.exp(8))
_BOOSTED = ("smooth_flux", "mel_flux", "detection", "accents")


def period_s(given_s: Floats) -> float | None:
    """The typical interval between neighbours."""
    gaps_s = np.diff(given_s)
    gaps_s = gaps_s[gaps_s <= LONGEST_PERIOD_S]
    return float(np.median(gaps_s[gaps_s < 1.7 * gaps_s.min()])) if len(gaps_s) else None


def lead(options: Options) -> Options:
    """`options`, with the tempo of the given beats. Limits that the user set still hold."""
    if options.given_period_s or not (period := period_s(np.array(options.given_s))):
        return options
    bpm = max(60 / period, SLOWEST_BPM)
    slowest = min(max(bpm / LEEWAY, options.min_bpm or SLOWEST_BPM), bpm)
    fastest = max(min(bpm * LEEWAY, options.max_bpm or np.inf), bpm, slowest * 1.05)
    return replace(options, min_bpm=slowest, max_bpm=fastest, given_period_s=60 / bpm)


def count_in(features: Features, options: Options) -> Features:
    """The features, as if each given beat had been struck very hard."""
    given_s = np.array(options.given_s)
    given_s = given_s[(given_s >= features.start_s) & (given_s <= features.end_s)]
    if not len(given_s):
        return features
    reach_s = _clearance_s(options)

    def struck(series: Series) -> Series:
        values = series.values.copy()
        values[_distance_s(series.times_s(), given_s) < reach_s] = values.min(0)
        values[series.nearest(given_s)] = BOOST * series.values.max(0)
        return replace(series, values=values)

    onsets = features.onsets
    clear = _distance_s(onsets.times_s, given_s) >= reach_s
    times_s = np.append(onsets.times_s[clear], given_s)
    strongest = np.full(len(given_s), BOOST * onsets.salience.max(initial=1.0))
    order = np.argsort(times_s)
    return replace(
        features,
        onsets=Events(times_s[order], np.append(onsets.salience[clear], strongest)[order]),
        activations=features.activations and made_certain(features.activations, given_s, options),
        **{name: struck(getattr(features, name)) for name in _BOOSTED},  # type: ignore[arg-type]
    )


def made_certain(activations: Activations, given_s: Floats, options: Options) -> Activations:
    """With a probability of 1 at each of those given beats, and hardly any beside them."""
    beat = activations.beat.copy()
    beat[_distance_s(activations.times_s, given_s) < _clearance_s(options)] = CLEARED
    beat[frames_at(activations, given_s)] = 1
    return replace(activations, beat=beat)


def _clearance_s(options: Options) -> float:
    return CLEARANCE * (options.given_period_s or 0.4)


def first_frame(onsets: Series, options: Options) -> int | None:
    """Where the first given beat of a passage lies. Members that never look back start there."""
    given_s = np.array(options.given_s)
    own_s = given_s[(given_s >= onsets.start_s) & (given_s <= onsets.times_s()[-1])]
    return int(onsets.nearest(own_s)[0]) if len(own_s) else None


def pin(beats_s: Floats, given_s: Floats) -> Floats:
    """The beats, with the given ones in place of any that lie beside them."""
    if not len(given_s):
        return beats_s
    period = period_s(given_s) or (np.median(np.diff(beats_s)) if len(beats_s) > 1 else 0.5)
    after = np.searchsorted(given_s, beats_s)
    gap_s = np.diff(given_s, prepend=-np.inf, append=np.inf)[after]
    is_free = (_distance_s(beats_s, given_s) > 0.55 * period) & (gap_s > 1.5 * period)
    return np.sort(np.append(beats_s[is_free], given_s))


def _distance_s(times_s: Floats, given_s: Floats) -> Floats:
    return np.abs(timing.nearest(given_s, times_s) - times_s)
