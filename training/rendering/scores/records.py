"""A piece as the notes of each instrument, with its beats.

Times are in seconds. While a piece is composed or edited a beat lasts one second, so that they
count beats.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

#: The columns of notes.
START, END, PITCH, VELOCITY = range(4)
#: Controllers by their MIDI numbers. `BEND` is ours, and its values are semitones.
BANK, MODULATION, DATA, VOLUME, EXPRESSION, BEND = 0, 1, 6, 7, 11, 128
UNREGISTERED, REGISTERED = (98, 99), (100, 101)
#: General MIDI's programs from here on are percussion and effects.
FIRST_UNPITCHED = 112
#: The program that stands for drums, and some of their keys.
DRUMS = -1
KICKS, SNARES = (35, 36), (37, 38, 39, 40)
HAT, PEDAL_HAT, OPEN_HAT, CRASH, RIDE = 42, 44, 46, 49, 51
TOMS = (50, 48, 47, 45, 43, 38)
#: A note before it is part of an instrument, with a length in place of its end.
Note = tuple[float, float, float, float]


@dataclass(frozen=True)
class Beats:
    """Each array has one value for each beat."""

    times_s: np.ndarray
    #: From 1, and how many its bar has. Both are 0 where the bars are not known.
    places: np.ndarray
    bar_lengths: np.ndarray
    #: The written length: 1.5 for a dotted crotchet. Annotated beats all have 1.
    crotchets: np.ndarray
    is_compound: np.ndarray

    def __getitem__(self, chosen: np.ndarray | slice) -> "Beats":
        return Beats(*(column[chosen] for column in vars(self).values()))

    def __len__(self) -> int:
        return len(self.times_s)


@dataclass(frozen=True)
class Instrument:
    program: int
    #: [note, column] In seconds, in order, and as long as the pedal holds them.
    notes: np.ndarray
    #: [change, (seconds, controller, value)]
    controls: np.ndarray
    is_named_melody: bool = False

    @property
    def is_pitched(self) -> bool:
        return 0 <= self.program < FIRST_UNPITCHED


@dataclass(frozen=True)
class Score:
    instruments: list[Instrument]
    beats: Beats


def part(program: int, notes: Iterable[Note], *, is_melody: bool = False) -> Instrument:
    rows = np.array(sorted(notes), np.float64).reshape(-1, 4)
    rows[:, END] += rows[:, START]
    rows[:, VELOCITY] = rows[:, VELOCITY].clip(1, 127)
    return Instrument(program, rows, np.empty((0, 3)), is_melody)


def in_bars(instruments: list[Instrument], bar_lengths: Sequence[int]) -> Score:
    """With a beat to each second. Instruments that have no notes are left out."""
    places = np.concatenate([np.arange(1, length + 1) for length in bar_lengths])
    count = len(places)
    beats = Beats(
        times_s=np.arange(count, dtype=np.float64),
        places=places,
        bar_lengths=np.repeat(bar_lengths, bar_lengths),
        crotchets=np.ones(count),
        is_compound=np.zeros(count, bool),
    )
    return Score([one for one in instruments if len(one.notes)], beats)


def notes_of(instruments: list[Instrument]) -> np.ndarray:
    """All their notes, in order."""
    notes = np.concatenate([np.empty((0, 4)), *(one.notes for one in instruments)])
    return notes[np.argsort(notes[:, START], kind="stable")]


def between(score: Score, start_s: float, end_s: float) -> Score:
    """The notes that sound in that time, its beats, and the controls that bear on it."""
    instruments = []
    for instrument in score.instruments:
        notes, controls = instrument.notes, instrument.controls
        sounds = (notes[:, END] > start_s) & (notes[:, START] < end_s)
        earlier = controls[controls[:, 0] <= start_s][::-1]
        latest = earlier[np.unique(earlier[:, 1], return_index=True)[1]]
        within = controls[(controls[:, 0] > start_s) & (controls[:, 0] < end_s)]
        if sounds.any():
            controls = np.concatenate([latest, within])
            instruments.append(replace(instrument, notes=notes[sounds], controls=controls))
    times_s = score.beats.times_s
    return Score(instruments, score.beats[(times_s >= start_s) & (times_s < end_s)])


def warped(score: Score, warp: Callable[[np.ndarray], np.ndarray]) -> Score:
    """With every time put through a function that never falls."""

    def moved(rows: np.ndarray, columns: list[int]) -> np.ndarray:
        rows = rows.copy()
        rows[:, columns] = warp(rows[:, columns])
        return rows

    instruments = [
        replace(one, notes=moved(one.notes, [START, END]), controls=moved(one.controls, [0]))
        for one in score.instruments
    ]
    return Score(instruments, replace(score.beats, times_s=warp(score.beats.times_s)))
