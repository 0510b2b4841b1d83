"""Changes of metre, feel and tempo, made in the notes. Times count beats, unless it says so."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from . import band, measures
from .records import (
    CRASH,
    DRUMS,
    END,
    HAT,
    KICKS,
    PEDAL_HAT,
    PITCH,
    RIDE,
    START,
    VELOCITY,
    Beats,
    Instrument,
    Score,
    in_bars,
    part,
    warped,
)  # fmt: skip

#: A note that is played so much of a beat early still belongs to that beat.
EARLY = 0.12
#: A longer note than this is held to its old end, however many beats come between.
LONG_NOTE = 1.5


def _through(knots: np.ndarray, values: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Straight lines between those points, and the first and last carried on beyond them."""
    slopes = np.diff(values) / np.diff(knots)

    def line(at: np.ndarray) -> np.ndarray:
        before, after = (at - knots[0]).clip(max=0), (at - knots[-1]).clip(0)
        return np.asarray(np.interp(at, knots, values) + before * slopes[0] + after * slopes[-1])

    return line


def in_beats(score: Score) -> Score:
    """From seconds, with the first beat at 0."""
    return warped(score, _through(score.beats.times_s, np.arange(len(score.beats), dtype=float)))


def in_seconds(score: Score, lengths_s: np.ndarray) -> Score:
    """With each beat as long as that."""
    edges_s = np.append(0, np.cumsum(lengths_s))
    return warped(score, _through(np.arange(len(edges_s), dtype=float), edges_s))


def _edited(score: Score, edit: Callable[[Instrument], np.ndarray]) -> Score:
    """With the notes that `edit` gives for each instrument."""
    instruments = []
    for instrument in score.instruments:
        notes = edit(instrument)
        if len(notes):
            order = np.argsort(notes[:, START], kind="stable")
            instruments.append(replace(instrument, notes=notes[order]))
    return Score(instruments, score.beats)


def rebarred(score: Score, bars: Sequence[Sequence[int]]) -> Score:
    """Each new bar lists the old beats that it is made of, so that some are dropped or repeated."""
    sources = np.concatenate(bars)
    # The last playing of each old beat, or of the next where it is dropped.
    reach = np.minimum.accumulate(sources[::-1])[::-1]

    def carried(times: np.ndarray) -> np.ndarray:
        slots = np.searchsorted(reach, np.floor(times))
        is_kept = np.append(reach, -1)[slots] == np.floor(times)
        return np.asarray(slots + is_kept * (times % 1))

    def spliced(instrument: Instrument) -> np.ndarray:
        old = instrument.notes
        slots, rows = np.nonzero(sources[:, None] == np.floor(old[:, START] + EARLY))
        notes = old[rows]
        notes[:, [START, END]] += (slots - sources[slots])[:, None]
        is_long = old[rows, END] - old[rows, START] > LONG_NOTE
        ends = carried(old[rows, END])
        notes[:, END] = np.where(is_long, ends, np.minimum(ends, notes[:, END]))
        notes[:, END] = np.maximum(notes[:, END], notes[:, START] + 0.05)
        return notes

    instruments = _edited(score, spliced).instruments
    for at, one in enumerate(instruments):
        controls = np.column_stack([carried(one.controls[:, 0]), one.controls[:, 1:]])
        instruments[at] = replace(one, controls=controls)
    return in_bars(instruments, [len(bar) for bar in bars])


def with_pause(score: Score, beat: int, until: float, *, ring: float) -> Score:
    """The band strikes that beat, holds it for `ring` beats, and plays nothing before `until`."""

    def paused(instrument: Instrument) -> np.ndarray:
        starts = instrument.notes[:, START]
        notes = instrument.notes[(starts < beat + EARLY) | (starts >= until - EARLY)]
        is_sounding = (notes[:, START] < beat + EARLY) & (notes[:, END] > beat + EARLY)
        notes[is_sounding | (np.abs(notes[:, START] - beat) < EARLY), END] = beat + ring
        # Within the pause, a slip of timing would grow with any hold that is put on it.
        starts = notes[:, START]
        is_within = (starts > beat) & (starts < until)
        starts[is_within] = np.where(starts[is_within] < beat + EARLY, beat, until)
        return notes

    return _edited(score, paused)


