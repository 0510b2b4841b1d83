"""Sounds with no beat: audiences, talk, places, and notes in no time."""

import random
from collections.abc import Callable
from functools import partial

import numpy as np

from ....ops.framing import SAMPLE_RATE as RATE
from ..excerpts import SECONDS, Excerpt
from ..materials import Materials
from ..scores.records import BEND, Instrument, Note, part
from ..sound import effects, noises, recordings, sampler, speech
from ..sound.effects import Sound, unit
from ..sound.sampler import Sampler

COUNT = SECONDS * RATE
#: General MIDI's programs.
SEASHORE, APPLAUSE = 122, 126
PADS = (19, 20, 48, 49, 50, 52, 53, 88, 89, 91, 92, 94, 95, 97, 99)
#: Those that tune up, with their open strings or tuning notes.
TUNING = {
    40: (55, 62, 69, 76), 41: (48, 55, 62, 69), 42: (36, 43, 50, 57), 43: (28, 33, 38, 43),
    68: (69,), 71: (57, 69), 73: (69, 81), 60: (57, 62), 25: (40, 45, 50, 55, 59, 64),
    27: (40, 45, 50, 55, 59, 64), 33: (28, 33, 38, 43),
}  # fmt: skip
Layer = Callable[[random.Random, Sampler], Sound]


def _plain(make: Callable[[random.Random, int], Sound]) -> Layer:
    return lambda rng, _: make(rng, COUNT)


def _recorded(source: recordings.Source) -> Layer:
    return lambda rng, _: recordings.collage(rng, source, COUNT)


def _played(rng: random.Random, player: Sampler, instruments: list[Instrument]) -> Sound:
    mix = np.zeros(COUNT, np.float32)
    for one in instruments:
        sound = player.play(one, sampler.any_font(rng), 0, one.program, COUNT)
        mix += rng.uniform(0.4, 1) * unit(sound)
    return unit(mix)


def _effect(program: int, rng: random.Random, player: Sampler) -> Sound:
    """At several pitches at once, so that the sample's loop does not stand out."""
    pitches = rng.sample(range(54, 68), rng.randint(2, 4))
    notes = [(rng.uniform(0, 1), SECONDS, pitch, rng.randint(80, 120)) for pitch in pitches]
    return _played(rng, player, [part(program, notes)])


def _babble(rng: random.Random, _: Sampler) -> Sound:
    voices = range(rng.randint(3, 9))
    return unit(np.sum([rng.uniform(0.3, 1) * speech.talk(rng, COUNT) for _ in voices], axis=0))


def _robot(rng: random.Random, _: Sampler) -> Sound:
    return unit(np.concatenate([speech.synthetic(rng), speech.synthetic(rng)])[:COUNT])


def _scattered(
    rng: random.Random, count: int, pitches: list[int], lengths_s: tuple[float, float]
) -> list[Note]:
    return [
        (
            rng.uniform(-1, SECONDS),
            rng.uniform(*lengths_s),
            rng.choice(pitches),
            rng.randint(45, 105),
        )
        for _ in range(count)
    ]


