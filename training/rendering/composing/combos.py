"""Players who don't loop a pattern: a jazz rhythm section, and a blues guitarist.

They play straight quavers, which are swung afterwards.
"""

import random

from ..scores.records import CRASH, DRUMS, KICKS, PEDAL_HAT, RIDE, Instrument, Note, part
from .charts import Chart

UPRIGHT_BASS, JAZZ_GUITAR, SNARE = 32, 26, 38
#: Where in a bar a pianist may strike. -0.5 anticipates the bar.
COMPING = ((0, 1.5), (-0.5, 1.5), (0,), (1.5, 3), (0.5, 2), (-0.5,), (1, 2.5), (0, 2), (0, 2.5), ())


def walking_bass(rng: random.Random, chart: Chart, *, step: int = 1) -> Instrument:
    """A note every `step` beats: the root of a new chord, and a neighbour before the next."""
    notes: list[Note] = []
    pitch = 40
    for beat in range(0, len(chart.chords), step):
        chord, following = chart.at(beat), chart.at(beat + step)
        if chord != chart.at(beat - step) or (beat % chart.metre == 0 and rng.random() < 0.65):
            classes = [chord.root]
        elif following != chord and rng.random() < 0.75:
            classes = [(following.root + rng.choice((-1, 1, 7, 2))) % 12]
        else:
            classes = [*chord.voicing(0), (chord.root + 2) % 12]
        choices = [one for one in range(29, 54) if one % 12 in classes and one != pitch]
        aim = pitch + rng.gauss(0, 3)
        pitch = choices[min((abs(one - aim), at) for at, one in enumerate(choices))[1]]
        notes.append((beat, 0.93 * step, pitch, rng.gauss(95, 6)))
        if rng.random() < 0.06:
            notes.append((beat + step - 0.5, 0.3, pitch, 65))
    return part(UPRIGHT_BASS, notes)


def jazz_drums(rng: random.Random, chart: Chart) -> Instrument:
    """The ride cymbal, the hi-hat's pedal on the backbeats, and stray remarks on the drums."""
    notes: list[Note] = []
    chatter, feathers = rng.uniform(0.03, 0.25), rng.random() < 0.4
    cymbal = rng.choice((RIDE, RIDE, RIDE, 59, 42))
    for beat in range(len(chart.chords)):
        is_back = beat % chart.metre % 2 == 1
        notes.append((beat, 0.4, cymbal, rng.gauss(80 + 8 * is_back, 6)))
        if rng.random() < (0.85 if is_back else 0.08):
            notes.append((beat + 0.5, 0.4, cymbal, rng.gauss(62, 7)))
        if is_back:
            notes.append((beat, 0.2, PEDAL_HAT, 80))
        if feathers:
            notes.append((beat, 0.2, KICKS[1], 35))
        is_turn = (beat // chart.metre) % 8 == 7
        if rng.random() < chatter * (1 + 2 * is_turn):
            key = rng.choice((SNARE, SNARE, KICKS[1]))
            notes.append((beat + rng.choice((0, 0.5, 0.5)), 0.2, key, rng.uniform(35, 90)))
        if beat % (8 * chart.metre) == 0 and rng.random() < 0.4:
            notes.append((beat, 1, CRASH, 75))
    return part(DRUMS, notes)


def comping(rng: random.Random, chart: Chart) -> Instrument:
    """A pianist's stabs, or now and then a guitarist's chord on every beat."""
    is_guitar, lowest, held = rng.random() < 0.2, rng.randint(50, 58), rng.uniform(0.35, 1.4)
    notes: list[Note] = []
    for bar in range(chart.bars):
        offsets = range(chart.metre) if is_guitar else rng.choice(COMPING)
        for start in (bar * chart.metre + offset for offset in offsets):
            length, velocity = 0.55 if is_guitar else held * rng.uniform(0.6, 1.3), rng.gauss(72, 8)
            notes += [
                (start, length, one, velocity) for one in chart.at(start + 0.5).voicing(lowest)
            ]
    return part(JAZZ_GUITAR if is_guitar else rng.choice((0, 0, 0, 0, 4, 11, 16, 26)), notes)


def blues_guitar(rng: random.Random, chart: Chart, program: int) -> Instrument:
    """A boogie on two strings, a thumb on every beat, or a bass line that climbs the chord.

    Over the thumb, the fingers answer the singer in the second half of each four bars.
    """
    manner, tonic = rng.choice(("boogie", "boogie", "thumb", "thumb", "climb")), chart.at(0)
    blue_notes = [tonic.pitches(57)[0] + step for step in (0, 3, 5, 6, 7, 10, 12)]
    damping, backbeat = rng.uniform(0.25, 0.5), rng.uniform(-5, 15)
    notes: list[Note] = []
    for beat, chord in enumerate(chart.chords):
        root, third, fifth, *_ = chord.pitches(40)
        velocity = 85 + backbeat * (beat % 2)
        if manner == "thumb":
            notes.append((beat, 2 * damping, root, velocity))
            if rng.random() < 0.45:
                notes += [(beat + 0.5, 0.45, pitch, 70) for pitch in chord.voicing(55)[1:]]
        else:
            climb = (root, third, fifth, fifth + 2, fifth + 3, fifth + 2, fifth, third)
            pitches = (root, fifth + 2 * (beat % 2)) if manner == "boogie" else (climb[beat % 8],)
            notes += [(beat, damping, pitch, velocity) for pitch in pitches]
            notes += [(beat + 0.5, 0.4, pitch, velocity - 12) for pitch in pitches]
        if beat // chart.metre % 4 >= 2 and rng.random() < 0.6:
            # Once swung, these three are triplets.
            for offset in rng.choice(((0, 0.25, 0.5), (0, 0.5), (0.5,))):
                notes.append((beat + offset, 0.4, rng.choice(blue_notes), rng.gauss(98, 8)))
    return part(program, notes)
