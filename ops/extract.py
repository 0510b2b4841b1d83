"""The whole tensor path: signals in, `Features` out.

The CPU takes one track at a time, in blocks that stay in cache. An accelerator takes many tracks
at once, padded to one length, in large blocks. Both run the same functions.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from beatquorum.ops import (
    devices,
    intervals,
    onsets,
    padded,
    peaks,
    periodicity,
    resample,
    spectrum,
)
from beatquorum.ops.features import Events, Features, Series
from beatquorum.ops.grid import FIRST_FRAME_S, FRAME_S, SAMPLE_RATE, frame_count
from beatquorum.ops.settings import Settings

CPU = torch.device("cpu")
#: A block of this many frames and its spectra fit in 2 MB of cache.
CPU_BLOCK_FRAMES = 192
#: Frames in a block, and seconds in a batch, over all tracks: about 2 GB of device memory.
ACCELERATOR_BLOCK_FRAMES = 65_536
ACCELERATOR_BATCH_S = 3600.0
#: Shorter signals are padded, so that no stage meets an empty tensor.
MIN_SAMPLES = SAMPLE_RATE // 2

#: How long after its peak in each onset function a sharp attack comes. A rise in dB shows as soon
#: as the attack enters the window, a rise in linear magnitude only near its middle.
LEAD_S = {
    "flux": 0.007,
    "smooth_flux": 0.007,
    "mel_flux": 0.013,
    "complex_difference": -0.005,
    "accents": 0.020,
    "change_db": -0.01,
    "level_db": 0.0,
}
#: Frames from one window to the next.
STEPS = {
    "mel_acf": periodicity.ELLIS_STEP,
    "complex_acf": periodicity.COMB_STEP,
    "complex_comb": periodicity.COMB_STEP,
    "resonance": periodicity.RESONANCE_STEP,
}


@dataclass(frozen=True)
class Signal:
    """Mono audio whose first sample sounds at `start_s`."""

    samples: NDArray[np.float32]
    rate: int
    start_s: float = 0.0

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.rate


class Batch(NamedTuple):
    """[track, sample] at the analysis rate, and each track's own number of samples."""

    samples: Tensor
    n_samples: list[int]


def extract(
    signals: Sequence[Signal],
    settings: Settings,
    *,
    device: torch.device = CPU,
    batched: bool | None = None,
) -> list[Features]:
    """The features of each signal. `batched` picks the accelerator's path, whatever the device."""

    def run(group: Sequence[Signal], device: torch.device, batched: bool) -> list[Features]:
        with torch.inference_mode():
            batch = to_device(group, device, resample_there=batched)
            block = ACCELERATOR_BLOCK_FRAMES // len(group) if batched else CPU_BLOCK_FRAMES
            return to_host(compute(batch, settings, block_frames=block), group, settings)

    def alone(signal: Signal) -> Features:
        return run([signal], CPU, False)[0]

    if not (device.type != "cpu" if batched is None else batched):
        return [alone(signal) for signal in signals]
    found: dict[int, Features] = {}
    for indices in _similar_lengths(signals):
        group = [signals[index] for index in indices]
        results = devices.halving(lambda part: run(part, device, True), group, last_resort=alone)
        found.update(zip(indices, results, strict=True))
    return [found[index] for index in range(len(signals))]


def _similar_lengths(signals: Sequence[Signal]) -> Iterator[list[int]]:
    """Indices in groups that waste little on padding."""
    order = sorted(range(len(signals)), key=lambda index: -signals[index].duration_s)
    while order:
        count = max(1, int(ACCELERATOR_BATCH_S / max(signals[order[0]].duration_s, 10.0)))
        yield order[:count]
        order = order[count:]