def _tuning_up(rng: random.Random, player: Sampler) -> Sound:
    instruments = []
    for program in rng.sample(list(TUNING), rng.randint(1, 7)):
        one = part(program, _scattered(rng, rng.randint(6, 22), list(TUNING[program]), (0.6, 4)))
        bends = 0.25 * effects.wandering(rng, COUNT, 1.5)[:: RATE // 10]
        controls = np.array([(at / 10, BEND, bend) for at, bend in enumerate(bends)])
        instruments.append(Instrument(program, one.notes, controls))
    return _played(rng, player, instruments)


def _drone(rng: random.Random, player: Sampler) -> Sound:
    root = rng.randint(33, 52)
    pitches = [root + step for step in (7, 12, 14, rng.choice((15, 16)), 19, 24, 26)]
    instruments = [
        part(
            program, [(0, SECONDS, root, 80), *_scattered(rng, rng.randint(1, 9), pitches, (5, 20))]
        )
        for program in rng.sample(PADS, rng.randint(1, 3))
    ]
    return _played(rng, player, instruments)


def _stray_notes(rng: random.Random, player: Sampler) -> Sound:
    pitches = rng.sample(range(40, 90), rng.randint(5, 30))
    instruments = [
        part(rng.randrange(112), _scattered(rng, rng.randint(8, 50), pitches, (0.2, 4)))
        for _ in range(rng.randint(1, 3))
    ]
    return _played(rng, player, instruments)


_CLAPPING, _SHOUTS, _KNOCKS = map(_plain, (noises.clapping, noises.shouts, noises.knocks))
_AIR, _HUM, _DROPS, _WIND = map(_plain, (noises.air, noises.hum, noises.drops, noises.wind))
_TALK, _DIALOGUE = _plain(speech.talk), _plain(partial(speech.talk, voices=3))
_CHEERS, _CROWD = _recorded(recordings.CHEERS), _recorded(recordings.CROWDS)
_STREET, _NATURE = _recorded(recordings.STREETS), _recorded(recordings.NATURE)
_OVATIONS = (_CLAPPING, _CLAPPING, partial(_effect, APPLAUSE), _recorded(recordings.APPLAUSE))
_SPEAKERS = (_TALK, _TALK, _TALK, _DIALOGUE, _DIALOGUE, _robot)
_WEATHERS = (_DROPS, _WIND, _NATURE, partial(_effect, SEASHORE))
#: Each scene's share, the layers of which one is in front, and those that may lie behind it.
SCENES: dict[str, tuple[int, tuple[Layer, ...], tuple[Layer, ...]]] = {
    "applause": (27, _OVATIONS, (*_OVATIONS, _SHOUTS, _SHOUTS, _CHEERS, _TALK)),
    "speech": (23, _SPEAKERS, (_AIR, _HUM, _CROWD, _KNOCKS, _CLAPPING)),
    "crowd": (14, (_babble, _CROWD, _CHEERS), (_SHOUTS, _KNOCKS, _CLAPPING, _TALK, _CROWD)),
    "room": (10, (_AIR, _AIR, _HUM, _KNOCKS), (_AIR, _HUM, _KNOCKS, _DROPS)),
    "street": (5, (_STREET,), (_CROWD, _WIND, _KNOCKS, _TALK, _NATURE)),
    "weather": (8, _WEATHERS, (_DROPS, _WIND, _AIR, _NATURE)),
    "tuning": (5, (_tuning_up,), (_CROWD, _KNOCKS, _HUM)),
    "drone": (4, (_drone,), (_WIND, _AIR)),
    "stray notes": (4, (_stray_notes,), (_AIR, _KNOCKS)),
}  # fmt: skip


def without_beats(sound: Sound) -> Excerpt:
    none = np.empty(0, np.int64)
    labels = {"times_s": np.empty(0), "places": none, "bar_lengths": none}
    return Excerpt(sound, labels | {"beatless_s": np.array([(0.0, SECONDS)])}, {})


def excerpt(rng: random.Random, materials: Materials) -> Excerpt:
    scene = rng.choices(list(SCENES), [share for share, *_ in SCENES.values()])[0]
    _, fronts, backs = SCENES[scene]
    mix = rng.choice(fronts)(rng, materials.player)
    for layer in rng.sample(backs, rng.randint(0, 2)):
        gain = 10 ** rng.uniform(-1.8 if scene == "speech" else -1, -0.1)
        mix = mix + gain * layer(rng, materials.player)
    mix = mix * np.exp(rng.uniform(0, 0.6) * effects.wandering(rng, COUNT, rng.uniform(2, 8)))
    if rng.random() < 0.75:
        hall_s = rng.uniform(0.2, 2.5)
        mix = effects.in_hall(rng, mix, hall_s=hall_s, wetness=10 ** rng.uniform(-1.1, 0.2))
    mix = effects.equalised(rng, unit(mix))
    sound = effects.produce(rng, mix, hall_s=0.1, loud=rng.random() < 0.3)
    return without_beats(sound).with_facts({"scene": scene})
