"""Keyboard music shared out among other players."""

import random
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....tracker import timing
from .records import END, PITCH, START, VELOCITY, Instrument, Score, notes_of

PIANO, HARPSICHORD, ORGAN, GUITAR, TIMPANI = 0, 6, 19, 24, 47
VIOLIN, VIOLA, CELLO, DOUBLE_BASS, PIZZICATO, STRINGS, SLOW_STRINGS = 40, 41, 42, 43, 45, 48, 49
CHOIR, TRUMPET, TROMBONE, TUBA, HORN = 52, 56, 57, 58, 60
OBOE, BASSOON, CLARINET, FLUTE = 68, 70, 71, 73
#: The lowest and highest pitches. Notes outside them move by octaves.
COMPASSES = {
    VIOLIN: (55, 96), VIOLA: (48, 81), CELLO: (36, 72), DOUBLE_BASS: (28, 52), CHOIR: (43, 81),
    TRUMPET: (55, 82), TROMBONE: (40, 70), TUBA: (29, 55), HORN: (43, 74), OBOE: (58, 89),
    BASSOON: (34, 67), CLARINET: (50, 89), FLUTE: (60, 96), TIMPANI: (40, 53), GUITAR: (40, 83),
}  # fmt: skip
#: Notes that start this near one another are a chord.
CHORD_S = 0.05


class Ensemble(NamedTuple):
    """The programs that may play each voice."""

    top: tuple[int, ...]
    upper: tuple[int, ...]
    lower: tuple[int, ...]
    bass: tuple[int, ...]
    #: Who may join the top, the inner voices and the bass for some phrases.
    doubles: tuple[tuple[int, ...], ...] = ((), (), ())


_SECTION = (STRINGS, STRINGS, SLOW_STRINGS)
_WINDS = ((FLUTE, OBOE, CLARINET), (HORN, CLARINET), (DOUBLE_BASS, BASSOON, TIMPANI))
ENSEMBLES = {
    "quartet": Ensemble((VIOLIN,), (VIOLIN,), (VIOLA,), (CELLO,)),
    "strings": Ensemble(
        _SECTION, _SECTION, _SECTION, (*_SECTION, PIZZICATO), ((VIOLIN,), (), (DOUBLE_BASS,))
    ),
    "orchestra": Ensemble(_SECTION, _SECTION, _SECTION, _SECTION, _WINDS),
    "concerto": Ensemble(
        (VIOLIN, VIOLIN, OBOE, FLUTE, CLARINET, PIANO), _SECTION, _SECTION, (CELLO, STRINGS),
        ((STRINGS,), (HARPSICHORD, HORN), (DOUBLE_BASS,)),
    ),
    "opera": Ensemble(_SECTION, _SECTION, _SECTION, (STRINGS, PIZZICATO), _WINDS),
    "winds": Ensemble((FLUTE, OBOE), (CLARINET, OBOE), (HORN, CLARINET), (BASSOON,)),
    "brass": Ensemble((TRUMPET,), (TRUMPET, HORN), (HORN, TROMBONE), (TUBA, TROMBONE)),
    "choir": Ensemble((CHOIR,), (CHOIR,), (CHOIR,), (CHOIR,), ((STRINGS,), (ORGAN,), (CELLO,))),
    "trio": Ensemble((VIOLIN, FLUTE, CLARINET), (PIANO,), (PIANO,), (PIANO,), ((), (), (CELLO,))),
}  # fmt: skip


def _voices(notes: np.ndarray) -> list[np.ndarray]:
    """The top line, the upper and lower inner notes, and the bass line."""
    starts_s, pitches = notes[:, START], notes[:, PITCH]
    # [note, other] Whether the other sounds when the note starts.
    ends_s = np.maximum(notes[:, END] - CHORD_S, starts_s + CHORD_S)
    is_beside = (starts_s < starts_s[:, None] + CHORD_S) & (ends_s > starts_s[:, None])
    middle = np.median(pitches)
    is_top = ~(is_beside & (pitches > pitches[:, None])).any(1) & (pitches >= middle - 2)
    is_bass = ~(is_beside & (pitches < pitches[:, None])).any(1) & (pitches < middle - 2)
    is_inner = ~is_top & ~is_bass
    is_high = pitches >= middle
    return [notes[one] for one in (is_top, is_inner & is_high, is_inner & ~is_high, is_bass)]


def _legato(notes: np.ndarray, longest_gap_s: float) -> np.ndarray:
    """Each note lasts until the next, unless a rest lies between."""
    starts_s = np.append(notes[:, START], np.inf)
    next_s = starts_s[np.searchsorted(starts_s, notes[:, START] + CHORD_S)]
    joined = notes.copy()
    is_joined = (next_s > notes[:, END]) & (next_s - notes[:, END] < longest_gap_s)
    joined[is_joined, END] = next_s[is_joined] + 0.02
    joined[:, END] = np.maximum(joined[:, END], joined[:, START] + 0.12)
    return joined


def _played_by(program: int, notes: np.ndarray) -> Instrument:
    lowest, highest = COMPASSES.get(program, (28, 96))
    notes = notes.copy()
    notes[:, PITCH] += 12 * np.ceil((lowest - notes[:, PITCH]).clip(0) / 12)
    notes[:, PITCH] -= 12 * np.ceil((notes[:, PITCH] - highest).clip(0) / 12)
    return Instrument(program, notes, np.empty((0, 3)))


def _doubling(rng: random.Random, program: int, notes: np.ndarray, score: Score) -> Instrument:
    """It plays in some phrases of four bars. Horns, basses and drums keep to the beats."""
    times_s = score.beats.times_s
    edges_s = times_s[score.beats.places == 1][::4]
    plays = np.array([rng.random() < 0.6 for _ in range(len(edges_s) + 1)])
    notes = notes[plays[np.searchsorted(edges_s, notes[:, START] + CHORD_S)]]
    if program in (HORN, DOUBLE_BASS, TIMPANI) and len(notes):
        notes = notes[np.abs(timing.nearest(times_s, notes[:, START]) - notes[:, START]) < CHORD_S]
    if program == TIMPANI:
        notes = notes[notes[:, VELOCITY] > 75]
    elif program == HORN:
        notes = _legato(notes, 0.8)
    return _played_by(program, notes)


def shared_out(rng: random.Random, score: Score, ensemble: Ensemble) -> Score:
    """The score's notes should end where the keys rise, and not where the pedal does."""
    longest_gap_s = rng.uniform(0.1, 0.7)
    top, upper, lower, bass = (
        _legato(voice, longest_gap_s) for voice in _voices(notes_of(score.instruments))
    )
    instruments = [
        replace(_played_by(rng.choice(programs), voice), is_named_melody=voice is top)
        for programs, voice in zip(ensemble[:4], (top, upper, lower, bass), strict=True)
    ]
    for programs, voice in zip(ensemble.doubles, (top, upper, bass), strict=True):
        joining = [program for program in programs if rng.random() < 0.6]
        instruments += [_doubling(rng, program, voice, score) for program in joining]
    return Score([one for one in instruments if len(one.notes)], score.beats)


def on_one(program: int, score: Score) -> Score:
    """All on one instrument. A harpsichord or an organ has no touch."""
    instrument = _played_by(program, notes_of(score.instruments))
    if program in (HARPSICHORD, ORGAN):
        instrument.notes[:, VELOCITY] = 90
    return Score([instrument], score.beats)
