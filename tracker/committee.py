"""Letting every member track a stretch of audio, and joining the stretches of a long file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from ..ops import activations
from ..ops.activations import Activations
from ..ops.features import Events, Features
from . import bare_pulse, consensus, evidence, given, members, passages, pool, timing
from .evidence import LEADING, Evidence
from .kernel import Floats
from .members import foreign
from .metre import inputs as metre_inputs
from .options import Options

#: Beat times are rounded to 0.1 ms, far under their accuracy.
DECIMALS = 4
#: Of two beats closer than this, the second is an artefact.
MIN_INTERVAL_S = 0.03


@dataclass(frozen=True)
class CommitteeResult:
    """What the members made of a stretch of audio."""

    start_s: float
    end_s: float
    candidates: dict[str, Floats]
    errors: dict[str, str]
    consensus: Floats | None
    evidence: Evidence
    onsets: Events = field(default_factory=lambda: Events(np.empty(0), np.empty(0)))
    #: The start and end of each stretch in which notes begin.
    passages: tuple[tuple[float, float], ...] = ()
    #: Our network's alone.
    activations: Activations | None = None


def track(
    features: Features, options: Options, external: Mapping[str, Floats] | None = None
) -> CommitteeResult:
    """Run each member on each passage. A member that crashes is noted, and the rest go on.

    `external` has the beats of members that are other programs.
    """
    options = given.lead(options)
    spans = tuple(passages.find(features, options))
    tasks = _tasks(features, spans, options)
    candidates, errors = _built_in(features, tasks, options)
    network, others = features.activations, []
    for name, answer in features.answers.items():
        if isinstance(answer, str):
            errors[name] = answer
            continue
        other = foreign.contribution(answer, features, spans, options)
        candidates[name] = tidy(
            _placed(other.beats_s, features) if other.is_model else other.beats_s
        )
        others.append(other._replace(beats_s=candidates[name]))
    for name, beats in (external or {}).items():
        candidates[name] = beats[(beats >= features.start_s) & (beats <= features.end_s)]
    mean, say = pool.pooled(network, candidates.get("neural", np.empty(0)), others, options)
    if mean is not network:
        features = replace(features, activations=mean)
        tasks = _tasks(features, spans, options, may_narrow=say.beats < LEADING)
    settled = None
    if options.select == "consensus" and mean and len(candidates) > 1:
        paths = [_placed(consensus.decode(*task, candidates, say), task[0]) for task in tasks]
        settled = tidy(np.concatenate([np.empty(0), *paths]))
    return CommitteeResult(
        features.start_s,
        features.end_s,
        candidates,
        errors,
        settled,
        replace(evidence_of(features), say=say),
        features.onsets,
        spans,
        network,
    )


def _tasks(
    features: Features,
    spans: Sequence[tuple[float, float]],
    options: Options,
    *,
    may_narrow: bool = True,
) -> list[tuple[Features, Options]]:
    """Each passage with its given beats struck, and the range of tempi for it."""
    parts = [features.between(*span) for span in spans]
    return [
        (given.count_in(part, options), bare_pulse.narrow(part, options) if may_narrow else options)
        for part in parts
    ]


def _built_in(
    features: Features, tasks: list[tuple[Features, Options]], options: Options
) -> tuple[dict[str, Floats], dict[str, str]]:
    """Their candidates, and their errors."""
    candidates, errors = {}, {}
    for name in options.members:
        own_tasks = [(features, options)] if name in members.UNAIDED and tasks else tasks
        try:
            found = [_placed(members.load(name).track(*task), task[0]) for task in own_tasks]
            candidates[name] = tidy(np.concatenate([np.empty(0), *found]))
        except MemoryError:
            raise  # No fault of the member's, and a result without it would replace a better one.
        except Exception as error:
            errors[name] = f"{type(error).__name__}: {error}"
    return candidates, errors


def _placed(beats: Floats, features: Features) -> Floats:
    # A note on the very first sample may be placed a moment before it.
    inside = (beats >= features.start_s - MIN_INTERVAL_S) & (beats <= features.end_s)
    beats = beats[inside].clip(features.start_s)
    return timing.snapped(beats, features.onsets.times_s) if features.is_symbolic else beats


def evidence_of(features: Features) -> Evidence:
    mel = features.mel and metre_inputs.packed(features.mel)
    return Evidence(
        features.detection, features.low_band, features.level_db, features.activations, mel
    )


def tidy(beats: Floats) -> Floats:
    """Rounded, and strictly rising."""
    beats = np.sort(beats).round(DECIMALS)
    return np.concatenate([beats[:1], beats[1:][beats[1:] - beats[:-1] >= MIN_INTERVAL_S]])


def join(results: Sequence[CommitteeResult]) -> CommitteeResult:
    """One result from those of successive, overlapping stretches."""
    if len(results) == 1:
        return results[0]
    whole = evidence.join([result.evidence for result in results])
    network = activations.join([result.activations for result in results])
    return replace(reduce(_join_two, results), evidence=whole, activations=network)


def _join_two(first: CommitteeResult, second: CommitteeResult) -> CommitteeResult:
    errors, overlap_s = second.errors | first.errors, (second.start_s, first.end_s)
    candidates = {
        name: splice(beats, second.candidates[name], overlap_s=overlap_s)
        for name, beats in first.candidates.items()
        if name not in errors
    }
    settled = None
    if first.consensus is not None and second.consensus is not None:
        settled = splice(first.consensus, second.consensus, overlap_s=overlap_s)
    middle_s = sum(overlap_s) / 2
    ours, theirs = first.onsets.between(-np.inf, middle_s), second.onsets.between(middle_s, np.inf)
    onsets = Events(
        np.append(ours.times_s, theirs.times_s), np.append(ours.salience, theirs.salience)
    )
    spans = passages.merged([*first.passages, *second.passages])
    return CommitteeResult(
        first.start_s, second.end_s, candidates, errors, settled, first.evidence, onsets, spans
    )


def splice(first: Floats, second: Floats, *, overlap_s: tuple[float, float]) -> Floats:
    """Change from one sequence to the other at a shared beat near the overlap's middle."""
    middle_s, reach_s = np.mean(overlap_s), (overlap_s[1] - overlap_s[0]) / 4
    ours, theirs = (beats[np.abs(beats - middle_s) <= reach_s] for beats in (first, second))
    if len(ours) < 2 or len(theirs) < 2:
        return tidy(np.append(first[first <= middle_s], second[second > middle_s]))
    distance_s = np.abs(ours[:, None] - theirs).min(axis=1)
    cut_s = ours[np.argmin(distance_s + 0.001 * np.abs(ours - middle_s))]
    resume_s = cut_s + np.median(np.diff(theirs)) / 2
    return np.append(first[first <= cut_s], second[second > resume_s])
