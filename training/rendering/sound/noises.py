"""Synthetic sounds that have no beat. Each is `count` samples at an RMS of about 1."""

import random

import numpy as np
from scipy import signal

from ....ops.framing import SAMPLE_RATE as RATE
from ....tracker import synthesis
from . import singer
from .effects import Sound, band_passed, generator, unit, wandering


def _white(rng: random.Random, count: int) -> Sound:
    return generator(rng).standard_normal(count, np.float32)


def _resonant(sound: Sound, hz: float, sharpness: float) -> Sound:
    rung: Sound = signal.lfilter(*signal.iirpeak(hz, sharpness, fs=RATE), sound + 1e-9)
    return rung


def _bursts(
    rng: random.Random, times_s: np.ndarray, gains: np.ndarray, decay_s: float, count: int
) -> Sound:
    """White noise that starts at each of those times and dies away."""
    starts = (times_s * RATE).astype(np.int64)
    is_inside = (starts >= 0) & (starts < count)
    strokes = np.bincount(starts[is_inside], gains[is_inside], count)
    envelope: Sound = signal.lfilter([1], [1, -np.exp(-1 / (decay_s * RATE))], strokes + 1e-9)
    return np.asarray(envelope.astype(np.float32) * _white(rng, count))


def clapping(rng: random.Random, count: int) -> Sound:
    """From a handful of people to a full house, each at a pace and a distance of their own."""
    noise, mix = generator(rng), np.zeros(count)
    people, seconds = int(10 ** rng.uniform(0.7, 2.6)), count / RATE
    groups = min(people, 7)
    for _ in range(groups):
        shape = people // groups, int(seconds * 7) + 10
        drift = np.cumsum(noise.normal(0, 0.015, shape), axis=1)
        gaps_s = noise.uniform(0.17, 0.42, (shape[0], 1)) * noise.lognormal(drift, 0.08)
        times_s = np.cumsum(gaps_s, axis=1) - noise.uniform(0, 1, (shape[0], 1))
        gains = noise.lognormal(noise.normal(0, 0.7, (shape[0], 1)), 0.3, shape)
        gains *= times_s < noise.uniform(0.5, 2.5, (shape[0], 1)) * seconds
        claps = _bursts(rng, times_s.ravel(), gains.ravel(), rng.uniform(0.002, 0.009), count)
        mix += _resonant(claps, rng.uniform(700, 3000), rng.uniform(1, 4)) + 0.08 * claps
    return unit(mix)


def shouts(rng: random.Random, count: int) -> Sound:
    """Whoops and whistles."""
    mix = np.zeros(count, np.float32)
    for _ in range(rng.randint(3, 40)):
        along = np.linspace(0, 1, int(rng.uniform(0.3, 2) * RATE))
        arch = np.sin(np.pi * along ** rng.uniform(0.3, 1))
        bend = 2 ** (rng.uniform(0.1, 0.7) * arch + 0.02 * wandering(rng, len(along), 0.1))
        if rng.random() < 0.3:
            cry = np.sin(2 * np.pi * np.cumsum(rng.uniform(1300, 2600) * bend) / RATE)
        else:
            throat = singer.buzz(rng.uniform(170, 700) * bend) + 0.3 * _white(rng, len(along))
            low_hz, high_hz, _ = rng.choice(singer.VOWELS)
            cry = _resonant(throat, 1.2 * low_hz, 4) + _resonant(throat, 1.2 * high_hz, 6)
        cry = unit(cry) * np.sqrt(arch.clip(0))
        synthesis.add(mix, rng.randrange(count), cry.astype(np.float32), rng.lognormvariate(0, 0.6))
    return unit(mix)


def knocks(rng: random.Random, count: int) -> Sound:
    """Chairs, cups, doors and coughs."""
    noise, mix = generator(rng), np.zeros(count)
    for _ in range(3):
        times_s = noise.uniform(0, count / RATE, rng.randint(2, 25))
        gains = noise.lognormal(0, 0.9, len(times_s))
        bursts = _bursts(rng, times_s, gains, 10 ** rng.uniform(-2.5, -0.9), count)
        mix += unit(_resonant(bursts, 10 ** rng.uniform(1.9, 3.7), 10 ** rng.uniform(0.1, 1.8)))
    return unit(mix)


def air(rng: random.Random, count: int) -> Sound:
    """The steady hiss or rumble of a room, a tape or a fan."""
    return unit(signal.lfilter([1], [1, 10 ** rng.uniform(-2.3, 0) - 1], _white(rng, count)))


def hum(rng: random.Random, count: int) -> Sound:
    """Of the mains, or of a motor."""
    hz = rng.choice((50, 60, 100, 120, rng.uniform(35, 250)))
    pitch = hz * (1 + rng.choice((0, 0.01)) * wandering(rng, count, 3).astype(np.float64))
    return unit(band_passed(singer.buzz(pitch), 30, 10 ** rng.uniform(2, 3.8)))


def drops(rng: random.Random, count: int) -> Sound:
    """Rain, or the crackle of a record."""
    noise = generator(rng)
    times_s = noise.uniform(0, count / RATE, int(10 ** rng.uniform(0.5, 3) * count / RATE))
    gains = noise.lognormal(0, rng.uniform(0.5, 1.2), len(times_s))
    bursts = _bursts(rng, times_s, gains, 10 ** rng.uniform(-3.7, -2.2), count)
    return unit(band_passed(bursts, rng.uniform(200, 2000), rng.uniform(4000, 10_000)))


def wind(rng: random.Random, count: int) -> Sound:
    """Gusts or surf, which are brighter as they swell."""
    gusts, white = wandering(rng, count, rng.uniform(0.7, 4)), _white(rng, count)
    mix, hz, depth = np.zeros(count), rng.uniform(60, 300), rng.uniform(0.2, 0.6)
    for band in range(3):
        layer = unit(_resonant(white, hz * 3**band, rng.uniform(0.8, 5)))
        mix += 0.5**band * layer * np.exp(depth * (1 + band / 2) * gusts)
    return unit(mix)