def to_device(signals: Sequence[Signal], device: torch.device, *, resample_there: bool) -> Batch:
    """One padded batch at the analysis rate."""
    rows, n_samples = [], []
    for signal in signals:
        samples, rate = signal.samples, signal.rate
        if rate != SAMPLE_RATE and not (resample_there and resample.device_can_take(rate)):
            samples, rate = np.concatenate(list(resample.on_host([samples], rate))), SAMPLE_RATE
        n_samples.append(resample.resampled_length(len(samples), rate))
        row = torch.from_numpy(samples).to(device)[None]
        rows.append((resample.on_device(row, rate) if len(samples) else row)[0, : n_samples[-1]])
    width = max(MIN_SAMPLES, *n_samples)
    stacked = torch.zeros(len(rows), width, device=device)
    for target, row in zip(stacked, rows, strict=True):
        # Unit variance, so that no feature depends on how loud the file is.
        rms = torch.linalg.vector_norm(row) / max(1, len(row)) ** 0.5
        torch.div(row, rms + padded.TINY, out=target[: len(row)])
    return Batch(stacked, n_samples)


def compute(batch: Batch, settings: Settings, *, block_frames: int) -> dict[str, Tensor]:
    """Every feature of a batch, with time on the second axis. Nothing leaves the device."""
    lengths = torch.tensor([frame_count(n) for n in batch.n_samples], device=batch.samples.device)
    measures = spectrum.measure(batch.samples, block_frames=block_frames)
    flux = onsets.tame_start(measures.flux, lengths)
    standard_flux = padded.standardize(flux, lengths)
    mel_flux = onsets.mel_flux(measures.mel_magnitude, lengths)
    complex_difference = onsets.join_humps(onsets.tame_start(measures.complex_difference, lengths))
    complex_acf = periodicity.thresholded_acf(complex_difference, lengths)
    accents = onsets.accents(measures.band_power, lengths)
    return {
        "level_db": onsets.level_db(measures.band_power),
        "change_db": onsets.change_db(measures.band_power, lengths),
        "flux": standard_flux,
        **_onsets_and_clusters(standard_flux, lengths, settings),
        "smooth_flux": onsets.smooth_flux(flux),
        "mel_flux": mel_flux,
        "mel_acf": periodicity.running_acf(mel_flux),
        "complex_difference": complex_difference,
        "complex_acf": complex_acf,
        "complex_comb": periodicity.comb_filter(complex_acf),
        "accents": accents.mT,
        "resonance": periodicity.resonance(accents, lengths),
    }


def _onsets_and_clusters(flux: Tensor, lengths: Tensor, settings: Settings) -> dict[str, Tensor]:
    min_gap = settings.peaks.half_width + 1
    frames, counts = peaks.list_peaks(
        peaks.pick_peaks(flux, lengths, settings.peaks), min_gap=min_gap
    )
    clusters = intervals.cluster_intervals(
        frames * FRAME_S,
        counts,
        settings.clusters,
        n_windows=_window_count(flux.shape[-1], settings.clusters.step_s / FRAME_S),
        min_gap_s=min_gap * FRAME_S,
    )
    return {
        "onset_frames": frames,
        "onset_offsets": peaks.summit_offsets(flux, frames),
        "onset_counts": counts,
        "clusters": torch.stack(clusters, dim=-1),
    }


def _window_count(n_frames: int, step: float) -> int:
    return int((n_frames - 1) / step) + 1


def to_host(
    tensors: dict[str, Tensor], signals: Sequence[Signal], settings: Settings
) -> list[Features]:
    """Copy a batch's features to the host, and cut each track free of its padding."""
    arrays = {name: tensor.contiguous().cpu().numpy() for name, tensor in tensors.items()}
    steps = {**dict.fromkeys(LEAD_S, 1), **STEPS, "clusters": settings.clusters.step_s / FRAME_S}
    results = []
    for row, signal in enumerate(signals):
        n_frames = frame_count(resample.resampled_length(len(signal.samples), signal.rate))
        series = {
            name: Series(
                arrays[name][row, : _window_count(n_frames, step)],
                start_s=signal.start_s + FIRST_FRAME_S + LEAD_S.get(name, 0.0),
                step_s=step * FRAME_S,
            )
            for name, step in steps.items()
        }
        flux, count = series["flux"], arrays["onset_counts"][row]
        frames = arrays["onset_frames"][row, :count]
        events = Events(
            times_s=flux.time_s(frames + arrays["onset_offsets"][row, :count]).clip(signal.start_s),
            salience=(flux.values[frames] - flux.values.min()).astype(np.float64),
        )
        end_s = signal.start_s + signal.duration_s
        results.append(Features(start_s=signal.start_s, end_s=end_s, onsets=events, **series))
    return results
