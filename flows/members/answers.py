"""Calling a member's function, and checking what it returns. Whatever it does, an answer comes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...ops.activations import Activations, PeriodOpinion, as_numbers
from ...ops.features import Answer

#: An error's text is cut to so many characters. Some go on for pages.
LONGEST_ERROR = 400
#: Beats that all lie this far apart, and run past the audio's end, are not in seconds.
LONGEST_PERIOD_S = 4.0
#: No beats lie this close together.
SHORTEST_PERIOD_S = 0.05
#: Activations may run past the audio's end by this share of it, and by so many seconds.
OVERRUN, OVERRUN_S = 0.2, 2.0
#: No model has more frames than audio has samples.
FASTEST_FRAME_RATE = 200_000


class _UnusableError(Exception):
    """The text follows "It returned"."""


def of(function: Callable[..., Any], samples: NDArray[np.float32], rate: int) -> Answer:
    """The function may change `samples`. Times count from the first of them."""
    duration_s = len(samples) / rate
    try:
        returned = function(samples, rate)
        if isinstance(returned, Activations):
            return _checked_activations(returned, duration_s)
        return _checked_times(returned, duration_s)
    except _UnusableError as error:
        return f"It returned {error}"
    except BaseException as error:  # Also `sys.exit`.
        return described(error)


def described(error: BaseException) -> str:
    """On one line, and in valid Unicode."""
    text = " ".join(f"{type(error).__name__}: {error}".split()).rstrip(":")
    return text[:LONGEST_ERROR].encode(errors="replace").decode()


def shifted(answer: Answer, start_s: float) -> Answer:
    """In the track's time, for samples that start then."""
    if isinstance(answer, str):
        return answer
    if not isinstance(answer, Activations):
        return answer + start_s
    period = answer.period and replace(answer.period, start_s=answer.period.start_s + start_s)
    return replace(answer, start_s=answer.start_s + start_s, period=period)


def _checked_activations(returned: Activations, duration_s: float) -> Activations:
    """Made anew: its arrays may have been changed, and its class may be one of the user's."""
    period = returned.period and PeriodOpinion(
        returned.period.probabilities,
        returned.period.periods_s,
        frame_rate=returned.period.frame_rate,
        start_s=returned.period.start_s,
    )
    clock = {"frame_rate": returned.frame_rate, "start_s": returned.start_s}
    activations = Activations(returned.beat, returned.downbeat, period=period, **clock)
    fastest = max(activations.frame_rate, period.frame_rate if period else 0)
    if fastest > FASTEST_FRAME_RATE:
        raise _UnusableError(f"{fastest:g} frames a second; check the frame_rate.")
    first_s, last_s = activations.times_s[[0, -1]]
    if (
        first_s < -duration_s - OVERRUN_S
        or last_s < -OVERRUN_S
        or last_s > (1 + OVERRUN) * duration_s + OVERRUN_S
    ):
        raise _UnusableError(
            f"activations from {first_s:.1f} to {last_s:.1f} s for {duration_s:.1f} s of audio; "
            "check their frame_rate and start_s."
        )
    return activations


def _checked_times(returned: Any, duration_s: float) -> NDArray[np.float64]:
    wanted = "return beat times in seconds, or Activations."
    try:
        times_s = as_numbers(returned, "Beats")
    except ValueError:
        what = "None" if returned is None else f"a {type(returned).__name__} that is not times"
        raise _UnusableError(f"{what}; {wanted}") from None
    if times_s.ndim != 1:
        what = f"an array of the shape {times_s.shape}" if times_s.ndim else "a single number"
        raise _UnusableError(f"{what}; {wanted}")
    if not np.isfinite(times_s).all():
        raise _UnusableError(f"times that are not numbers (NaN or infinite); {wanted}")
    is_crowded = len(times_s) > 1 + duration_s / SHORTEST_PERIOD_S and np.ptp(times_s) <= duration_s
    n_returned, times_s = len(times_s), np.unique(times_s)
    gaps_s = np.diff(times_s)
    if is_crowded or (len(gaps_s) and np.median(gaps_s) < SHORTEST_PERIOD_S):
        raise _UnusableError(f"{n_returned:,} values that lie too close to be beats; {wanted}")
    is_inside = (times_s >= 0) & (times_s <= duration_s)
    if not is_inside.all() and (not is_inside.any() or gaps_s.min() > LONGEST_PERIOD_S):
        raise _UnusableError(
            f"times from {times_s[0]:g} to {times_s[-1]:g} for {duration_s:.1f} s of audio; "
            "give them in seconds from the first sample."
        )
    return times_s[is_inside]
