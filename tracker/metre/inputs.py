"""What the metre network is told of each beat. None of it depends on the loudness.

It is what a listener goes by: how each quarter of the beat is struck in each register, how much
the harmony changes, how the bass moves, after how many beats the music repeats, and which notes
sound.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from ...ops import filters, spectrum
from ...ops.features import Series
from ...ops.spectrum import FINE_BANDS, PACKED_STEPS
from ..kernel import Floats, Floats32, Ints, kernel
from ..spectral_change import ANTICIPATION_S, RATE

QUARTERS = 4
#: The mel bands are taken in this many registers.
REGISTERS = 12
#: The change of the mel bands is measured across so many quarters, in these ranges of bands.
CHANGE_QUARTERS = (1, 4, 8)
CHANGE_BANDS = (0, 12, 36, 64, 96)
#: The change of the chroma is measured across one beat, two, and up to so many.
CHANGE_BEATS = 4
#: Each beat is compared with those this far from it.
LAGS = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14)
#: A beat is measured against this many around it.
AROUND_BEATS = 17
FFT_SIZE = 1024
#: MIDI pitches: the lowest of the bass, the lowest of the chords, and the first that is left out.
PITCHES = (28, 52, 76)
BLOCK_BEATS = 512
#: The first pitch that is read from the mel bands, and the first that is not.
HIGH_PITCHES = (52, 100)
#: A partial stands out from the mean of this many mel bands.
ENVELOPE_BANDS = 7


def packed(mel: Series) -> Series:
    return replace(mel, values=spectrum.packed(mel.values))


def of_beats(mel: Series, low_band: Series, beats_s: Floats) -> Floats32:
    """[beat, input] For two or more beats, from `packed` mel bands."""
    edges_s = np.append(beats_s, 2 * beats_s[-1] - beats_s[-2])
    log_period = np.log(np.diff(edges_s).clip(0.1, 2.0))
    usual = _around(log_period)
    timing = [usual + 0.7, 10 * (log_period - usual).clip(-0.3, 0.3)]
    rhythm, change, bands = _rhythm(mel, edges_s)
    low_notes = _low_notes(low_band, edges_s)
    harmony, chroma = _harmony(low_notes)
    parts = [np.transpose(timing), rhythm, change, harmony, _repeats(rhythm), _repeats(chroma)]
    return np.concatenate([*parts, *_pitches(low_notes, bands)], axis=1, dtype=np.float32)


def families() -> Ints:
    """For each input, a number that it shares with those of its register or kind, or -1."""
    rhythm = np.tile(np.arange(REGISTERS) // 2, 2 * QUARTERS)
    change = np.tile(np.arange(len(CHANGE_BANDS) - 1), len(CHANGE_QUARTERS) * QUARTERS)
    others = np.repeat(np.arange(8), [2 + 6 * CHANGE_BEATS, *[12] * 5, len(LAGS), len(LAGS)])
    octaves = np.repeat([0, 0, 1, 1, 2, 2, 3, 3, 2, 2, 3, 3], 12)
    return np.concatenate([[-1, -1], rhythm, 6 + change, 10 + others, 18 + octaves])


def _around(values: Floats32 | Floats) -> Floats32:
    found: Floats32 = uniform_filter1d(values, AROUND_BEATS, axis=0, mode="reflect")
    return found


def _rhythm(mel: Series, edges_s: Floats) -> tuple[Floats32, Floats32, Floats32]:
    """The rise and level of each register in each quarter, the change across each quarter, and
    [quarter, band] the mean levels."""
    count = len(edges_s) - 1
    eighths = np.arange(-1, 2 * QUARTERS * count + 1) / (2 * QUARTERS)
    times_s = np.interp(
        eighths, np.arange(-1, count + 1), np.append(2 * edges_s[0] - edges_s[1], edges_s)
    )
    rises, means = _pooled(mel.values, mel.nearest(times_s))
    rises = rises.reshape(count, QUARTERS, REGISTERS)
    rises = np.sqrt(rises / (_around(rises.mean(1, keepdims=True)) + 0.05))
    levels = (means.reshape(-1, 8) @ np.full(8, 1 / 8, np.float32)).reshape(rises.shape)
    levels -= _around(levels.mean(1, keepdims=True))
    change = _changes(means).reshape(count, QUARTERS, -1)
    change = np.sqrt(change / (_around(change.mean(1, keepdims=True)) + 0.01))
    struck = np.concatenate([rises, levels], -1)
    return struck.reshape(count, -1), change.reshape(count, -1), means


@kernel
def _pooled(mel: Floats32, frames: Ints) -> tuple[Floats32, Floats32]:
    """For each quarter, the steepest rise of each register about its start, and each band's mean.

    `frames` has the frame of each eighth of a beat, from the one before the first beat on.
    """
    count, n_bands = (len(frames) - 2) // 2, mel.shape[1]
    rises = np.zeros((count, REGISTERS), np.float32)
    means, rise = np.zeros((count, n_bands), np.float32), np.zeros(n_bands, np.float32)
    for at in range(count):
        for frame in range(frames[2 * at], max(frames[2 * at + 2], frames[2 * at] + 1)):
            now, before = mel[frame], mel[max(frame - 2, 0)]
            for band in range(n_bands):
                rise[band] = max(np.float32(now[band]) - np.float32(before[band]), np.float32(0))
            for register in range(REGISTERS):
                total = np.float32(0)
                for band in range(8):
                    total += rise[8 * register + band]
                rises[at, register] = max(
                    rises[at, register], total * np.float32(1 / 8 / PACKED_STEPS)
                )
        first, end = frames[2 * at + 1], max(frames[2 * at + 3], frames[2 * at + 1] + 1)
        share = np.float32(1 / (PACKED_STEPS * (end - first)))
        for frame in range(first, end):
            now = mel[frame]
            for band in range(n_bands):
                means[at, band] += share * np.float32(now[band])
    return rises, means


@kernel
def _changes(means: Floats32) -> Floats32:
    """[quarter, width, range] How much the bands gain from the quarters before to those after."""
    count, n_bands = means.shape
    found = np.zeros((count, len(CHANGE_QUARTERS), len(CHANGE_BANDS) - 1), np.float32)
    for kind, width in enumerate(CHANGE_QUARTERS):
        gain = np.zeros(n_bands, np.float32)
        for at in range(1 - width, count):
            ahead, left = means[min(at + width - 1, count - 1)], means[max(at - width - 1, 0)]
            passed = means[max(at - 1, 0)]
            for band in range(n_bands):
                gain[band] += ahead[band] - passed[band] - passed[band] + left[band]
            for part in range(len(CHANGE_BANDS) - 1 if at >= 0 else 0):
                first, end, total = CHANGE_BANDS[part], CHANGE_BANDS[part + 1], np.float32(0)
                for band in range(first, end):
                    total += max(gain[band], np.float32(0))
                found[at, kind, part] = total / (width * (end - first))
    return found


def _shifted(values: Floats32, step: int) -> Floats32:
    """The row so many steps on. The first and the last stand for those beyond."""
    return values.take(np.arange(step, len(values) + step), axis=0, mode="clip")


@cache
def _low_semitones() -> Floats32:
    """[bin, note] From the spectrum of the low band."""
    pitch = 69 + 12 * np.log2(np.arange(FFT_SIZE // 2 + 1).clip(1) * RATE / FFT_SIZE / 440)
    near = (1 - np.abs(pitch[:, None] - np.arange(PITCHES[0], PITCHES[-1])) / 0.7).clip(0)
    notes: Floats32 = (near / near.sum(0) ** 0.5).astype(np.float32)
    return notes


@cache
def _high_semitones() -> Floats32:
    """[band, note] By how much each note stands out from the mel bands around it."""
    places = filters.mel_places(440 * 2 ** ((np.arange(*HIGH_PITCHES) - 69) / 12), FINE_BANDS)
    near = (1 - np.abs(places - np.arange(FINE_BANDS)[:, None])).clip(0)
    same = np.eye(FINE_BANDS)
    envelope = uniform_filter1d(same, ENVELOPE_BANDS, axis=1, mode="nearest")
    notes: Floats32 = ((same - envelope) @ near).astype(np.float32)
    return notes


def _low_notes(low_band: Series, edges_s: Floats) -> Floats32:
    """[beat, note] The magnitude of each of the `PITCHES`."""
    edges = low_band.nearest(edges_s - ANTICIPATION_S / 2)
    blocks = (edges[at : at + BLOCK_BEATS + 1] for at in range(0, len(edges) - 1, BLOCK_BEATS))
    spectra = (np.abs(fft.rfft(_tapered(low_band.values, block))) for block in blocks)
    return np.concatenate([block @ _low_semitones() for block in spectra])


def _pitches(low_notes: Floats32, bands: Floats32) -> tuple[Floats32, Floats32]:
    """Four octaves of low notes for each beat, and four of high ones for each of its halves."""
    low = np.log1p(low_notes / (_around(low_notes.mean(1, keepdims=True)) + np.float32(1e-5)))
    halves = (bands[::2] + bands[1::2]) / 2
    high = (halves @ _high_semitones()).clip(0).reshape(len(low), -1)
    high = np.sqrt(high / (_around(high.mean(1, keepdims=True)) + np.float32(0.02)))
    return low * np.float32(1.5), high


@kernel
def _tapered(samples: Floats32, edges: Ints) -> Floats32:
    """[beat, sample] Each beat's samples under a parabola."""
    frames = np.zeros((len(edges) - 1, FFT_SIZE), np.float32)
    for at in range(len(frames)):
        length = min(edges[at + 1] - edges[at], FFT_SIZE)
        frame, own, share = frames[at], samples[edges[at] :], np.float32(1 / max(length, 1))
        for index in range(length):
            place = (np.float32(index) + np.float32(0.5)) * share
            frame[index] = own[index] * place * (np.float32(1) - place) * share
    return frames


