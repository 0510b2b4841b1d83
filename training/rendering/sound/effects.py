"""What rooms, amplifiers and engineers do to a sound."""

import random

import numpy as np
from scipy import ndimage, signal

from ....ops.framing import SAMPLE_RATE as RATE

#: Mono samples, at the networks' rate.
Sound = np.ndarray


def generator(rng: random.Random) -> np.random.Generator:
    return np.random.default_rng(rng.getrandbits(32))


def unit(sound: Sound) -> Sound:
    scaled: Sound = sound / (sound.std() + 1e-9)
    return scaled


def loudness(sound: Sound) -> float:
    """The RMS of its louder moments, so that rests don't count."""
    frames = sound[: len(sound) // 4096 * 4096].reshape(-1, 4096)
    powers = np.einsum("ij,ij->i", frames, frames) / 4096
    return float(np.sqrt(np.sum(powers**2) / (np.sum(powers) + 1e-20)))


def band_passed(sound: Sound, low_hz: float, high_hz: float) -> Sound:
    sections = signal.butter(2, (low_hz, high_hz), "band", fs=RATE, output="sos")
    passed: Sound = signal.sosfilt(sections, sound)
    return passed


def wandering(rng: random.Random, count: int, pace_s: float) -> Sound:
    """A smooth curve of about unit size, which turns at uneven times about so far apart."""
    noise = generator(rng)
    knots = np.cumsum(noise.exponential(pace_s * RATE / 64, int(2 * count / RATE / pace_s) + 8))
    coarse = np.interp(np.arange(count // 64 + 2), knots, noise.standard_normal(len(knots)))
    coarse = ndimage.uniform_filter1d(coarse, max(1, int(pace_s * RATE / 128)))
    return np.repeat(coarse.astype(np.float32), 64)[:count]


def distorted(rng: random.Random, sound: Sound) -> Sound:
    """Through an amplifier and its cabinet."""
    level = loudness(sound) + 1e-9
    clipped = np.tanh(sound * (10 ** rng.uniform(0.2, 1.3) / level))
    edges_hz = rng.uniform(70, 160), rng.uniform(3000, 6000)
    return level * band_passed(clipped + 1e-9, *edges_hz).astype(np.float32)


def equalised(rng: random.Random, sound: Sound) -> Sound:
    """A few broad boosts and cuts, and at times the narrow band of an old record."""
    for low_hz, high_hz in ((50, 200), (200, 2000), (2000, 8000)):
        hz = low_hz * (high_hz / low_hz) ** rng.random()
        peak = signal.iirpeak(hz, rng.uniform(0.9, 2), fs=RATE)
        sound = sound + (10 ** (rng.gauss(0, 4) / 20) - 1) * signal.lfilter(*peak, sound + 1e-9)
    is_old = rng.random() < 0.12
    edges_hz = (rng.uniform(80, 250), rng.uniform(3000, 7000)) if is_old else (25, 10_500)
    return band_passed(sound, *edges_hz)


def produce(rng: random.Random, sound: Sound, *, hall_s: float, loud: bool) -> Sound:
    """A room, a compressor and some hiss."""
    noise = generator(rng).standard_normal(len(sound))
    tail = noise[: int(hall_s * RATE)] * np.exp(-np.linspace(0, 7, int(hall_s * RATE)))
    wet = signal.fftconvolve(sound, ndimage.uniform_filter1d(tail, rng.randint(1, 6)))
    sound = unit(unit(sound) + rng.uniform(0, 0.6 * hall_s) * unit(wet[: len(sound)]))
    if loud:
        level = ndimage.uniform_filter1d(sound**2, rng.randint(400, 4000)).clip(0) + 0.05
        sound = np.tanh(unit(sound * level ** -rng.uniform(0, 0.35)) * rng.uniform(0.1, 0.8))
    return np.asarray((unit(sound) + 10 ** rng.uniform(-3.5, -1.8) * noise).astype(np.float32))


def in_hall(rng: random.Random, sound: Sound, *, hall_s: float, wetness: float) -> Sound:
    """Heard from a seat: the echoes build up, and the high ones die first.

    `hall_s` is the time in which they fall by 60 dB, and `wetness` their size beside the direct
    sound's.
    """
    clock_s = np.arange(int(1.1 * hall_s * RATE)) / RATE
    noise = generator(rng).standard_normal(len(clock_s))
    bands = ((30, 400, 1.1), (400, 2500, 1), (2500, 10_000, rng.uniform(0.35, 0.75)))
    tail = np.zeros(len(clock_s))
    for low_hz, high_hz, lasting in bands:
        tail += band_passed(noise, low_hz, high_hz) * np.exp(-6.9 * clock_s / (lasting * hall_s))
    tail *= ((clock_s - rng.uniform(0.003, 0.02)) / rng.uniform(0.005, 0.05)).clip(0, 1)
    wet = signal.oaconvolve(sound.astype(np.float32), tail.astype(np.float32))[: len(sound)]
    return unit(unit(sound) + wetness * unit(wet))
