"""Filterbanks over frequency, and zero-phase filters over time."""

from functools import cache

import numpy as np
import torch
import torch.nn.functional as F
from numpy.typing import NDArray
from torch import Tensor

from . import convolution, cpu_filters
from .framing import FRAME_S, LOW_BAND_STEP, SAMPLE_RATE, WINDOW

#: The CPU filters this many tiles of each row at a time, so that no whole signal is copied.
CPU_BLOCK_TILES = 128
#: Resamplers differ above this frequency, so no feature listens there.
TOP_HZ = 10_000.0
#: A low-pass filter's response is cut off after this many periods of its cut-off frequency.
RESPONSE_PERIODS = 3
#: The filter before the low band is taken: flat to 400 Hz, and 60 dB down where aliases meet that.
LOW_BAND_CUTOFF_HZ = 570.0
LOW_BAND_TAPS = 256


def bins_below(frequency_hz: float) -> int:
    """How many bins of the spectrum lie above 0 Hz and at or under that frequency."""
    return int(frequency_hz * WINDOW / SAMPLE_RATE)


def _triangles(edges_hz: NDArray[np.float64], device: torch.device) -> Tensor:
    """[bin, band] Overlapping triangles of unit height, up to the last edge."""
    hz = np.arange(1, bins_below(edges_hz[-1]) + 1) * SAMPLE_RATE / WINDOW
    bands = [np.interp(hz, edges_hz[i : i + 3], [0, 1, 0]) for i in range(len(edges_hz) - 2)]
    return torch.tensor(np.stack(bands, axis=1), dtype=torch.float32, device=device)


@cache
def mel_bands(count: int, top_hz: float, device: torch.device) -> Tensor:
    """[bin, band] Bands evenly spaced in mel from 0 Hz up."""
    mel = np.linspace(0, np.log1p(top_hz / 700), count + 2)
    return _triangles(700 * np.expm1(mel), device)


def mel_places(hz: NDArray[np.float64], count: int) -> NDArray[np.float64]:
    """Where those frequencies lie among so many `mel_bands` up to `TOP_HZ`, counted from 0."""
    places: NDArray[np.float64] = np.log1p(hz / 700) / np.log1p(TOP_HZ / 700) * (count + 1) - 1
    return places


def mel_centres(count: int) -> NDArray[np.float64]:
    """The frequencies of those bands."""
    return 700 * np.expm1(np.linspace(0, np.log1p(TOP_HZ / 700), count + 2)[1:-1])


@cache
def critical_bands(count: int, device: torch.device) -> Tensor:
    """[bin, band] Bands evenly spaced on the ERB-rate scale from 50 Hz up."""
    erb = np.linspace(np.log1p(50 / 229), np.log1p(TOP_HZ / 229), count + 2)
    return _triangles(229 * np.expm1(erb), device)


@cache
def _butterworth_taps(cutoff_hz: float, order: int, passes: int, device: torch.device) -> Tensor:
    half = round(RESPONSE_PERIODS / (cutoff_hz * FRAME_S))
    warped = np.tan(np.pi * np.fft.rfftfreq(1024)) / np.tan(np.pi * cutoff_hz * FRAME_S)
    gain = (1 + np.minimum(warped, 1e3) ** (2 * order)) ** (-passes / 2)
    taps = np.roll(np.fft.irfft(gain), half)[: 2 * half + 1]
    return torch.tensor(taps / taps.sum(), dtype=torch.float32, device=device)


def low_pass(values: Tensor, *, cutoff_hz: float, order: int, passes: int = 1) -> Tensor:
    """Filter [track, channel, frame] with a Butterworth filter's gain, and no delay.

    The recursive filter is replaced by its symmetric impulse response, which runs in parallel.
    Two passes equal filtering forwards and then backwards.
    """
    taps = _butterworth_taps(cutoff_hz, order, passes, values.device)
    return _convolve(values, taps, step=1)


@cache
def _low_band_taps(device: torch.device) -> Tensor:
    at = np.arange(LOW_BAND_TAPS) - LOW_BAND_TAPS // 2
    taps = np.sinc(2 * LOW_BAND_CUTOFF_HZ / SAMPLE_RATE * at) * np.kaiser(len(at) + 1, 6)[:-1]
    return torch.tensor(taps / taps.sum(), dtype=torch.float32, device=device)


def low_band(samples: Tensor) -> Tensor:
    """[track, sample] The bass and the chords above it, at a rate that suits them."""
    return _convolve(samples, _low_band_taps(samples.device), step=LOW_BAND_STEP)


def _convolve(values: Tensor, taps: Tensor, *, step: int) -> Tensor:
    """Every `step`-th value of [..., time] under those taps, centred."""
    rows, count = values.flatten(0, -2), (values.shape[-1] - 1) // step + 1
    convolve, block = convolution.convolve, count
    if values.device.type == "cpu":
        convolve, block = convolve_on_cpu, CPU_BLOCK_TILES * cpu_filters.FILTER_TILE
    filtered = rows.new_empty(len(rows), count)
    for start in range(0, count, block):
        size, first = min(block, count - start), start * step - len(taps) // 2
        # The CPU's kernel makes whole tiles.
        end = first + (size + -size % cpu_filters.FILTER_TILE - 1) * step + len(taps)
        own, beyond = rows[:, max(0, first) : end], (max(0, -first), max(0, end - rows.shape[1]))
        own = F.pad(own, beyond) if any(beyond) else own
        filtered[:, start : start + size] = convolve(own, taps, step)[:, :size]
    return filtered.reshape(*values.shape[:-1], count)


def convolve_on_cpu(rows: Tensor, taps: Tensor, step: int) -> Tensor:
    return torch.from_numpy(cpu_filters.convolve(rows.contiguous().numpy(), taps.numpy(), step))
