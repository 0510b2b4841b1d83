"""Measures of how well one beat sequence matches another.

Scores are 0 to 1, and information gain is in bits. Each function scores all the beats that it is
given: leave the start out with `trim`. F-measure and the continuity measures equal mir_eval's.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from beatquorum.evaluation import kernels
from beatquorum.evaluation.kernels import Floats

#: Listeners, and causal trackers, need this long to find the beat.
SKIP_S = 5.0
F_MEASURE_WINDOW_S = 0.07
CONTINUITY_TOLERANCE = 0.175
HISTOGRAM_BINS = 40


class Continuity(NamedTuple):
    """Correct or Allowed Metrical Level; longest continuous run, or total."""

    cmlc: float
    cmlt: float
    amlc: float
    amlt: float


def as_times(times_s: ArrayLike) -> Floats:
    """The times as the kernels need them. They must be finite and strictly rising."""
    times = np.require(times_s, np.float64, ["C", "W"])
    if times.ndim != 1 or not np.isfinite(times).all() or (times[1:] <= times[:-1]).any():
        raise ValueError("Beat times must be a flat list of finite, strictly rising seconds.")
    return times


def trim(times_s: ArrayLike, *, skip_s: float = SKIP_S) -> Floats:
    """The beats from `skip_s` on."""
    times = as_times(times_s)
    return times[times >= skip_s]


def f_measure(
    reference: ArrayLike, estimate: ArrayLike, *, window_s: float = F_MEASURE_WINDOW_S
) -> float:
    """The harmonic mean of precision and recall, with each beat matched at most once."""
    reference, estimate = as_times(reference), as_times(estimate)
    matches = kernels.count_matches(reference, estimate, window_s)
    return 2 * matches / (len(reference) + len(estimate)) if matches else 0.0


def continuity(
    reference: ArrayLike, estimate: ArrayLike, *, tolerance: float = CONTINUITY_TOLERANCE
) -> Continuity:
    """The share of beats that are right in both phase and period (Davies 2007, 4.1.2)."""
    reference, estimate = as_times(reference), as_times(estimate)
    if min(len(reference), len(estimate)) < 2:
        return Continuity(0.0, 0.0, 0.0, 0.0)
    return Continuity(*kernels.continuity_at_any_level(reference, estimate, tolerance, tolerance))


def information_gain_bits(
    reference: ArrayLike, estimate: ArrayLike, *, bins: int = HISTOGRAM_BINS
) -> float:
    """How far the histogram of beat errors is from uniform, in the worse of the two directions.

    The bins are equal and circular, with one centred on zero. mir_eval has 41, splits the
    off-beat between the two outermost, and divides by log2(41).
    """
    reference, estimate = as_times(reference), as_times(estimate)
    if min(len(reference), len(estimate)) < 2:
        return 0.0
    forward = kernels.entropy_bits(kernels.error_counts(reference, estimate, bins))
    backward = kernels.entropy_bits(kernels.error_counts(estimate, reference, bins))
    return max(0.0, float(np.log2(bins)) - max(forward, backward))
