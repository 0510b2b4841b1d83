"""What a model gives: the boundary between any network and all that follows it. NumPy only."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import series
from .series import Series

#: The log odds that stand for a probability of 1, and negated for one of 0. Any probability under
#: 1 that a float64 can hold has less.
CERTAIN_ODDS = 40.0
#: Rounding may carry a probability this far past 0 or 1, as in a sum of softmax outputs.
ROUNDING = 0.001
#: A model's peak for a beat is sought this long before and after it.
NEAR_S = 0.02


@dataclass(frozen=True, eq=False, init=False, repr=False)
class PeriodOpinion:
    """How likely a model finds each beat period. Few models have such a head, and none needs one.

    Args:
        probabilities: [frame, period], or [period] for the whole of the audio.
        periods_s: The periods, in seconds, in any order.
        frame_rate: Frames a second. It may be far lower than that of the beats.
        start_s: The moment that the first frame describes.
    """

    probabilities: NDArray[np.float64]
    periods_s: NDArray[np.float64]
    frame_rate: float
    start_s: float

    def __init__(
        self,
        probabilities: ArrayLike,
        periods_s: ArrayLike,
        *,
        frame_rate: float = 1.0,
        start_s: float = 0.0,
    ) -> None:
        table = np.atleast_2d(as_numbers(probabilities, "The periods' probabilities"))
        periods = as_numbers(periods_s, "periods_s")
        if (
            periods.ndim != 1
            or len(periods) < 2
            or not (np.isfinite(periods) & (periods > 0)).all()
        ):
            raise ValueError("periods_s must be a list of two or more periods, in seconds.")
        if table.ndim != 2 or table.shape[1] != len(periods) or not len(table):
            raise ValueError(
                f"The periods' probabilities have the shape {table.shape}; give them as [frame, "
                f"period], with a column for each of the {len(periods)} periods."
            )
        table = _probabilities(table, "The opinion of the period")
        vars(self).update(probabilities=table, periods_s=periods, **_clock(frame_rate, start_s))

    def series(self) -> Series:
        """[frame, period] The probabilities."""
        return Series(self.probabilities.astype(np.float32), self.start_s, 1 / self.frame_rate)

    def between(self, start_s: float, end_s: float) -> Self:
        """The frames of that stretch: always at least one."""
        part = _on_clock(self.probabilities, self).between(start_s, end_s)
        return replace(self, probabilities=part.values, start_s=part.start_s)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Activations:
    """The probability of a beat, and of a downbeat, in each frame.

    Frame `i` describes the moment `start_s + i / frame_rate`. The arrays are kept as float64, which
    tells apart log odds of up to 36.

    Args:
        beat: [frame] From 0 to 1, as an array, a list or a tensor. A downbeat is a beat too.
        downbeat: [frame] The same for the first beat of a bar, if the model knows of bars.
        frame_rate: Frames a second.
        start_s: The moment that the first frame describes.
        period: The model's opinion of the beat period, if it has a head for that.

    Raises:
        ValueError: They are not probabilities, or not one for each frame.
    """

    beat: NDArray[np.float64]
    downbeat: NDArray[np.float64] | None
    frame_rate: float
    start_s: float
    period: PeriodOpinion | None

    def __init__(
        self,
        beat: ArrayLike,
        downbeat: ArrayLike | None = None,
        *,
        frame_rate: float,
        start_s: float = 0.0,
        period: PeriodOpinion | None = None,
    ) -> None:
        beat = _curve(beat, "beat")
        downbeat = None if downbeat is None else _curve(downbeat, "downbeat")
        if downbeat is not None and len(downbeat) != len(beat):
            raise ValueError(
                f"beat has {len(beat)} frames and downbeat has {len(downbeat)}; "
                "give both for the same frames."
            )
        if not isinstance(period, PeriodOpinion | None):
            raise ValueError(f"period must be a PeriodOpinion, not {type(period).__name__}.")
        vars(self).update(beat=beat, downbeat=downbeat, period=period)
        vars(self).update(_clock(frame_rate, start_s))

    @property
    def times_s(self) -> NDArray[np.float64]:
        """The moment of each frame."""
        return self.start_s + np.arange(len(self.beat)) / self.frame_rate

    def between(self, start_s: float, end_s: float) -> Self:
        """The frames of that stretch: always at least one. Times keep their meaning."""
        beat = _on_clock(self.beat, self).between(start_s, end_s)
        downbeat = None
        if self.downbeat is not None:
            downbeat = _on_clock(self.downbeat, self).between(start_s, end_s).values
        period = self.period and self.period.between(start_s, end_s)
        return replace(
            self, beat=beat.values, downbeat=downbeat, start_s=beat.start_s, period=period
        )

    def __repr__(self) -> str:
        heads = ["beats", *["downbeats"] * (self.downbeat is not None)]
        heads += ["periods"] * (self.period is not None)
        frames = f"{len(self.beat)} frames at {self.frame_rate:.4g} a second"
        return f"<Activations: {', '.join(heads)} in {frames}>"


def as_numbers(values: Any, name: str) -> NDArray[np.float64]:
    """A plain array of our own, from a list, an array, or a tensor on any device."""
    if hasattr(values, "detach"):
        values = values.detach().cpu().double().numpy()
    try:
        array = np.asarray(values)
    except (TypeError, ValueError):
        array = None
    if array is None or array.dtype.kind not in "biuf":
        raise ValueError(
            f"{name} must be an array of real numbers, not this {type(values).__name__}."
        )
    return np.array(array, dtype=np.float64)


def _curve(values: ArrayLike, name: str) -> NDArray[np.float64]:
    curve = as_numbers(values, name)
    if curve.ndim == 2 and 1 in curve.shape:  # A batch of one, or a single column.
        curve = curve.ravel()
    if curve.ndim != 1 or not len(curve):
        raise ValueError(f"{name} has the shape {curve.shape}; give one number for each frame.")
    return _probabilities(curve, name)


def _probabilities(values: NDArray[np.float64], name: str) -> NDArray[np.float64]:
    lowest, highest = values.min(), values.max()
    if math.isnan(lowest):
        raise ValueError(f"{name} has values that are not numbers (NaN); give probabilities.")
    if lowest < -ROUNDING or highest > 1 + ROUNDING:
        raise ValueError(
            f"{name} goes from {lowest:.3g} to {highest:.3g}, and probabilities lie from 0 to 1; "
            "if these are logits, pass them through a sigmoid or a softmax."
        )
    return values.clip(0, 1) if lowest < 0 or highest > 1 else values


def _clock(frame_rate: Any, start_s: Any) -> dict[str, float]:
    if not 0 < _number(frame_rate) < math.inf:
        raise ValueError(f"frame_rate must be the frames in a second, over 0, not {frame_rate!r}.")
    if not math.isfinite(_number(start_s)):
        raise ValueError(f"start_s must be a number of seconds, not {start_s!r}.")
    return {"frame_rate": float(frame_rate), "start_s": float(start_s)}


def _number(value: Any) -> float:
    try:
        return math.nan if isinstance(value, str | bool) else float(value)
    except (TypeError, ValueError):
        return math.nan


def _on_clock(values: Any, frames: Activations | PeriodOpinion) -> Series:
    return Series(values, frames.start_s, 1 / frames.frame_rate)


def probability(odds: NDArray[Any]) -> NDArray[np.float64]:
    """From log odds."""
    probabilities: NDArray[np.float64] = 1 / (1 + np.exp(-odds.astype(np.float64).clip(-700)))
    return probabilities


def log_odds(probabilities: NDArray[np.float64]) -> NDArray[np.float64]:
    """Finite even for 0 and 1."""
    with np.errstate(divide="ignore"):
        odds = np.log(probabilities / (1 - probabilities))
    return odds.clip(-CERTAIN_ODDS, CERTAIN_ODDS)


def odds_of_beats(activations: Activations) -> Series:
    """[frame] The log odds of a beat."""
    return _on_clock(log_odds(activations.beat).astype(np.float32), activations)


def frames_at(activations: Activations, times_s: NDArray[np.float64]) -> NDArray[np.int64]:
    """For each time, the closest frame."""
    return _on_clock(activations.beat, activations).nearest(times_s)


def frames_around(
    activations: Activations, times_s: NDArray[np.float64], reach_s: float = NEAR_S
) -> NDArray[np.int64]:
    """[offset, time] The frames within reach of each time, whatever the frame rate."""
    reach = round(reach_s * activations.frame_rate)
    frames = frames_at(activations, times_s) + np.arange(-reach, reach + 1)[:, None]
    inside: NDArray[np.int64] = np.minimum(np.maximum(frames, 0), len(activations.beat) - 1)
    return inside


def beat_near(activations: Activations, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
    """The highest probability of a beat within `NEAR_S` of each time."""
    highest: NDArray[np.float64] = activations.beat[frames_around(activations, times_s)].max(0)
    return highest


def downbeat_near(
    activations: Activations, times_s: NDArray[np.float64]
) -> NDArray[np.float64] | None:
    """The same for a downbeat. None if the model knows of none."""
    if activations.downbeat is None:
        return None
    highest: NDArray[np.float64] = activations.downbeat[frames_around(activations, times_s)].max(0)
    return highest


def _at_rate(opinion: PeriodOpinion, frame_rate: float) -> Series:
    table = _on_clock(opinion.probabilities, opinion)
    count = max(1, round(len(table) * frame_rate / opinion.frame_rate))
    rows = table.nearest(opinion.start_s + np.arange(count) / frame_rate)
    return Series(table.values[rows], opinion.start_s, 1 / frame_rate)


def join(parts: Sequence[Activations | None]) -> Activations | None:
    """One from those of overlapping stretches, by one model. It has what they all have."""
    known = [part for part in parts if part]
    if len(known) < len(parts):
        return None
    first = known[0]
    downbeat = period = None
    if all(part.downbeat is not None for part in known):
        downbeat = series.join([_on_clock(part.downbeat, part) for part in known]).values
    opinions = [part.period for part in known if part.period]
    if len(opinions) == len(known):
        table = series.join([_at_rate(opinion, opinions[0].frame_rate) for opinion in opinions])
        period = replace(opinions[0], probabilities=table.values)
    beat = series.join([_on_clock(part.beat, part) for part in known]).values
    return replace(first, beat=beat, downbeat=downbeat, period=period)
