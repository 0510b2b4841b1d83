"""Letting every member track a stretch of audio, and joining the stretches of a long file."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from beatquorum.ops.features import Features
from beatquorum.tracker import bare_pulse, members, passages
from beatquorum.tracker.kernel import Floats
from beatquorum.tracker.options import Options

#: Beat times are rounded to 0.1 ms, far under their accuracy.
DECIMALS = 4
#: Of two beats closer than this, the second is an artefact.
MIN_INTERVAL_S = 0.03


@dataclass(frozen=True)
class Hearing:
    """What the members made of a stretch of audio."""

    start_s: float
    end_s: float
    candidates: dict[str, Floats]
    errors: dict[str, str]


def hear(features: Features, options: Options) -> Hearing:
    """Run each member on each passage. A member that crashes is noted, and the rest go on."""
    parts = [features.between(*span) for span in passages.find(features, options)]
    tasks = [(part, bare_pulse.narrow(part, options)) for part in parts]
    candidates, errors = {}, {}
    for name in options.members:
        # The baseline is deaf to rests too.
        own_tasks = [(features, options)] if name == "metronome" and tasks else tasks
        try:
            found = [_track(name, *task) for task in own_tasks]
            candidates[name] = tidy(np.concatenate([np.empty(0), *found]))
        except Exception as error:
            errors[name] = f"{type(error).__name__}: {error}"
    return Hearing(features.start_s, features.end_s, candidates, errors)


def _track(name: str, features: Features, options: Options) -> Floats:
    beats = members.load(name).track(features, options)
    # A note on the very first sample may be placed a moment before it.
    inside = (beats >= features.start_s - MIN_INTERVAL_S) & (beats <= features.end_s)
    return beats[inside].clip(features.start_s)


def tidy(beats: Floats) -> Floats:
    """Rounded, and strictly rising."""
    beats = np.sort(beats).round(DECIMALS)
    return beats[np.diff(beats, prepend=-np.inf) >= MIN_INTERVAL_S]


def join(hearings: Sequence[Hearing]) -> Hearing:
    """One hearing from those of successive, overlapping stretches."""
    return reduce(_join_two, hearings)


def _join_two(first: Hearing, second: Hearing) -> Hearing:
    errors = second.errors | first.errors
    candidates = {
        name: splice(beats, second.candidates[name], overlap_s=(second.start_s, first.end_s))
        for name, beats in first.candidates.items()
        if name not in errors
    }
    return Hearing(first.start_s, second.end_s, candidates, errors)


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
