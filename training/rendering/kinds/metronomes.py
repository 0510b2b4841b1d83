"""Bare clicks, at 40 to 240 BPM, which may start late and stop early."""

import random

import numpy as np

from ....ops.framing import SAMPLE_RATE as RATE
from ....tracker import synthesis
from ..excerpts import SECONDS, Excerpt
from ..materials import Materials
from ..scores import measures
from ..scores.records import Beats, in_bars
from ..sound import effects
from ..sound.effects import Sound

SLOWEST, FASTEST = 40, 240


def _beats(rng: random.Random, metre: int, *, has_odd_bar: bool) -> Beats:
    bpm = rng.choices(
        (SLOWEST, FASTEST, SLOWEST * (FASTEST / SLOWEST) ** rng.random()), (1, 1, 10)
    )[0]
    first_s = rng.uniform(2, 7) if rng.random() < 0.4 else rng.uniform(0, 60 / bpm)
    end_s = SECONDS - (rng.uniform(2, 7) if rng.random() < 0.4 else 0.02)
    times_s = np.arange(first_s, end_s, 60 / bpm)
    bars = [metre] * (len(times_s) // metre + 4)
    if has_odd_bar:
        others = [length for length in range(2, 7) if length != metre]
        bars[int(len(times_s) / metre * rng.uniform(0.3, 0.7))] = rng.choice(others)
    counted = in_bars([], bars).beats[rng.choice((0, rng.randrange(metre))) :][: len(times_s)]
    return Beats(**vars(counted) | {"times_s": times_s})


def _struck(rng: random.Random, beats: Beats, stroke: Sound, accent: Sound) -> Excerpt:
    times_s, period_s = beats.times_s, np.diff(beats.times_s)[0]
    strokes = [
        (time_s, (accent if place == 1 else stroke).astype(np.float32), 1.0)
        for time_s, place in zip(times_s, beats.places, strict=True)
    ]
    sound: Sound = synthesis.strike(strokes, 0, SECONDS * RATE, RATE)
    if rng.random() < 0.25:
        sound = effects.produce(rng, sound, hall_s=rng.uniform(0.1, 0.7), loud=False)
    elif rng.random() < 0.7:
        sound = sound + 10 ** rng.uniform(-5, -2) * effects.generator(rng).standard_normal(
            len(sound)
        )
    silences_s = np.array([(0, times_s[0] - 0.1), (times_s[-1] + 0.1, SECONDS)])
    beatless_s = silences_s[silences_s[:, 1] - silences_s[:, 0] > period_s]
    return Excerpt(sound, vars(beats) | {"beatless_s": beatless_s}, measures.of_time(beats))


def plain(rng: random.Random, _: Materials) -> Excerpt:
    """All alike, so that there are no bars."""
    beats = _beats(rng, 4, has_odd_bar=False)
    beats.places[:] = beats.bar_lengths[:] = 0
    burst = effects.generator(rng).standard_normal(rng.randint(1, 600))
    drum = synthesis.drum(rng.choice((36, 38, 42)), RATE)
    stroke = rng.choice((burst, drum, synthesis.click(rng.uniform(500, 3000), RATE)))
    return _struck(rng, beats, stroke, stroke)


def accented(rng: random.Random, _: Materials) -> Excerpt:
    """The 1 is louder, or of another pitch, or both. A third have one bar of another length."""
    beats = _beats(rng, rng.choice((2, 3, 3, 4, 4, 4, 5, 6, 7)), has_odd_bar=rng.random() < 0.35)
    clock_s, hz = np.arange(rng.randint(100, 2000)) / RATE, rng.uniform(400, 2500)
    burst = effects.generator(rng).standard_normal(len(clock_s)) * rng.choice((0, 0.2, 3))
    ratio = rng.choice((1, rng.uniform(1.2, 2.1), rng.uniform(1.2, 2.1), rng.uniform(0.5, 0.8)))
    is_louder = ratio == 1 or burst.std() > 1 or rng.random() < 0.6
    stroke, accent = (
        (np.sin(2 * np.pi * pitch_hz * clock_s) + burst) * np.exp(-5 * clock_s / clock_s[-1])
        for pitch_hz in (hz, hz * ratio)
    )
    return _struck(rng, beats, stroke, accent * (rng.uniform(1.5, 4) if is_louder else 1))
