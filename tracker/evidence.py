"""What level, phase, grid, bars, confidence and patterns need, once all of a track is heard."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

from ..ops import activations, series
from ..ops.activations import Activations
from ..ops.series import Series

#: With this much say, the others are followed even where the committee has a rule of its own.
LEADING = 0.7


class Say(NamedTuple):
    """The share that members other than our network have in the activations, from 0 to 1."""

    beats: float = 0.0
    downbeats: float = 0.0


@dataclass(frozen=True)
class Evidence:
    """The few features that are kept of every piece of a file. `Features` describes each."""

    detection: Series
    low_band: Series
    level_db: Series
    #: The mean of all models' (`pool.py`). None if there is none.
    activations: Activations | None = None
    #: What the metre network hears, as bytes. None if `neural` is not on the committee.
    mel: Series | None = None
    say: Say = Say()  # noqa: RUF009


def join(parts: Sequence[Evidence]) -> Evidence:
    """One from those of successive, overlapping stretches."""
    if len(parts) == 1:
        return parts[0]
    mels = [part.mel for part in parts if part.mel]
    return Evidence(
        detection=series.join([part.detection for part in parts]),
        low_band=series.join([part.low_band for part in parts]),
        level_db=series.join([part.level_db for part in parts]),
        activations=activations.join([part.activations for part in parts]),
        mel=series.join(mels) if mels else None,
        say=Say(*map(fmean, zip(*(part.say for part in parts), strict=True))),
    )
