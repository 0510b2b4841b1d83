"""Where in a track there is anything to follow.

Every member finds beats in whatever it is given, a steady tone or faint hiss included. So they
are only given passages in which notes begin, and each passage separately.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from ..ops.features import Features
from ..ops.framing import EDGE_FRAMES
from .evidence import Evidence
from .kernel import Floats
from .options import Options

#: A gap between passages is silence if, for `SILENCE_S`, it is `SILENCE_DB` under the loudest
#: sound within `AROUND_S` of either end. From `HISS_DB` on it is, too, unless it holds a tone,
#: or swells by `STEADY_DB`, as the noise that leads into a drop does.
SILENCE_S, AROUND_S = 2.0, 10.0
SILENCE_DB, HISS_DB, STEADY_DB = 50.0, 25.0, 4.0
SMOOTH_S = 0.25
#: A tone has this many times the power of the bins beside it, and lies above the mains' hum.
TONE_RATIO, LOWEST_TONE_BIN = 8.0, 14


@dataclass(frozen=True)
class Constants:
    #: A note begins where the spectrum rises by this much. Noise stays under it.
    change_db: float = 2.05
    #: It must be within this much of the loudest sound within `masking_s` on either side.
    masking_db: float = 22.0
    masking_s: float = 2.0
    #: The same for one on the file's first sample.
    first_masking_db: float = 10.0
    #: It must be within this much of the loudest sound of all.
    range_db: float = 65.0
    #: A gap this long ends a passage, if it is `rest_db` quieter than the notes around it.
    rest_s: float = 4.0
    rest_db: float = 20.0
    #: A gap this long ends a passage however loud it is.
    longest_gap_s: float = 20.0
    #: Fewer notes than this have no beat.
    min_notes: int = 4
    #: A beat may lie this far outside a passage's first and last note.
    margin_s: float = 0.1


def find(features: Features, options: Options) -> list[tuple[float, float]]:
    """The start and end of each passage, in seconds."""
    constants = options.constants("passages", Constants())
    notes_s = note_times_s(features, constants)
    breaks = [
        index + 1
        for index in np.flatnonzero(np.diff(notes_s) >= constants.rest_s)
        if _is_rest(features, notes_s[index], notes_s[index + 1], constants)
    ]
    return [
        (float(notes[0]) - constants.margin_s, float(notes[-1]) + constants.margin_s)
        for notes in np.split(notes_s, breaks)
        if len(notes) >= max(2, constants.min_notes)
    ]


def merged(spans: Iterable[tuple[float, float]]) -> tuple[tuple[float, float], ...]:
    """In order, with those that overlap made one."""
    found: list[tuple[float, float]] = []
    for start_s, end_s in sorted(spans):
        if found and start_s <= found[-1][1]:
            found[-1] = (found[-1][0], max(end_s, found[-1][1]))
        else:
            found.append((start_s, end_s))
    return tuple(found)


def songs(spans: Sequence[tuple[float, float]], evidence: Evidence) -> list[tuple[float, float]]:
    """The passages, joined wherever soft music lies between them and not silence."""
    found = list(spans[:1])
    for start_s, end_s in spans[1:]:
        if _is_silence(evidence, found[-1][1], start_s):
            found.append((start_s, end_s))
        else:
            found[-1] = (found[-1][0], end_s)
    return found


def _is_silence(evidence: Evidence, start_s: float, end_s: float) -> bool:
    """Whether that gap falls very quiet, or quiet with nothing but hiss in it."""
    level = evidence.level_db
    loud = min(
        level.between(at_s - AROUND_S, at_s + AROUND_S).values.max() for at_s in (start_s, end_s)
    )
    inside = level.between(start_s, end_s)
    smooth = uniform_filter1d(inside.values, round(SMOOTH_S / level.step_s), mode="nearest")
    lasting = maximum_filter1d(smooth, round(SILENCE_S / level.step_s), mode="nearest")
    if (drop_db := loud - lasting.min()) < HISS_DB or drop_db > SILENCE_DB:
        return bool(drop_db > SILENCE_DB)
    if lasting.min() - smooth.min() > STEADY_DB:
        return False
    middle_s = inside.start_s + lasting.argmin() * level.step_s
    samples = evidence.low_band.between(middle_s - SILENCE_S / 2, middle_s + SILENCE_S / 2).values
    frames = samples[: len(samples) // 256 * 256].reshape(-1, 256)
    power = (np.abs(np.fft.rfft(frames * np.hanning(256))) ** 2).sum(0)[LOWEST_TONE_BIN:] + 1e-30
    return bool((power / median_filter(power, 15, mode="nearest")).max() < TONE_RATIO)


def note_times_s(features: Features, constants: Constants) -> Floats:
    """The moments at which something audible clearly begins."""
    # The two are a frame apart, so a stretch of a track may hold one more of either.
    count, frame_s = min(len(features.change_db), len(features.level_db)), features.flux.step_s
    change, level = features.change_db.values[:count], features.level_db.values[:count]
    loudness = maximum_filter1d(level, 9)
    masker = maximum_filter1d(level, 2 * round(constants.masking_s / frame_s) + 1)
    is_note = (change >= constants.change_db) & (change == maximum_filter1d(change, 11))
    is_note &= loudness >= np.maximum(
        masker - constants.masking_db, level.max() - constants.range_db
    )
    # Even hiss rises from the silence before the file.
    edge = slice(EDGE_FRAMES + 5)
    is_note[edge] &= loudness[edge] >= masker[edge] - constants.first_masking_db
    return features.change_db.time_s(np.flatnonzero(is_note))


def audible_onsets_s(features: Features, options: Options) -> Floats:
    """Dixon's onsets, less those that his normalisation finds in silence and steady sounds."""
    if features.is_symbolic:
        return features.onsets.times_s
    constants = options.constants("passages", Constants())
    spans = [*find(features, options)]
    spans += [
        (t - constants.margin_s, t + constants.margin_s) for t in note_times_s(features, constants)
    ]
    times_s = features.onsets.times_s
    keep = np.zeros(len(times_s), dtype=np.bool_)
    for first, last in np.searchsorted(times_s, np.reshape(spans, (-1, 2))):
        keep[first:last] = True
    return times_s[keep]


def _is_rest(features: Features, start_s: float, end_s: float, constants: Constants) -> bool:
    level = features.level_db
    before = level.between(start_s - constants.masking_s, start_s + 0.1).values.max()
    after = level.between(end_s, end_s + constants.masking_s).values.max()
    quiet = np.median(level.between(start_s, end_s).values) < min(before, after) - constants.rest_db
    return bool(quiet) or end_s - start_s >= constants.longest_gap_s
