"""One track's onsets, tempo and rhythmic pattern. Keyword arguments are as for `analyze`."""

from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...flows import pipeline
from ...tracker import committee
from ...tracker import pattern as patterns
from ...tracker import tempo as tempi
from ...tracker.pattern import Pattern
from ...tracker.records import Analysis, Doubt
from .arguments import Arguments, PathLike, opened


@dataclass(frozen=True, eq=False, kw_only=True)
class Tempo:
    """A track's tempo, in three ways."""

    #: Fitted to the selected beats. None if there are none.
    bpm: float | None
    #: The runner-up, where the metrical level was a close call.
    alternative_bpm: float | None
    #: (BPM, score) for Dixon's interval clusters, best first, scaled so that the best scores 1.
    hypotheses: tuple[tuple[float, float], ...]
    #: The tempo curve: the local tempo at each selected beat.
    curve_times_s: NDArray[np.float64]
    curve_bpm: NDArray[np.float64]
    #: As in `Analysis`: why a person should check the track, and where to listen.
    doubt: Doubt | None = None
    doubt_at_s: float | None = None


def onsets(audio: PathLike | ArrayLike, **arguments: Unpack[Arguments]) -> NDArray[np.float64]:
    """The times at which notes begin, by Dixon's spectral flux or by the `onset_function`."""
    with opened(audio, arguments) as (source, options, device):
        options = replace(options, members=(), own_members=())
        return pipeline.onsets_of(pipeline.features_of(source, options, device), options)


def tempo(audio: PathLike | ArrayLike, **arguments: Unpack[Arguments]) -> Tempo:
    """The tempo, the ranked hypotheses and the tempo curve."""
    results, clusters = [], []
    with opened(audio, arguments) as (source, options, device):
        with_clusters = replace(options, members=(*options.members, "beatroot"))
        for features in pipeline.features_of(source, with_clusters, device):
            results.append(committee.track(features, options))
            clusters.append(features.clusters.values.reshape(-1, 2))
        analysis = pipeline.select_beats(source, committee.join(results), options)
    ranked = tempi.ranked_hypotheses(np.concatenate(clusters), options)
    return Tempo(
        bpm=analysis.bpm,
        alternative_bpm=analysis.alternative_bpm,
        hypotheses=ranked if analysis.bpm else (),
        curve_times_s=analysis.beats,
        curve_bpm=tempi.curve_bpm(analysis.beats),
        doubt=analysis.doubt,
        doubt_at_s=analysis.doubt_at_s,
    )


def pattern(audio: PathLike | ArrayLike, **arguments: Unpack[Arguments]) -> Pattern | None:
    """The predominant rhythmic pattern of a bar. None if the track has no whole bar."""
    return analysis_and_pattern(audio, arguments)[1]


def analysis_and_pattern(
    audio: PathLike | ArrayLike, arguments: Arguments
) -> tuple[Analysis, Pattern | None]:
    with opened(audio, arguments) as job:
        result = pipeline.run_committee(*job)
        found = pipeline.select_beats(job.source, result, job.options)
    if found.bar_positions is None or not found.beats_per_bar:
        return found, None
    constants = job.options.constants("pattern", patterns.Constants())
    return found, patterns.find(
        result.evidence.detection,
        found.beats,
        found.bar_positions,
        found.beats_per_bar,
        constants,
    )
