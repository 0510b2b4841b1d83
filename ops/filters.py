"""Filterbanks over frequency, and zero-phase filters over time."""

from functools import cache

import numpy as np
import torch
import torch.nn.functional as F
from numpy.typing import NDArray
from torch import Tensor

from beatquorum.ops.grid import FRAME_S, SAMPLE_RATE, WINDOW

#: Resamplers differ above this frequency, so no feature listens there.
TOP_HZ = 10_000.0
#: A low-pass filter's response is cut off after this many periods of its cut-off frequency.
RESPONSE_PERIODS = 3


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
    half, n_frames = len(taps) // 2, values.shape[-1]
    padded = F.pad(values, (half, half))
    # A sum of shifted copies: unlike conv1d, it rounds alike for every shape of batch.
    filtered = torch.zeros_like(values)
    for shift, tap in enumerate(taps):
        filtered.addcmul_(padded[..., shift : shift + n_frames], tap)
    return filtered
