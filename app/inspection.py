"""The stages before the beats, for one track: its onsets and its tempo hypotheses."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from beatquorum.api import PathLike, opened
from beatquorum.flows import pipeline
from beatquorum.tracker import committee, passages
from beatquorum.tracker import tempo as tempi
from beatquorum.tracker.choices import make_options


@dataclass(frozen=True, eq=False, kw_only=True)
class Tempo:
    """A track's tempo, in three ways."""

    #: Fitted to the selected beats. None if there are none.
    bpm: float | None
    #: (BPM, score) for Dixon's interval clusters, best first, scaled so that the best scores 1.
    hypotheses: tuple[tuple[float, float], ...]
    #: The tempo curve: the local tempo at each selected beat.
    curve_times_s: NDArray[np.float64]
    curve_bpm: NDArray[np.float64]


def onsets(
    audio: PathLike | ArrayLike,
    *,
    sample_rate: float | None = None,
    constants: Mapping[str, Any] | None = None,
    device: str = "auto",
) -> NDArray[np.float64]:
    """The times at which notes begin, by Dixon's spectral flux. Arguments are as for `analyze`."""
    options, found = make_options(constants=constants), np.empty(0)
    with opened(audio, sample_rate, device) as (source, chosen_device):
        for features in pipeline.features_of(source, options, chosen_device):
            join_s = features.start_s + pipeline.OVERLAP_S / 2 if features.start_s else -1.0
            own = passages.audible_onsets_s(features, options)
            found = np.append(found[found < join_s], own[own >= join_s])
    return found.round(committee.DECIMALS)


def tempo(
    audio: PathLike | ArrayLike,
    *,
    sample_rate: float | None = None,
    min_bpm: float | None = None,
    max_bpm: float | None = None,
    constants: Mapping[str, Any] | None = None,
    device: str = "auto",
) -> Tempo:
    """The tempo, the ranked hypotheses and the tempo curve. Arguments are as for `analyze`."""
    options = make_options(min_bpm=min_bpm, max_bpm=max_bpm, constants=constants)
    hearings, clusters = [], []
    with opened(audio, sample_rate, device) as (source, chosen_device):
        for features in pipeline.features_of(source, options, chosen_device):
            hearings.append(committee.hear(features, options))
            clusters.append(features.clusters.values.reshape(-1, 2))
        analysis = pipeline.conclude(source, hearings)
    ranked = tempi.ranked_hypotheses(np.concatenate(clusters), options)
    return Tempo(
        bpm=analysis.bpm,
        hypotheses=ranked if analysis.bpm else (),
        curve_times_s=analysis.beats,
        curve_bpm=tempi.curve_bpm(analysis.beats),
    )
