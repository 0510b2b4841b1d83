"""The short-time Fourier transform, and what is measured on it frame by frame."""

from functools import cache
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from numpy.typing import NDArray
from torch import Tensor

from . import cpu_spectrum, filters
from .cpu_spectrum import CONTEXT
from .framing import FINE_STEP, HOP, LEAD_IN, WINDOW

#: Above this, phase is mostly noise, and the complex difference gains nothing.
PREDICTION_TOP_HZ = 5500.0
MEL_BANDS = 40
MEL_TOP_HZ = 4000.0
CRITICAL_BANDS = 36
#: The mel bands that the network hears.
FINE_BANDS = 96
FINE_GAIN = 1000.0
#: As bytes, their level has so many steps to the unit.
PACKED_STEPS = 32
#: With their spectra, so many frames fit in 1 MB of cache.
CPU_BLOCK_FRAMES = 112
#: With this gain, the powers of a Hann-windowed frame's bins add up to the signal's mean square.
GAIN = (0.375 * WINDOW * WINDOW / 2) ** -0.5


class Spectra(NamedTuple):
    """[track, frame, bin] from the first bin above 0 Hz up to `filters.TOP_HZ`."""

    hamming: Tensor
    hann: Tensor


class Measures(NamedTuple):
    """[track, frame] or [track, band, frame]: all that outlives a block of the spectrogram."""

    flux: Tensor
    detection: Tensor
    mel_magnitude: Tensor
    band_power: Tensor
    #: Of every `FINE_STEP`-th frame: the logarithm of 1 + `FINE_GAIN` times the magnitude.
    fine_level: Tensor


def stft(samples: Tensor) -> Spectra:
    """Frames of [track, sample], the first of which starts at sample 0, under two windows.

    Dixon's flux takes a Hamming window. Its leakage would swamp the weak bands that the other
    members compress, and they take a Hann window. Either is a three-point convolution of the
    unwindowed spectrum, so one FFT serves both.
    """
    plain = torch.view_as_real(torch.fft.rfft(samples.unfold(-1, WINDOW, HOP)))
    n_bins = filters.bins_below(filters.TOP_HZ)
    centre, sides = plain[:, :, 1 : n_bins + 1], plain[:, :, :n_bins] + plain[:, :, 2 : n_bins + 2]
    hann = torch.add(centre, sides, alpha=-0.5).mul_(0.5 * GAIN)
    hamming = sides.mul_(-0.23 * GAIN).add_(centre, alpha=0.54 * GAIN)
    return Spectra(torch.view_as_complex(hamming), torch.view_as_complex(hann))


def power(spectrum: Tensor) -> Tensor:
    """Squared magnitude. Several times as fast as abs(), which guards against overflow."""
    squares = torch.view_as_real(spectrum).flatten(-2).square()
    return squares[..., 0::2] + squares[..., 1::2]


def spectral_flux(magnitude: Tensor) -> Tensor:
    """[track, frame - 1] The sum of all rises in linear magnitude (Dixon 2007, section 2.1)."""
    return (magnitude[:, 1:] - magnitude[:, :-1]).clamp_(min=0).sum(-1)


def complex_difference(spectrum: Tensor, magnitude: Tensor) -> Tensor:
    """[track, frame - CONTEXT] The distance from a steady-state prediction (Davies, 2.3.2).

    Each bin is expected to keep its magnitude and its rate of phase. Multiplying unit phasors
    adds their phases, so no angle is ever computed.
    """
    phasor = spectrum * (magnitude + 1e-12).reciprocal_()
    predicted = (phasor[:, 1:-1] * phasor[:, :-2].conj()).mul_(spectrum[:, 1:-1])
    return power(predicted.sub_(spectrum[:, 2:])).sqrt_().sum(-1)


def phase_deviation(spectrum: Tensor) -> Tensor:
    """[track, frame - CONTEXT] The mean error in radians of a steady rate of phase (2.9)."""
    phase = spectrum.angle()
    error = phase[:, 2:] - 2 * phase[:, 1:-1] + phase[:, :-2]
    return ((error + torch.pi) % (2 * torch.pi) - torch.pi).abs_().mean(-1)


