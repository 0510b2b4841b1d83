"""Tempo, fitted to beat times."""

import numpy as np

from beatquorum.tracker.kernel import Floats

#: Intervals within this ratio of the commonest one belong to the same tempo.
SAME_TEMPO = 0.1


def fit_bpm(times_s: Floats) -> float | None:
    """The prevailing tempo: one slope through every run of beats near the commonest interval.

    Fitting times, not averaging intervals, makes it far more precise than the beats are. Where
    a track has two tempi, it is the one that lasts longer.
    """
    if len(times_s) < 2:
        return None
    intervals = np.diff(times_s)
    logs = np.sort(np.log(intervals))
    low, high = np.searchsorted(logs, logs - SAME_TEMPO / 2), np.searchsorted(logs, logs + SAME_TEMPO / 2)
    # Weighted by length, up to that of a slow beat: one long rest is no tempo.
    commonest = np.argmax((high - low) * np.exp(logs).clip(max=1.5))
    typical = np.median(logs[low[commonest] : high[commonest]])
    regular = np.abs(np.log(intervals) - typical) <= SAME_TEMPO
    run = np.append(0, np.cumsum(~regular))
    size = np.bincount(run)
    number = np.arange(len(times_s), dtype=np.float64)
    number -= (np.bincount(run, number) / size)[run]
    return float(60 * (number @ number) / (number @ (times_s - times_s[0])))
