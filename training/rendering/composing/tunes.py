"""Melodies over a chart, in straight time."""

import random

from ..scores.records import Note
from .charts import Chart, Chord

#: The lengths that a tune's notes may have.
PACES = (
    (0.5, 0.5, 1, 1, 1.5, 2),
    (0.25, 0.25, 0.5, 0.5, 0.75, 1),
    (0.5, 0.5, 0.5, 1),
    (1, 1, 2, 0.5),
)


def _near(chord: Chord, aim: float, *, may_pass: bool) -> int:
    """The nearest note of the chord or, in passing, of its scale."""
    tones = {*chord.voicing(0), *((chord.root + step) % 12 for step in (2, 5) * may_pass)}
    pitches = [pitch for pitch in range(int(aim) - 6, int(aim) + 7) if pitch % 12 in tones]
    return min(pitches, key=lambda pitch: abs(pitch - aim))


def _motif(
    rng: random.Random, beats: int, pace: tuple[float, ...]
) -> list[tuple[float, float, float]]:
    """(start, length, height). It may start on an upbeat or late, and ends on a long note."""
    at, height, motif = rng.choice((-1, -0.5, 0, 0, 0.5, 1)), rng.uniform(-4, 4), []
    end = beats - rng.uniform(2, max(2, beats / 2))
    while at < end:
        length = rng.choice(pace)
        motif.append((at, length, height))
        at, height = at + length, 0.85 * height + rng.gauss(0, 2.2)
    return [*motif, (at, 1.0, height)]


def song(rng: random.Random, chart: Chart) -> list[Note]:
    """The chart's own tune, or else motifs of two bars that come back, fitted to the chords."""
    if chart.tune is not None:
        return chart.tune
    pace, middle = rng.choice(PACES), rng.uniform(62, 72)
    motifs = {letter: _motif(rng, 2 * chart.metre, pace) for letter in "abc"}
    form = rng.choice(("abac", "aabc", "abab", "a-a-b-", "aaab", "ababcb"))
    notes: list[Note] = []
    for bar in range(0, chart.bars, 2):
        for offset, length, height in motifs.get(form[bar // 2 % len(form)], []):
            start = bar * chart.metre + offset
            pitch = _near(chart.at(start + 0.5), middle + height, may_pass=length < 1)
            notes.append((start, 0.95 * length, pitch, rng.gauss(92, 7)))
    return notes


def solo(rng: random.Random, chart: Chart, step: float) -> list[Note]:
    """Runs of notes of that length, with breaths between, and stresses off the beat."""
    notes: list[Note] = []
    at, middle = 0.0, rng.uniform(60, 72)
    while at < len(chart.chords):
        aim, way = middle + rng.gauss(0, 5), rng.choice((-1, 1))
        for _ in range(rng.randint(3, 22)):
            length = step * rng.choices((1, 2, 3), (12, 2, 1))[0]
            if rng.random() < 0.25 or way * (aim - middle) > 10:
                way = -way
            aim += way * rng.uniform(1, 3.5)
            is_off = at % 1 > 0
            pitch = _near(chart.at(at), aim, may_pass=is_off) - (is_off and rng.random() < 0.2)
            notes.append((at, 0.95 * length, pitch, rng.gauss(88 + 6 * is_off, 9)))
            at += length
        at += 0.5 * rng.randint(1, 7)
    return notes
