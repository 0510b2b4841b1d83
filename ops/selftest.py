"""Holding a device to the CPU's results: once on whole songs, and then in every batch."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields
from functools import lru_cache

import numpy as np
import torch
from numpy.typing import NDArray

from . import extract, resample
from .activations import Activations, log_odds
from .extract import Signal
from .features import Events, Features, Series
from .framing import SAMPLE_RATE
from .settings import Settings

BPM = 120
#: The batch that is timed, and one at the other common rate. Some faults show only in long signals.
SONG_RATE, SONGS_S = 44_100, (188.0, 131.0)
OTHER_RATE, OTHER_S = 48_000, 20.0
#: The length of the known signal that goes with every batch.
CONTROL_S = 8.0
#: How far a feature may be from the CPU's: the RMS of the difference, over the feature's own.
TOLERANCE = 0.005
#: Rounding can tip a peak over its threshold. So this share of onsets and of tempi may differ.
MAX_TIPPED = 0.1
ONSET_TOLERANCE_S = 0.0005
EVERY_STAGE = Settings(network=True)


class WrongResultError(Exception):
    """A device's features are not the CPU's."""


def music(duration_s: float, rate: int = SAMPLE_RATE) -> Signal:
    """Struck chords and noise at `BPM`. It stays under 8 kHz, where all resamplers agree."""
    rng, size = np.random.default_rng(0), round(30 / BPM * rate)
    time_s, hz = np.arange(size) / rate, np.fft.rfftfreq(size, 1 / rate)
    strokes, floors = [], []
    for root_hz in (55, 220, 82.5, 247.5, 73.3, 293.3, 110):
        noise, floor = np.fft.irfft(np.fft.rfft(rng.standard_normal((2, size))) * (hz < 7500), size)
        chord = np.sin(2 * np.pi * root_hz * np.outer((1, 2, 3, 5), time_s)).sum(0)
        strokes.append((0.1 * chord + 0.2 * noise) * np.exp(-25 * time_s))
        floors.append(0.003 * floor)
    n_strokes = int(duration_s * rate / size) + 1
    which = rng.integers(len(strokes), size=n_strokes)
    gain = np.resize((1, 0.3, 0.7, 0.3), n_strokes) * rng.uniform(0.8, 1, n_strokes)
    sound = np.array(strokes, np.float32)[which] * gain.astype(np.float32)[:, None]
    sound += np.array(floors, np.float32)[which]
    return Signal(sound.ravel()[: round(duration_s * rate)], rate)


@lru_cache(maxsize=16)
def control(settings: Settings, rate: int) -> tuple[Signal, Features]:
    """A short signal to put into a batch, and what the CPU makes of it."""
    signal = music(CONTROL_S, rate)
    return signal, extract.extract([signal], settings)[0]


def compare(found: Features, expected: Features) -> None:
    """Raise `WrongResultError`, naming the first feature that differs by more than rounding."""
    for name in (field.name for field in fields(Features) if field.name != "audio"):
        ours, theirs = getattr(found, name), getattr(expected, name)
        if isinstance(theirs, Events):
            is_close = _same_onsets(ours, theirs)
        elif isinstance(theirs, Activations):
            is_close = same_activations(ours, theirs)
        elif name == "clusters" and theirs is not expected.flux:
            best_s = ours.values[:, 0, 0], theirs.values[:, 0, 0]
            is_close = np.isclose(*best_s, rtol=TOLERANCE).mean() >= 1 - MAX_TIPPED
        else:
            is_close = not isinstance(theirs, Series) or error(ours, theirs) <= TOLERANCE
        if not is_close:
            raise WrongResultError(f"its results differ from the CPU's (in `{name}`)")


def error(found: Series, expected: Series) -> float:
    """The RMS of the difference, over that of the expected values."""
    with np.errstate(all="ignore"):
        ours, theirs = (np.asarray(own.values, np.float32) for own in (found, expected))
        return float(np.linalg.norm(ours - theirs) / (np.linalg.norm(theirs) + 1e-9))


def same_activations(found: Activations, expected: Activations) -> bool:
    """By their logarithms, in which an error shows however small the probability is."""
    heads = zip(_logarithms(found), _logarithms(expected), strict=True)
    return all(
        np.linalg.norm(ours - theirs) <= TOLERANCE * np.linalg.norm(theirs)
        for ours, theirs in heads
    )


def _logarithms(activations: Activations) -> Iterator[NDArray[np.float64]]:
    curves = (activations.beat, activations.downbeat)
    yield log_odds(np.array([curve for curve in curves if curve is not None]))
    if activations.period:
        yield np.log(activations.period.probabilities + 1e-9)


def _same_onsets(found: Events, expected: Events) -> bool:
    if not len(found.times_s) or not len(expected.times_s):
        return len(found.times_s) == len(expected.times_s)
    nearest = np.abs(expected.times_s[:, None] - found.times_s).argmin(axis=1)
    is_same = np.abs(found.times_s[nearest] - expected.times_s) <= ONSET_TOLERANCE_S
    is_same &= np.isclose(found.salience[nearest], expected.salience, rtol=10 * TOLERANCE)
    return bool(is_same.sum() >= (1 - MAX_TIPPED) * max(len(found.times_s), len(is_same)))


def songs(rate: int) -> list[Signal]:
    """The batch that is timed."""
    longest = music(SONGS_S[0], rate).samples
    return [Signal(longest[-round(duration_s * rate) :], rate) for duration_s in SONGS_S]


def on_cpu(signals: Sequence[Signal]) -> tuple[list[Features], float]:
    """Their features, and one core's speed in times real time, however busy the machine is."""
    control(EVERY_STAGE, signals[0].rate)  # Loads the code.
    started = time.thread_time()
    found = extract.extract(signals, EVERY_STAGE)
    return found, sum(signal.duration_s for signal in signals) / (time.thread_time() - started)


def run(device: torch.device, on_step: Callable[[], object]) -> tuple[float, float]:
    """The speeds of the device and of one core, in times real time, if the device is right.

    Otherwise it raises `WrongResultError`, or whatever the device raised.
    """

    def on_device(signals: Sequence[Signal]) -> tuple[list[Features], float]:
        on_step()
        started = time.perf_counter()
        found = extract.extract(signals, EVERY_STAGE, device=device, batched=True)
        return found, time.perf_counter() - started

    short = music(OTHER_S, OTHER_RATE)
    compare(on_device([short])[0][0], extract.extract([short], EVERY_STAGE)[0])
    # At the rate at which a device would get them from 44.1 kHz files.
    batch = songs(SONG_RATE if resample.device_can_take(SONG_RATE) else SAMPLE_RATE)
    expected, cpu_speed = on_cpu(batch)
    times_s: list[float] = []
    # The first pass also makes plans and takes memory.
    while len(times_s) < 2 or (len(times_s) < 5 and sum(times_s[1:]) < 0.3):
        found, took_s = on_device(batch)
        for ours, theirs in zip(found, expected, strict=True):
            compare(ours, theirs)
        times_s.append(took_s)
    return sum(SONGS_S) / min(times_s), cpu_speed
