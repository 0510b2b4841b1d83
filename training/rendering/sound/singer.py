"""A voice for a melody: it slides between notes, has vibrato, and sings syllables."""

import random
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from ....ops.framing import SAMPLE_RATE as RATE
from ..scores.records import END, PITCH, START
from .effects import Sound, unit

#: Roughly the first three formants of some vowels, in Hz.
VOWELS = (
    (750, 1150, 2500), (650, 1700, 2450), (520, 1850, 2500), (320, 2250, 2950),
    (520, 880, 2450), (340, 850, 2300), (500, 1400, 2450),
)  # fmt: skip
#: The pitch and the loudness are worked out once in this many samples.
STEP = 32
STEPS_PER_S = RATE / STEP


class Voice(NamedTuple):
    """The ranges of its middle pitch and of its vibrato's depth, in semitones."""

    middle: tuple[float, float]
    vibrato: tuple[float, float]


POPULAR, OPERATIC = Voice((55, 69), (0.1, 0.8)), Voice((57, 76), (0.5, 1.2))


def _top_line(notes: np.ndarray) -> np.ndarray:
    """One note at a time: the highest of each chord, until the next."""
    chords = np.split(notes, np.flatnonzero(np.diff(notes[:, START]) > 0.06) + 1)
    line = np.array([chord[chord[:, PITCH].argmax()] for chord in chords])
    gaps_s = line[1:, START] - line[:-1, END]
    line[:-1, END] = np.where(gaps_s < 0.12, line[1:, START], line[:-1, END])
    return line


def _pitch_curve(rng: random.Random, line: np.ndarray, count: int, voice: Voice) -> np.ndarray:
    """In semitones, for each sample."""
    clock_s = np.arange(count // STEP + 1) / STEPS_PER_S
    index = (np.searchsorted(line[:, START], clock_s, side="right") - 1).clip(0)
    age_s = (clock_s - line[index, START]).clip(0)
    noise = np.random.default_rng(rng.getrandbits(32))
    scoops = noise.exponential(rng.uniform(0.2, 1), len(line))[index] * np.exp(-age_s / 0.06)
    aims = (line[:, PITCH] + noise.normal(0, 0.12, len(line)))[index] - scoops
    slid = ndimage.gaussian_filter1d(aims, rng.uniform(0.01, 0.04) * STEPS_PER_S)
    wander = unit(ndimage.gaussian_filter1d(noise.standard_normal(len(clock_s)), 25))
    turns = np.cumsum(rng.uniform(4.8, 6.5) * (1 + 0.06 * wander)) / STEPS_PER_S
    depth = rng.uniform(*voice.vibrato) * ndimage.uniform_filter1d(
        (age_s / 0.3 - 0.5).clip(0, 1), 30
    )
    return np.repeat(slid + depth * np.sin(2 * np.pi * turns) + 0.08 * wander, STEP)[:count]


def buzz(hz: np.ndarray) -> Sound:
    """A saw whose jumps are rounded over a sample each way, against aliasing."""
    step = hz / RATE
    phase = np.cumsum(step) % 1
    after, before = (1 - phase / step).clip(0), (1 - (1 - phase) / step).clip(0)
    return np.asarray(2 * phase - 1 + after**2 - before**2)


def sing(rng: random.Random, notes: np.ndarray, count: int, voice: Voice = POPULAR) -> Sound:
    line = _top_line(notes)
    line[:, PITCH] -= 12 * round((np.median(line[:, PITCH]) - rng.uniform(*voice.middle)) / 12)
    line[:, PITCH] = line[:, PITCH].clip(40, 88)
    noise = np.random.default_rng(rng.getrandbits(32)).standard_normal(count)
    source = buzz(440 * 2 ** ((_pitch_curve(rng, line, count, voice) - 69) / 12))
    source += 10 ** rng.uniform(-2, -0.9) * noise
    throat, sound = rng.uniform(0.95, 1.2), np.zeros(count, np.float32)
    for start_s, end_s, _, velocity in line.tolist():
        first, last = max(0, int(start_s * RATE)), min(count, int((end_s + 0.05) * RATE))
        if last - first < 256:
            continue
        vowel = 0.1 * source[first:last]
        formants = zip((*rng.choice(VOWELS), 3500), (1, -1, 1, -0.7), strict=True)
        for hz, gain in formants:
            peak = signal.iirpeak(hz * throat, hz / (90 + 0.04 * hz), fs=RATE)
            vowel += gain * signal.lfilter(*peak, source[first:last])
        age_s = np.arange(last - first) / RATE
        edges = np.minimum(age_s / rng.uniform(0.015, 0.09), age_s[::-1] / 0.07).clip(max=1)
        loudness = velocity / 100 * rng.lognormvariate(0, 0.2)
        sound[first:last] += loudness * unit(vowel) * edges * np.exp(-age_s * rng.uniform(0, 0.8))
        length = int(rng.uniform(0.015, 0.11) * RATE)
        if rng.random() < 0.45 and first > length:
            # A consonant comes before the note, so that the vowel is on it.
            band = signal.iirpeak(rng.uniform(2000, 8000), 2, fs=RATE)
            hiss = unit(signal.lfilter(*band, noise[first - length : first])) * np.hanning(length)
            sound[first - length : first] += loudness * rng.uniform(0.1, 0.5) * hiss
    return sound
