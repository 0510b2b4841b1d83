"""The whole tensor path: signals in, `Features` out.

The CPU takes one track at a time, in blocks that stay in cache. An accelerator takes many tracks
at once, padded to one length, in large blocks. Both run the same functions, but for the CPU's
compiled forms of the heaviest (`cpu_spectrum`, `cpu_filters`).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from numpy.typing import NDArray
from torch import Tensor

from . import (
    devices,
    envelope,
    filters,
    intervals,
    onsets,
    padded,
    peaks,
    periodicity,
    resample,
    spectrum,
)
from .activations import Activations, PeriodOpinion, probability
from .comb import COMB_STEP
from .features import Events, Features, Series
from .framing import (
    FINE_STEP,
    FIRST_FRAME_S,
    FRAME_S,
    LOW_BAND_STEP,
    SAMPLE_RATE,
    TEMPO_BINS,
    TEMPO_RANGE_S,
    frame_count,
)
from .models import model, weights
from .settings import Settings

CPU = torch.device("cpu")
#: An accelerator holds the spectra of this many frames at a time: of each track, and of all.
TRACK_BLOCK_FRAMES = 16_384
BATCH_BLOCK_FRAMES = 65_536
#: Shorter signals are padded, so that no stage meets an empty tensor.
MIN_SAMPLES = SAMPLE_RATE // 2

#: How long after its peak in each onset function a sharp attack comes. A rise in dB shows as soon
#: as the attack enters the window, a rise in linear magnitude only near its middle.
LEAD_S = {
    "flux": 0.007,
    "smooth_flux": 0.007,
    "mel_flux": 0.013,
    "detection": -0.005,
    "accents": 0.020,
    "change_db": -0.01,
    "level_db": 0.0,
}
DETECTION_LEAD_S = {
    "flux": LEAD_S["flux"],
    "complex": LEAD_S["detection"],
    "envelope": 0.005,
    "spectral": -0.006,
    "phase": 0.02,
    "hfc": -0.003,
    "energy": -0.003,
}
#: The tensors that exist only if the network is run. The last two become its `Activations`.
NETWORKS = ("mel", "odds", "period_odds")
#: Frames from one window to the next.
STEPS = {
    "mel_acf": periodicity.ELLIS_STEP,
    "detection_acf": COMB_STEP,
    "detection_comb": COMB_STEP,
    "resonance": periodicity.RESONANCE_STEP,
    "mel": FINE_STEP,
    "odds": FINE_STEP,
    "period_odds": FINE_STEP * model.STEP_FRAMES * model.PERIOD_EVERY_STEPS,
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
    #: Times this they have unit variance. It spares the CPU a copy of the signal.
    scale: float = 1.0


def extract(
    signals: Sequence[Signal],
    settings: Settings,
    *,
    device: torch.device = CPU,
    batched: bool | None = None,
) -> list[Features]:
    """The features of each signal. `batched` picks the accelerator's path, whatever the device."""
    if device.type != "cpu" if batched is None else batched:
        return to_host(launch(signals, settings, device), signals, settings)
    return [_alone(at_analysis_rate(signal), settings) for signal in signals]


@torch.inference_mode()
def _alone(signal: Signal, settings: Settings) -> Features:
    return to_host(compute(_normalised(signal), settings, block_frames=None), [signal], settings)[0]


