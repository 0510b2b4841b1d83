"""A drum machine and a synthesiser, with new settings for each song: what sound fonts lack."""

import random
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import signal

from ....ops.framing import SAMPLE_RATE as RATE
from ....tracker import synthesis
from ..scores.records import CRASH, DRUMS, KICKS, OPEN_HAT, PITCH, SNARES, TOMS, Instrument
from .effects import Sound

#: From a pitch and a length in seconds to a sound.
Voice = Callable[[int, float], Sound]


def _clock(seconds: float) -> Sound:
    return np.arange(max(2, int(seconds * RATE)), dtype=np.float32) / RATE


def _noise(rng: random.Random, low_hz: float, decay_s: float) -> Sound:
    clock_s = _clock(5 * decay_s)
    white = np.random.default_rng(rng.getrandbits(32)).standard_normal(len(clock_s))
    coloured = signal.lfilter(*signal.butter(2, low_hz, "high", fs=RATE), white)
    return np.asarray(coloured * np.exp(-clock_s / decay_s))


def _drum(rng: random.Random, pitch: int) -> Sound:
    """A tone that falls in pitch, noise, or both."""
    if pitch in KICKS:
        hz, sweep, decay_s = rng.uniform(40, 70), rng.uniform(0.5, 5), rng.uniform(0.04, 0.16)
        noise = rng.uniform(0, 0.5) * _noise(rng, 100, rng.uniform(0.001, 0.006))
    elif pitch in (*SNARES, *TOMS):
        hz, sweep, decay_s = rng.uniform(130, 260), rng.uniform(0, 0.6), rng.uniform(0.015, 0.06)
        noise = rng.uniform(0.3, 1.5) * _noise(rng, rng.uniform(400, 2500), rng.uniform(0.02, 0.08))
    else:
        longest_s = {CRASH: 0.5, OPEN_HAT: 0.12}.get(pitch, 0.03)
        return np.asarray(
            0.4 * _noise(rng, rng.uniform(3500, 8000), rng.uniform(0.3, 1) * longest_s)
        )
    clock_s = _clock(5 * decay_s)
    turns = np.cumsum(hz * (1 + sweep * np.exp(-clock_s / rng.uniform(0.01, 0.04)))) / RATE
    tone = np.tanh(
        rng.choice((1, 1, 2, 6)) * np.sin(2 * np.pi * turns) * np.exp(-clock_s / decay_s)
    )
    return synthesis.strike([(0, tone, 1.5), (0, noise, 1)], 0, max(len(tone), len(noise)), RATE)


def _synthesiser(rng: random.Random) -> Voice:
    """A saw or a square, perhaps two that are out of tune, under an envelope."""
    harmonics = np.arange(1, rng.randint(2, 24), rng.choice((1, 1, 2)))[:, None]
    wave = (np.sin(harmonics * np.linspace(0, 2 * np.pi, 2048, endpoint=False)) / harmonics).sum(0)
    attack_s, decay_s = 10 ** rng.uniform(-3, -1.4), 10 ** rng.uniform(-1.1, 0.5)
    tunings = rng.choice(((1,), (0.995, 1.005)))

    def voice(pitch: int, seconds: float) -> Sound:
        clock_s = _clock(seconds)
        steps = clock_s * (len(wave) * 440 * 2 ** ((pitch - 69) / 12))
        tone = sum(wave[(steps * tuning).astype(np.int64) % len(wave)] for tuning in tunings)
        edges = np.minimum(clock_s / attack_s, (clock_s[-1] - clock_s) / 0.015).clip(max=1)
        return np.asarray(0.25 * tone / len(tunings) * edges * np.exp(-clock_s / decay_s))

    return voice


def play(rng: random.Random, parts: list[Instrument], seconds: float) -> Sound:
    """The parts, in a random balance. Now and then the kick ducks all the notes."""
    count = int(seconds * RATE)
    drums, notes, ducking = np.zeros(count), np.zeros(count), np.ones(count)
    for part in parts:
        is_drum = part.program == DRUMS
        voice = cache((lambda pitch, _: _drum(rng, pitch)) if is_drum else _synthesiser(rng))
        strokes = [
            (
                start,
                voice(int(pitch), 0 if is_drum else round(min(end - start, 4), 2)),
                int(velocity) / 100,
            )
            for start, end, pitch, velocity in part.notes.tolist()
            if 0 <= start < seconds
        ]
        sound = np.exp(rng.gauss(0, 0.45)) * synthesis.strike(strokes, 0, count, RATE)
        (drums if is_drum else notes)[:] += sound
        if strokes and is_drum and part.notes[0, PITCH] in KICKS and rng.random() < 0.35:
            dip: Sound = rng.uniform(0.5, 1) * np.linspace(1, 0, int(rng.uniform(0.1, 0.3) * RATE))
            ducking -= synthesis.strike([(t, dip, 1) for t, *_ in strokes], 0, count, RATE).clip(
                0, 1
            )
    hiss = np.random.default_rng(rng.getrandbits(32)).standard_normal(count)
    return drums + notes * ducking + 10 ** rng.uniform(-4.5, -2.5) * hiss
