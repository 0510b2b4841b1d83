"""What the committee makes of the answer of a member that is not built in.

Models differ in frame rate, and in how high and how wide their peaks are. So another's activations
are first put into the form that the decoder expects. They are then decoded for the member's own
beats. Plain beat times are its beats as they are, and are drawn as peaks for the pool.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from ...ops.activations import Activations
from ...ops.features import Features
from ...ops.framing import FINE_FRAME_S
from ...ops.settings import within
from .. import bar_pointer, given, timing
from ..kernel import Floats
from ..options import Options

#: A peak is at least as wide as a bell curve of this deviation.
PEAK_SIGMA_S = 0.025
#: Faster frames are thinned out first.
FASTEST_FRAME_RATE = 200.0
#: The usual peak is the upper quartile of the highest values within this long. It is raised to the
#: second figure, but no faint value grows by more than the third.
PEAK_SPAN_S, USUAL_PEAK, MOST_GAIN = 1.5, 0.92, 16.0
#: What is taken for noise reaches no further up the peaks than this share.
MOST_FLOOR = 0.2
#: No model is believed so far that a probability lies outside these.
LEAST, MOST = 0.002, 0.97


@dataclass(frozen=True)
class Constants(bar_pointer.Weights):
    min_bpm: float = 40.0
    max_bpm: float = 240.0
    beat_bonus: float = within(-5, 10, default=2.2)
    period_exponent: float = within(0, 1, default=0.4)
    stiffness: float = 22.0


class Contribution(NamedTuple):
    """One member's, to one stretch of audio."""

    beats_s: Floats
    #: On the frames of our network's.
    activations: Activations
    #: Whether it gave activations, and not just beat times.
    is_model: bool


def contribution(
    answer: Floats | Activations,
    features: Features,
    spans: Sequence[tuple[float, float]],
    options: Options,
) -> Contribution:
    """`spans` are the passages. Without any there is no beat, as for every member."""
    frames = features.activations or _blank(features)
    if isinstance(answer, Activations):
        activations = conditioned(answer, frames)
        paths = [_decode(activations.between(*span), features, options) for span in spans]
        return Contribution(np.concatenate([np.empty(0), *paths]), activations, is_model=True)
    beats_s = answer[(answer >= features.start_s) & (answer <= features.end_s) & bool(spans)]
    return Contribution(beats_s, _drawn(beats_s, frames), is_model=False)


def _blank(features: Features) -> Activations:
    count = int((features.end_s - features.start_s) / FINE_FRAME_S) + 1
    return Activations(np.zeros(count), frame_rate=1 / FINE_FRAME_S, start_s=features.start_s)


def _decode(activations: Activations, features: Features, options: Options) -> Floats:
    c, times_s = options.constants("foreign", Constants()), activations.times_s
    given_s = np.array(
        [time_s for time_s in options.given_s if times_s[0] <= time_s <= times_s[-1]]
    )
    if len(given_s):
        activations = given.made_certain(activations, given_s, options)
    at = bar_pointer.favouring(bar_pointer.moments(activations), options.given_period_s)
    path = bar_pointer.decode(at, options.period_range_s(c.min_bpm, c.max_bpm), c)
    # The decoder carries on to both ends, also where the model has long heard nothing.
    struck = np.flatnonzero(np.interp(path.times_s, times_s, activations.beat) > 2 * LEAST)
    beats_s = path.times_s[struck[0] : struck[-1] + 1] if len(struck) else np.empty(0)
    return timing.sharpened(beats_s, features.onsets)


def conditioned(activations: Activations, frames: Activations) -> Activations:
    """On those frames, with no floor, and with peaks of the usual height and width."""
    beat, downbeat = activations.beat, activations.downbeat
    beat = beat if downbeat is None else np.maximum(beat, downbeat)
    beat = _above_floor(beat)
    span = min(math.ceil(PEAK_SPAN_S * activations.frame_rate), 2 * len(beat))
    usual = float(np.quantile(maximum_filter1d(beat, span), 0.75).clip(1e-6, USUAL_PEAK))
    gain = min(math.log(1 - USUAL_PEAK) / math.log(1 - usual), MOST_GAIN)
    widened = _widened(beat, activations, frames.times_s)
    # As if the model had had `gain` tries. Small values grow by that factor, and none passes 1.
    raised = LEAST + (MOST - LEAST) * (1 - (1 - widened) ** gain)
    if downbeat is not None:
        share = _widened(_above_floor(downbeat), activations, frames.times_s) / (widened + 1e-9)
        downbeat = raised * share.clip(max=1)
    return replace(frames, beat=raised, downbeat=downbeat, period=activations.period)


def _above_floor(curve: Floats) -> Floats:
    """The floor's noise reaches about as far over its median as under it."""
    low, median, top = np.quantile(curve, (0.1, 0.5, 0.995))
    floor = float(min(2 * median - low, low + MOST_FLOOR * (top - low)))
    above: Floats = (curve - floor).clip(0) / max(1 - floor, 1e-9)
    return above


def _widened(curve: Floats, source: Activations, times_s: Floats) -> Floats:
    """At each time, the highest of the bell curves that stand on the source's frames."""
    step = math.ceil(source.frame_rate / FASTEST_FRAME_RATE)
    curve = np.maximum.reduceat(curve, np.arange(0, len(curve), step))
    rate, start_s = source.frame_rate / step, source.start_s + (step - 1) / 2 / source.frame_rate
    sigma = max(PEAK_SIGMA_S * rate, 0.4)
    places, reach = (times_s - start_s) * rate, math.ceil(4 * sigma)
    highest = np.zeros(len(times_s))
    padded = np.pad(curve, 1)
    for offset in range(-reach, reach + 1):
        frames = np.rint(places).astype(np.int64) + offset
        bells = padded.take(frames + 1, mode="clip") * _bell((frames - places) / sigma)
        np.maximum(highest, bells, out=highest)
    return highest


def _drawn(beats_s: Floats, frames: Activations) -> Activations:
    times_s = frames.times_s
    apart_s = timing.nearest(np.append(beats_s, np.inf), times_s) - times_s
    beat = LEAST + (MOST - LEAST) * _bell(apart_s / PEAK_SIGMA_S)
    return replace(frames, beat=beat, downbeat=None, period=None)


def _bell(deviations: Floats) -> Floats:
    return np.exp(-0.5 * deviations**2)
