"""A band that plays a style's patterns over a chart."""

import random
from itertools import pairwise

from ..scores.records import CRASH, DRUMS, KICKS, OPEN_HAT, TOMS, Instrument, Note, part
from .charts import Chart
from .styles import OFFBEATS, PADS, SKANKS, Style

ODDS = {"x": 1.0, "o": 0.55, ",": 0.15, ".": 0.0}
SNARE_KEYS, HAT_KEYS, RIM = (38, 40, 38, 39, 37), (42, 42, 42, 44, 51, 70, 54), 37
#: The programs of distorted guitars, which play only roots and fifths, and of the banjo.
POWER_CHORDS, BANJO = (29, 30), 105


def _steps(rng: random.Random, patterns: str, chart: Chart) -> list[int]:
    """The sixteenths that are played: a loop of one or two bars, with a few slips."""
    pattern = rng.choice(patterns.split()) * rng.choice((1, 2))
    loop = [rng.random() < ODDS[mark] for mark in pattern]

    def is_played(place: int) -> bool:
        return loop[place] if rng.random() < 0.9 else rng.random() < ODDS[pattern[place]]

    return [step for step in range(4 * len(chart.chords)) if is_played(step % len(loop))]


def _strokes(steps: list[int]) -> list[tuple[int, float]]:
    """Each step, and the beats until the next."""
    return [(step, (after - step) / 4) for step, after in pairwise(steps)]


def drums(rng: random.Random, style: Style, chart: Chart) -> list[Instrument]:
    """The kick, the snare, the cymbal, and fills at the ends of phrases."""
    snare = RIM if style.changes == "reggae" and rng.random() < 0.6 else rng.choice(SNARE_KEYS)
    hat = rng.choice(HAT_KEYS + (OPEN_HAT,) * 3 * (OFFBEATS in style.hat))
    instruments = []
    for key, patterns in ((rng.choice(KICKS), style.kick), (snare, style.snare), (hat, style.hat)):
        loudness, accent = rng.randint(80, 120), rng.randint(-10, 25)
        steps = _steps(rng, patterns, chart)
        notes = [(step / 4, 0.2, key, loudness - accent * (step % 4 > 0)) for step in steps]
        instruments.append(part(DRUMS, notes))
    fills: list[Note] = []
    for end in range(4 * chart.metre, len(chart.chords), 4 * chart.metre):
        if rng.random() < 0.4:
            fills += [
                (end - back / 4, 0.2, TOMS[-back], 95) for back in range(1, rng.choice((3, 5, 7)))
            ]
            fills.append((end, 1, CRASH, 100))
    return [*instruments, part(DRUMS, fills)]


def _bass(rng: random.Random, style: Style, chart: Chart) -> Instrument:
    """A riff of two bars on the chord's notes, which mostly starts each bar on the root."""
    bar, legato = 4 * chart.metre, rng.uniform(0.5, 1)
    riff = [rng.choice((0, 0, 0, 1, 2, 2)) if step % bar > 1 else 0 for step in range(2 * bar)]
    notes = [
        (
            step / 4,
            legato * min(room, 4),
            chart.at(step / 4).pitches(28)[riff[step % len(riff)]],
            100,
        )
        for step, room in _strokes(_steps(rng, style.bass, chart))
    ]
    return part(rng.choice(style.basses), notes)


def _chords(
    rng: random.Random, program: int, patterns: str, chart: Chart, lowest: int
) -> Instrument:
    """Struck together or broken, and at times ahead of the change."""
    legato, loudness, push = rng.uniform(0.3, 1), rng.randint(65, 115), rng.choice((0, 0, 0.5))
    is_broken = program == BANJO or rng.random() < 0.2
    notes: list[Note] = []
    for count, (step, room) in enumerate(_strokes(_steps(rng, patterns, chart))):
        chord = chart.at(step / 4 + push)
        pitches = chord.voicing(lowest)
        if program in POWER_CHORDS:
            root = chord.pitches(lowest - 14)[0]
            pitches = [root, root + 7, root + 12]
        elif is_broken:
            pitches = [pitches[count % len(pitches)]]
        notes += [(step / 4, legato * room, pitch, loudness) for pitch in pitches]
    return part(program, notes)


def _skank(rng: random.Random, style: Style, chart: Chart, lowest: int) -> Instrument:
    """Short chords off the beat."""
    length = rng.uniform(0.07, 0.16) * style.bpm[0] / 60
    notes = [
        (step / 4, length, pitch, 100)
        for step in _steps(rng, style.chords, chart)
        for pitch in chart.at(step / 4).voicing(lowest)
    ]
    return part(rng.choice(SKANKS), notes)


def backing(rng: random.Random, style: Style, chart: Chart) -> list[Instrument]:
    """The bass, and one to three who play chords."""
    instruments = [_bass(rng, style, chart)]
    for lowest in (52, 60)[: rng.choice((1, 2, 2))]:
        if style.changes == "reggae":
            instruments.append(_skank(rng, style, chart, lowest + 4))
        else:
            instruments.append(
                _chords(rng, rng.choice(style.programs), style.chords, chart, lowest)
            )
    if rng.random() < 0.35:
        held = "x".ljust(4 * chart.metre, ".")
        instruments.append(_chords(rng, rng.choice(PADS), held, chart, 55))
    return instruments