def _detect(kind: str | None, hann: Tensor, hann_power: Tensor, low_magnitude: Tensor) -> Tensor:
    """One of Davies's five onset detection functions, or none."""
    low = low_magnitude.shape[-1]
    if kind in (None, "flux", "envelope"):
        return hann_power[:, :0, 0]
    if kind == "energy":
        return hann_power[:, CONTEXT:].sum(-1)
    if kind == "hfc":
        bins = torch.arange(1, hann.shape[-1] + 1, device=hann.device)
        return (hann_power[:, CONTEXT:].sqrt() * bins).sum(-1)
    if kind == "spectral":
        return (low_magnitude[:, CONTEXT:] - low_magnitude[:, 1:-1]).abs_().sum(-1)
    if kind == "phase":
        return phase_deviation(hann[..., :low])
    return complex_difference(hann[..., :low], low_magnitude)


def _measure_block(samples: Tensor, detection: str | None) -> Measures:
    hamming, hann = stft(samples)
    low = filters.bins_below(PREDICTION_TOP_HZ)
    hann_power = power(hann)
    magnitude = hann_power[..., :low].sqrt()
    mel, critical, fine = _banks(samples.device)
    fine_power = hann_power[:, CONTEXT::FINE_STEP, : len(fine)] @ fine
    return Measures(
        flux=spectral_flux(power(hamming[:, CONTEXT - 1 :]).sqrt_()),
        detection=_detect(detection, hann, hann_power, magnitude),
        mel_magnitude=(magnitude[:, CONTEXT:, : len(mel)] @ mel).mT,
        band_power=(hann_power[:, CONTEXT:, : len(critical)] @ critical).mT,
        fine_level=_level(fine_power).mT,
    )


def _level(fine_power: Tensor) -> Tensor:
    return fine_power.sqrt_().mul_(FINE_GAIN).log1p_()


def packed(fine_level: NDArray[np.float32]) -> NDArray[np.uint8]:
    """As bytes, in which a long mix or a whole corpus takes little memory."""
    steps = fine_level * np.float32(PACKED_STEPS) + np.float32(0.5)
    return np.minimum(steps, 255).astype(np.uint8, order="C")


def measure(
    samples: Tensor,
    *,
    scale: float = 1.0,
    block_frames: int | None = None,
    detection: str | None = "complex",
) -> Measures:
    """Measure every frame of `samples` [track, sample] times `scale`, `block_frames` at a time.

    Without `block_frames` it is the CPU's way, for one track in blocks that stay in cache.
    """
    if block_frames is None and detection in (None, "flux", "envelope", "complex"):
        return _measure_on_cpu(samples[0], scale, detection)
    samples = F.pad(samples, (LEAD_IN + CONTEXT * HOP, 0)).mul_(scale)
    block_frames = block_frames or CPU_BLOCK_FRAMES
    block_frames += -block_frames % FINE_STEP
    margin = WINDOW + CONTEXT * HOP
    blocks = [
        _measure_block(samples[:, start : start + margin + (block_frames - 1) * HOP], detection)
        for start in range(0, samples.shape[-1] - margin + 1, block_frames * HOP)
    ]
    return Measures(*(torch.cat(parts, dim=-1) for parts in zip(*blocks, strict=True)))


def _banks(device: torch.device) -> tuple[Tensor, Tensor, Tensor]:
    """[bin, band] The mel, the critical and the fine bands."""
    return (
        filters.mel_bands(MEL_BANDS, MEL_TOP_HZ, device),
        filters.critical_bands(CRITICAL_BANDS, device),
        filters.mel_bands(FINE_BANDS, filters.TOP_HZ, device),
    )


@cache
def _sparse_banks() -> list[cpu_spectrum.Bank]:
    return [cpu_spectrum.sparse(bank.numpy()) for bank in _banks(torch.device("cpu"))]


def _measure_on_cpu(samples: Tensor, scale: float, detection: str | None) -> Measures:
    """With no `detection` no classic member listens, so the mel bands are left out too."""
    mel, critical, fine = _sparse_banks()
    arrays = cpu_spectrum.measure(
        samples.contiguous().numpy(),
        GAIN * scale,
        filters.bins_below(filters.TOP_HZ),
        filters.bins_below(PREDICTION_TOP_HZ) if detection else 0,
        (mel if detection else mel._replace(spans=mel.spans[:0]), critical, fine),
    )
    found = Measures(*(torch.from_numpy(values)[None] for values in arrays))
    return found._replace(
        detection=found.detection if detection == "complex" else found.detection[:, :0],
        fine_level=_level(found.fine_level),
    )