@torch.inference_mode()
def launch(
    signals: Sequence[Signal], settings: Settings, device: torch.device
) -> dict[str, Tensor]:
    """Set an accelerator to work on a batch. `to_host` waits for the result."""
    batch = to_device(signals, device)
    block_frames = min(TRACK_BLOCK_FRAMES, BATCH_BLOCK_FRAMES // len(batch.samples))
    return compute(batch, settings, block_frames=block_frames)


def at_analysis_rate(signal: Signal) -> Signal:
    """Resampled on the host, if need be."""
    if signal.rate == SAMPLE_RATE:
        return signal
    samples = np.concatenate(list(resample.on_host([signal.samples], signal.rate)))
    return Signal(samples, SAMPLE_RATE, signal.start_s)


def _normalised(signal: Signal) -> Batch:
    """The CPU's batch of one. With unit variance, no feature depends on how loud the file is."""
    row = torch.from_numpy(signal.samples)
    rms = float(torch.linalg.vector_norm(row)) / max(1, len(row)) ** 0.5
    whole = row if len(row) >= MIN_SAMPLES else F.pad(row, (0, MIN_SAMPLES - len(row)))
    return Batch(whole[None], [len(row)], 1 / (rms + padded.TINY))


def to_device(signals: Sequence[Signal], device: torch.device) -> Batch:
    """An accelerator's batch: at the analysis rate, with unit variance, and of a `round_size`."""
    signals = [s if resample.device_can_take(s.rate) else at_analysis_rate(s) for s in signals]
    n_samples = [resample.resampled_length(len(s.samples), s.rate) for s in signals]
    n_samples += [0] * (round_size(len(signals)) - len(signals))
    lengths, width = (
        torch.tensor(n_samples, device=device),
        round_size(max(MIN_SAMPLES, *n_samples)),
    )

    def resampled(rate: int) -> Tensor:
        native = torch.zeros(len(n_samples), (width + 1) * rate // SAMPLE_RATE + 1, device=device)
        for row, signal in enumerate(signals):
            if signal.rate == rate:
                native[row, : len(signal.samples)].copy_(torch.from_numpy(signal.samples))
        return resample.on_device(native, rate)[:, :width]

    samples = reduce(torch.add, map(resampled, sorted({signal.rate for signal in signals})))
    samples = padded.zero_padding(samples, lengths)
    return Batch(samples / (padded.mean(samples.square(), lengths).sqrt() + padded.TINY), n_samples)


def round_size(size: int) -> int:
    """The first of 1, 2, 3, 4, 6, 8, 12, 16 and so on that is large enough.

    Batches must come in few shapes. MPS compiles a graph for each and keeps it for ever
    (pytorch#181213), and cuFFT and cuDNN make a plan for each.
    """
    return padded.round_up(size, per_octave=2)


def compute(batch: Batch, settings: Settings, *, block_frames: int | None) -> dict[str, Tensor]:
    """Every feature of a batch, with time on the second axis. Nothing leaves the device.

    Without `block_frames` it is the CPU's way, for a batch of one.
    """
    counts = [frame_count(n) for n in batch.n_samples]
    lengths, kind = torch.tensor(counts, device=batch.samples.device), settings.onset_function
    measures = spectrum.measure(
        batch.samples,
        scale=batch.scale,
        block_frames=block_frames,
        detection=kind or ("complex" if settings.classic else None),
    )
    flux = onsets.tame_start(measures.flux, lengths)
    standard_flux = padded.standardize(flux, lengths)
    if kind == "envelope":
        samples = batch.samples * batch.scale
        detection, picked = _envelope_onsets(samples, flux.shape[-1], lengths, settings)
    else:
        raw = (
            onsets.tame_start(measures.detection, lengths) if measures.detection.shape[-1] else flux
        )
        detection, is_flux = onsets.join_humps(raw), kind in (None, "flux")
        picked = _peak_onsets(
            standard_flux if is_flux else padded.standardize(detection, lengths), lengths, settings
        )
    tensors = {
        "level_db": onsets.level_db(measures.band_power),
        "change_db": onsets.change_db(measures.band_power, lengths),
        "flux": standard_flux,
        "detection": detection,
        "low_band": filters.low_band(batch.samples).mul_(batch.scale),
        **picked,
    }
    if settings.classic:
        mel_flux = onsets.mel_flux(measures.mel_magnitude, lengths)
        accents = onsets.accents(measures.band_power, lengths)
        detection_acf = periodicity.thresholded_acf(detection, lengths)
        tensors |= {
            "smooth_flux": onsets.smooth_flux(flux),
            "mel_flux": mel_flux,
            "mel_acf": periodicity.running_acf(mel_flux),
            "detection_acf": detection_acf,
            "detection_comb": periodicity.comb_filter(detection_acf),
            "accents": accents.mT,
            "resonance": periodicity.resonance(accents, lengths),
        }
    if settings.network:
        fine_lengths = (lengths + FINE_STEP - 1) // FINE_STEP
        tensors["mel"] = measures.fine_level.mT
        network = weights.ready(settings.weights, lengths.device)
        tensors |= _network_outputs(network, tensors["mel"], fine_lengths)
    return tensors


def _network_outputs(network: model.Model, level: Tensor, lengths: Tensor) -> dict[str, Tensor]:
    heads = network(level, lengths)
    if heads.periods is None:
        return {"odds": heads.odds}
    return {"odds": heads.odds, "period_odds": model.period_odds(heads.periods, lengths)}


def _peak_onsets(values: Tensor, lengths: Tensor, settings: Settings) -> dict[str, Tensor]:
    is_peak = peaks.pick_peaks(values, lengths, settings.peaks)
    salience = values - padded.zero_padding(values, lengths).amin(-1, keepdim=True)
    return _listed(is_peak, values, salience, settings.peaks.half_width + 1, settings)


def _envelope_onsets(
    samples: Tensor, n_frames: int, lengths: Tensor, settings: Settings
) -> tuple[Tensor, dict[str, Tensor]]:
    amplitude = envelope.amplitude(samples, n_frames, settings.envelope)
    slope = onsets.tame_start(envelope.slope(amplitude, lengths), lengths)
    is_peak = envelope.pick_peaks(slope, settings.envelope)
    salience, gap = envelope.salience(amplitude, lengths), envelope.min_gap(settings.envelope)
    return slope.clamp(min=0), _listed(is_peak, slope, salience, gap, settings)


def _listed(
    is_peak: Tensor, values: Tensor, salience: Tensor, min_gap: int, settings: Settings
) -> dict[str, Tensor]:
    frames, counts = peaks.list_peaks(is_peak, min_gap=min_gap)
    tensors = {
        "onset_frames": frames,
        "onset_offsets": peaks.summit_offsets(values, frames),
        "onset_salience": salience.gather(1, frames),
        "onset_counts": counts,
    }
    if settings.classic:
        clusters = intervals.cluster_intervals(
            frames * FRAME_S,
            counts,
            settings.clusters,
            n_windows=_window_count(values.shape[-1], settings.clusters.step_s / FRAME_S),
            min_gap_s=min_gap * FRAME_S,
        )
        tensors["clusters"] = torch.stack(clusters, dim=-1)
    return tensors


def _window_count(n_frames: int, step: float) -> int:
    return int((n_frames - 1) / step) + 1


def to_host(
    tensors: dict[str, Tensor], signals: Sequence[Signal], settings: Settings
) -> list[Features]:
    """Copy a batch's features to the host, and cut each track free of its padding."""
    arrays = devices.to_arrays(tensors)
    steps = {**dict.fromkeys(LEAD_S, 1), **STEPS, "clusters": settings.clusters.step_s / FRAME_S}
    usual = "complex" if settings.classic else "flux"
    leads_s = LEAD_S | {"detection": DETECTION_LEAD_S[settings.onset_function or usual]}
    onset_lead_s = DETECTION_LEAD_S[settings.onset_function or "flux"]
    results = []
    for row, signal in enumerate(signals):
        n_samples = resample.resampled_length(len(signal.samples), signal.rate)
        n_frames, first_s = frame_count(n_samples), signal.start_s + FIRST_FRAME_S
        series: dict[str, Any] = {
            name: Series(
                arrays[name][row, : _window_count(n_frames, step)],
                start_s=first_s + leads_s.get(name, 0.0),
                step_s=step * FRAME_S,
            )
            for name, step in steps.items()
            if name in arrays
        }
        series = {name: series["flux"] for name in steps if name not in NETWORKS} | series
        if "odds" in series:
            series["activations"] = activations_of(
                series.pop("odds"), series.pop("period_odds", None)
            )
        own = (row, slice(int(arrays["onset_counts"][row])))
        frames = arrays["onset_frames"][own] + arrays["onset_offsets"][own].astype(np.float64)
        series["onsets"] = Events(
            times_s=(first_s + onset_lead_s + frames * FRAME_S).clip(signal.start_s),
            salience=arrays["onset_salience"][own].astype(np.float64),
        )
        low_band = arrays["low_band"][row, : _window_count(max(1, n_samples), LOW_BAND_STEP)]
        series["low_band"] = Series(low_band, signal.start_s, LOW_BAND_STEP / SAMPLE_RATE)
        series["audio"] = Series(signal.samples, signal.start_s, 1 / signal.rate)
        end_s = signal.start_s + n_samples / SAMPLE_RATE
        results.append(Features(start_s=signal.start_s, end_s=end_s, **series))
    return results


def activations_of(odds: Series, period_odds: Series | None = None) -> Activations:
    """From a network's [frame, (beat, downbeat)] log odds, of which the second may be missing,
    and its [window, bin] log probabilities of the periods."""
    period = None
    if period_odds:
        period = PeriodOpinion(
            np.exp(period_odds.values).clip(max=1),
            np.geomspace(*TEMPO_RANGE_S, TEMPO_BINS),
            frame_rate=1 / period_odds.step_s,
            start_s=period_odds.start_s,
        )
    heads = probability(np.ascontiguousarray(odds.values.T))
    return Activations(*heads, frame_rate=1 / odds.step_s, start_s=odds.start_s, period=period)


def fine_level(signal: Signal) -> NDArray[np.uint8]:
    """[frame, band] What the network hears, `spectrum.packed`, for it to learn from."""
    with torch.inference_mode():
        batch = _normalised(at_analysis_rate(signal))
        level = spectrum.measure(batch.samples, scale=batch.scale, detection=None).fine_level
        return spectrum.packed(level[0].T.numpy())


@torch.inference_mode()
def activations_from(network: model.Model, packed_level: NDArray[np.uint8]) -> Activations:
    """What a network on the CPU makes of a `fine_level`."""
    level = torch.from_numpy(packed_level)[None] / spectrum.PACKED_STEPS
    outputs = _network_outputs(network, level, torch.tensor([len(packed_level)]))
    heads = [
        Series(values[0].numpy(), FIRST_FRAME_S, STEPS[name] * FRAME_S)
        for name, values in outputs.items()
    ]
    return activations_of(*heads)


def with_events(features: Features, events: Events, settings: Settings) -> Features:
    """The features of a performance's sound, with its own events in place of the onsets."""
    events = events.between(features.start_s, features.end_s)
    if not settings.classic:
        return replace(features, onsets=events, is_symbolic=True)
    times_s = torch.from_numpy(np.append(events.times_s - features.start_s, 0)).float()
    clusters = intervals.cluster_intervals(
        times_s[None],
        torch.tensor([len(events.times_s)]),
        settings.clusters,
        n_windows=len(features.clusters),
        min_gap_s=float(np.diff(events.times_s).min(initial=1.0).clip(0.02)),
    )
    ranked = replace(features.clusters, values=torch.stack(clusters, dim=-1)[0].numpy())
    return replace(features, onsets=events, clusters=ranked, is_symbolic=True)
