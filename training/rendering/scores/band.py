"""A score as people might play it: its tempo, key, players and timing."""

import random
from dataclasses import replace

import numpy as np
from scipy import ndimage

from . import measures
from .records import DRUMS, END, PITCH, START, VELOCITY, Instrument, Score, warped

#: The largest change of tempo, as a logarithm. It is small, to keep the natural spread of tempi.
MAX_STRETCH = 0.06
#: General MIDI programs that can stand in for one another.
FAMILIES = (
    (0, 1, 2, 3, 4, 5, 6, 7, 11, 24, 25, 26, 27, 46), (8, 9, 10, 11, 12, 13, 108),
    (16, 17, 18, 19, 20, 21, 23), (24, 25, 26, 27, 28, 29, 105), (29, 30),
    (32, 33, 34, 35, 36, 37, 38, 39), (40, 41, 42, 44, 48, 49, 50, 51, 52, 53, 54, 89, 91),
    (22, 56, 57, 59, 60, 61, 62, 63, 64, 65, 66, 67), (68, 69, 71, 72, 73, 74, 75, 79),
    (62, 80, 81, 84, 85, 87, 90), (48, 50, 88, 89, 90, 91, 94, 95),
)  # fmt: skip


def in_time(rng: random.Random, score: Score, start_s: float, *, is_live: bool) -> Score:
    """Counted from `start_s`, at a slightly other tempo, which drifts if the band is live."""
    noise = np.random.default_rng(rng.getrandbits(32))
    knots_s = np.arange(-60, 120, 0.5)
    stretch = np.full(len(knots_s), rng.triangular(-MAX_STRETCH, MAX_STRETCH))
    if is_live:
        drift = ndimage.gaussian_filter1d(noise.standard_normal(len(knots_s)), rng.uniform(4, 16))
        stretch += rng.uniform(0.003, 0.02) * drift / drift.std()
        stretch += noise.normal(0, rng.uniform(0, 0.012), len(knots_s))
    played_s = np.cumsum(0.5 * np.exp(stretch))
    played_s -= played_s[knots_s == 0]
    return warped(score, lambda times_s: np.interp(times_s - start_s, knots_s, played_s))


def melody(instruments: list[Instrument]) -> Instrument | None:
    """The one that is named so, or else that is most like a sung line."""

    def likeness(instrument: Instrument) -> float:
        notes = instrument.notes
        if not instrument.is_pitched or 32 <= instrument.program < 40 or len(notes) < 10:
            return 0
        if instrument.is_named_melody:
            return 1000 + len(notes)
        gaps_s, pitches = np.diff(notes[:, START]), notes[:, PITCH]
        is_line = np.mean(gaps_s < 0.04) < 0.2 and 0.14 < np.median(gaps_s) < 1
        is_singable = 55 <= np.median(pitches) <= 88 and np.median(np.abs(np.diff(pitches))) <= 3
        return min(len(notes), 80) if is_line and is_singable and np.ptp(pitches) > 3 else 0

    best = max(instruments, key=likeness)
    return best if likeness(best) else None


def arranged(rng: random.Random, score: Score) -> Score:
    """In another key, with some instruments swapped or left out, and at times no drums."""
    semitones, swapping = rng.randint(-3, 3), rng.choice((0, 0.3, 0.7))
    keeps_drums, thinning = rng.random() < 0.8, rng.choice((0, 0, 0.1, 0.3))
    everyone, fewer = [], []
    for instrument in score.instruments:
        if instrument.is_pitched:
            notes, program = instrument.notes.copy(), instrument.program
            notes[:, PITCH] = (notes[:, PITCH] + semitones).clip(0, 127)
            families = [family for family in FAMILIES if program in family]
            if families and rng.random() < swapping:
                program = rng.choice(rng.choice(families))
            instrument = replace(instrument, notes=notes, program=program)
        everyone.append(instrument)
        if keeps_drums if instrument.program == DRUMS else rng.random() >= thinning:
            fewer.append(instrument)
    # Those who are left must still play the beats.
    is_enough = measures.struck(Score(fewer, score.beats)) > 0.7 * measures.struck(score)
    return Score(fewer if is_enough else everyone, score.beats)


def loosely(rng: random.Random, instrument: Instrument, slop_s: float, lag_s: float) -> Instrument:
    """Each note or chord a little early or late, and a little louder or softer."""
    noise, notes = np.random.default_rng(rng.getrandbits(32)), instrument.notes.copy()
    chords = np.cumsum(np.diff(notes[:, START], prepend=notes[0, START]) > 0.02)
    errors_s = noise.normal(lag_s, slop_s, chords[-1] + 1)[chords]
    errors_s += noise.normal(0, slop_s / 3, len(notes))
    notes[:, [START, END]] += errors_s[:, None]
    accents = noise.lognormal(0, min(0.12, 12 * slop_s), len(notes))
    notes[:, VELOCITY] = (notes[:, VELOCITY] * accents).round().clip(1, 127)
    return replace(instrument, notes=notes[np.argsort(notes[:, START], kind="stable")])