def _unit(values: Floats32) -> Floats32:
    """With a mean of 0 and a length of 1 along the last axis."""
    return _scaled(values - np.einsum("...i->...", values)[..., None] / values.shape[-1])


def _scaled(values: Floats32) -> Floats32:
    scaled: Floats32 = values / np.sqrt(np.einsum("...i,...i", values, values) + 1e-12)[..., None]
    return scaled


def _intervals(one: Floats32, other: Floats32) -> Floats32:
    """[beat, semitones] How well two chromas match with one of them transposed."""
    turned = other[:, (np.arange(12)[:, None] + np.arange(12)) % 12]
    found: Floats32 = np.einsum("bp,bip->bi", one, turned)
    return found


def _harmony(low_notes: Floats32) -> tuple[Floats32, Floats32]:
    """Changes and steps of bass and chord, and their chroma."""
    # The lower a bass note is, the likelier it is the bass.
    shares = np.interp(
        range(PITCHES[0], PITCHES[-1]), (40, PITCHES[1] - 1, PITCHES[1]), (1, 0.5, 1)
    )
    chroma = (low_notes * shares.astype(np.float32)).reshape(-1, 2, 2, 12).sum(2)
    loudness = np.log(chroma.sum(-1) + np.float32(1e-4))
    chroma = _unit(np.stack([chroma[:, 0], chroma[:, 1], chroma.sum(1)], axis=1))
    bass, chord, both = chroma.swapaxes(0, 1)
    ahead = _unit(np.cumsum([_shifted(chroma, step) for step in range(CHANGE_BEATS)], axis=0))
    behind = np.array([_shifted(own, -1 - at) for at, own in enumerate(ahead)])
    change = 1 - np.einsum("wbkp,wbkp->bwk", behind, ahead).reshape(len(chroma), -1)
    key = _unit(uniform_filter1d(both, 4 * AROUND_BEATS, axis=0, mode="reflect"))
    parts = [
        loudness - _around(loudness),
        change,
        change / (_around(change) + np.float32(0.03)),
        _intervals(_shifted(bass, -1), bass),
        _intervals(behind[1, :, 2], ahead[1, :, 2]),
        _intervals(bass, ahead[1, :, 1]),
        _intervals(bass, key),
        _intervals(chord, key),
    ]
    return np.concatenate(parts, axis=1), chroma[:, :2].reshape(len(chroma), -1)


def _repeats(values: Floats32) -> Floats32:
    """[beat, lag] How much the beats around each one are like those so far away."""
    own = _scaled(values - _around(values))
    alike = np.zeros((len(own), len(LAGS)), np.float32)
    for at, lag in enumerate(LAGS):
        products = np.einsum("bi,bi->b", own[lag:], own[:-lag])
        alike[lag:, at] += products
        alike[:-lag, at] += products
    return _around(alike)
