"""What level, phase, grid, bars, confidence and patterns need, once all of a track is heard."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..ops import activations, series
from ..ops.activations import Activations
from ..ops.series import Series


@dataclass(frozen=True)
class Evidence:
    """The few features that are kept of every piece of a file. `Features` describes each."""

    detection: Series
    low_band: Series
    level_db: Series
    #: None if no model was run.
    activations: Activations | None = None
    #: What the metre network hears, as bytes. None if `neural` is not on the committee.
    mel: Series | None = None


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
    )
