"""Tempo as figures: fitted to beat times, or ranked from interval clusters."""

import numpy as np

from beatquorum.evaluation.measures import median
from beatquorum.tracker.kernel import Floats, Floats32
from beatquorum.tracker.options import FASTEST_BPM, SLOWEST_BPM, Options

#: Intervals within this ratio of the commonest one belong to the same tempo.
SAME_TEMPO = 0.1
#: The tempo curve is the median of this many intervals on either side of a beat.
CURVE_REACH = 2
#: Clusters of different windows within this ratio are one hypothesis.
SAME_HYPOTHESIS = 0.03
MAX_HYPOTHESES = 10


def fit_bpm(times_s: Floats) -> float | None:
    """The prevailing tempo: one slope through every run of beats near the commonest interval.

    Fitting times, not averaging intervals, makes it far more precise than the beats are. Where
    a track has two tempi, it is the one that lasts longer.
    """
    if len(times_s) < 2:
        return None
    intervals = np.diff(times_s)
    logs = np.sort(np.log(intervals))
    low, high = (
        np.searchsorted(logs, logs - SAME_TEMPO / 2),
        np.searchsorted(logs, logs + SAME_TEMPO / 2),
    )
    # Weighted by length, up to that of a slow beat: one long rest is no tempo.
    commonest = np.argmax((high - low) * np.exp(logs).clip(max=1.5))
    typical = median(logs[low[commonest] : high[commonest]])
    deviation = np.abs(np.log(intervals) - typical)
    # In steady music even a small jump, as at an edit, ends a run.
    jitter = median(deviation[deviation <= SAME_TEMPO])
    regular = deviation <= min(max(8 * jitter, SAME_TEMPO / 4), SAME_TEMPO)
    run = np.append(0, np.cumsum(~regular))
    size = np.bincount(run)
    number = np.arange(len(times_s), dtype=np.float64)
    number -= (np.bincount(run, number) / size)[run]
    return float(60 * (number @ number) / (number @ (times_s - times_s[0])))


def curve_bpm(times_s: Floats) -> Floats:
    """The local tempo at each beat. A single long rest does not show in it."""
    if len(times_s) < 2:
        return np.full(len(times_s), np.nan)
    intervals = np.pad(np.diff(times_s), CURVE_REACH, mode="symmetric")
    around = np.lib.stride_tricks.sliding_window_view(intervals, 2 * CURVE_REACH)
    curve: Floats = 60 / np.median(around, axis=1)
    return curve


def ranked_hypotheses(clusters: Floats32, options: Options) -> tuple[tuple[float, float], ...]:
    """(BPM, score) for a whole track, from all its windows' (interval, score), best first."""
    interval_s, score = clusters[clusters[:, 1] > 0].astype(np.float64).T
    bpm = 60 / interval_s
    left = (bpm >= (options.min_bpm or SLOWEST_BPM)) & (bpm <= (options.max_bpm or FASTEST_BPM))
    found = []
    while left.any():
        same = left & (np.abs(np.log(bpm / bpm[np.argmax(score * left)])) <= SAME_HYPOTHESIS)
        found.append((float(np.average(bpm[same], weights=score[same])), float(score[same].sum())))
        left &= ~same
    found.sort(key=lambda hypothesis: -hypothesis[1])
    return tuple((rate, total / found[0][1]) for rate, total in found[:MAX_HYPOTHESES])