def with_crash(score: Score, beat: int) -> Score:
    """The drummer, if there is one, marks that beat."""

    def marked(instrument: Instrument) -> np.ndarray:
        if instrument.program != DRUMS:
            return instrument.notes
        strokes = [(beat, beat + 0.5, key, 100) for key in (KICKS[1], CRASH)]
        return np.concatenate([instrument.notes, strokes])

    return _edited(score, marked)


def with_stops(score: Score, beats: Sequence[int], until: int, *, keeps_melody: bool) -> Score:
    """Stop time: the band strikes only those beats, and comes back at `until`."""
    lead = band.melody(score.instruments) if keeps_melody else None
    stopped = Score([one for one in score.instruments if one is not lead], score.beats)
    for beat, following in zip(beats, [*beats[1:], until], strict=True):
        stopped = with_pause(stopped, beat, following, ring=0.5)
    return Score(stopped.instruments + ([] if lead is None else [lead]), score.beats)


def swung(score: Score, off_beat: float, unit: float = 1) -> Score:
    """The second half of each `unit` of beats starts so far through it, instead of half way."""

    def late(times: np.ndarray) -> np.ndarray:
        whole, fraction = np.divmod(times / unit, 1)
        return np.asarray(unit * (whole + np.interp(fraction, (0, 0.5, 1), (0, off_beat, 1))))

    return warped(score, late)


def in_triplets(score: Score, *, is_even: bool) -> Score:
    """Compound time: a beat's second semiquaver and second quaver become its last two thirds.

    If `is_even`, cymbals and running lines fill in the middle third, as in a jig or a slow ballad.
    """

    def thinned(instrument: Instrument) -> np.ndarray:
        notes = instrument.notes[np.abs(instrument.notes[:, START] % 1 - 0.75) > EARLY]
        quarters = np.rint(notes[:, START] * 4)
        is_filled = (quarters % 4 == 0) & np.isin(quarters + 2, quarters)
        is_filled &= ~np.isin(quarters + 1, quarters) & is_even
        if instrument.program == DRUMS:
            is_filled &= np.isin(notes[:, PITCH], (HAT, PEDAL_HAT, RIDE, 54, 69, 70))
        middles = notes[is_filled]
        notes[is_filled, END] = np.minimum(middles[:, END], middles[:, START] + 0.25)
        middles[:, START] += 0.25
        middles[:, END] = middles[:, START] + 0.22
        middles[:, VELOCITY] = np.ceil(0.85 * middles[:, VELOCITY])
        return np.concatenate([notes, middles])

    compound = swung(_edited(score, thinned), 2 / 3)
    count = len(score.beats)
    beats = replace(score.beats, crotchets=np.full(count, 1.5), is_compound=np.ones(count, bool))
    return Score(compound.instruments, beats)


def triplet_chords(score: Score, program: int, *, is_broken: bool) -> Instrument:
    """The score's harmony, struck three times in each beat."""
    notes = []
    for beat, profile in enumerate(measures.harmony(score)[0]):
        chord = sorted(55 + (int(at) - 55) % 12 for at in np.argsort(-profile)[:3] if profile[at])
        for third in range(3):
            pitches = chord[third : third + 1] if is_broken else chord
            notes += [(beat + third / 3, 0.3, pitch, 70 if third else 82) for pitch in pitches]
    return part(program, notes)


def grouped(beats: Beats, size: int) -> Beats:
    """Every so-manyth beat of each bar. Where that leaves one to a bar, the bars are not known."""
    kept = beats[(beats.places - 1) % size == 0]
    lengths = -(-kept.bar_lengths // size)
    return replace(
        kept,
        places=((kept.places - 1) // size + 1) * (lengths > 1),
        bar_lengths=lengths * (lengths > 1),
        crotchets=kept.crotchets * size,
        is_compound=np.full(len(kept), size == 3),
    )
