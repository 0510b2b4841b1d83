"""Each tensor stage against a plain loop that follows its paper."""

import numba
import numpy as np
import pytest
import scipy.signal
import torch
from hypothesis import given
from hypothesis import strategies as st

from beatquorum.ops import (
    dense,
    filters,
    intervals,
    padded,
    peaks,
    periodicity,
    resample,
    spectrum,
)
from beatquorum.ops.framing import FRAME_S, HOP, WINDOW
from beatquorum.ops.settings import Clustering, PeakPicking

seeds = st.integers(0, 2**16)


def noise(seed, *shape):
    return torch.from_numpy(np.random.default_rng(seed).standard_normal(shape, dtype=np.float32))


@pytest.mark.parametrize("name", ["hamming", "hann"])
def test_stft_equals_torchs_with_that_window(name):
    samples = noise(0, 2, 5000)
    window = getattr(torch, f"{name}_window")(WINDOW)
    expected = torch.stft(samples, WINDOW, HOP, window=window, center=False, return_complex=True).mT
    found = getattr(spectrum.stft(samples), name) / spectrum.GAIN
    torch.testing.assert_close(found, expected[..., 1 : found.shape[-1] + 1], atol=1e-3, rtol=0)


def test_flux_sums_the_rises_alone():
    magnitude = torch.tensor([[[1.0, 5.0], [3.0, 1.0], [4.0, 4.0]]])
    assert spectrum.spectral_flux(magnitude).tolist() == [[2.0, 4.0]]


def test_complex_difference_is_the_distance_from_extrapolated_phase():
    x = torch.complex(noise(1, 1, 9, 4), noise(2, 1, 9, 4))
    predicted = torch.polar(x[:, 1:-1].abs(), 2 * x[:, 1:-1].angle() - x[:, :-2].angle())
    expected = (x[:, 2:] - predicted).abs().sum(-1)
    torch.testing.assert_close(spectrum.complex_difference(x, x.abs()), expected)


def test_the_size_of_a_block_changes_nothing():
    samples = noise(3, 1, 30_000)
    small, large = (spectrum.measure(samples, block_frames=size) for size in (7, 1000))
    torch.testing.assert_close(small, large)


@given(st.integers(11_025, 80_000))
def test_the_cpus_measures_equal_the_tensor_operations(n_samples):
    samples = noise(n_samples, 1, n_samples)
    expected = spectrum.measure(samples, block_frames=1000)
    torch.testing.assert_close(spectrum.measure(samples), expected, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(("n_taps", "step"), [(61, 1), (256, 16)])
def test_the_cpus_convolution_equals_torchs(n_taps, step):
    rows, taps = noise(0, 3, 255 * step + n_taps), noise(1, n_taps)
    expected = torch.nn.functional.conv1d(rows[:, None], taps[None, None], stride=step)[:, 0]
    torch.testing.assert_close(
        filters.convolve_on_cpu(rows, taps, step), expected, rtol=0, atol=1e-4
    )


@pytest.mark.parametrize("n_samples", [1, 4095, 4096, 4097, 20_000])
def test_filtering_in_blocks_changes_nothing(monkeypatch, n_samples):
    samples = noise(0, 2, n_samples)
    whole = filters.low_band(samples)
    monkeypatch.setattr(filters, "CPU_BLOCK_TILES", 1)
    torch.testing.assert_close(filters.low_band(samples), whole, rtol=0, atol=1e-6)


def test_the_low_band_keeps_a_bass_note_in_time_and_drops_what_would_alias():
    times_s = torch.arange(22050) / 22050
    bass, treble = (torch.sin(2 * torch.pi * hz * times_s)[None] for hz in (110, 1200))
    found = filters.low_band(bass + treble)
    torch.testing.assert_close(found[:, 20:-20], bass[:, ::16][:, 20:-20], rtol=0, atol=0.005)


def dixons_peaks(f, w=3, m=3, delta=0.35, alpha=0.84):
    g, found = 0.0, []
    for n, value in enumerate(f):
        is_maximum = value >= f[max(0, n - w) : n + w + 1].max()
        if is_maximum and value >= f[max(0, n - m * w) : n + w + 1].mean() + delta and value >= g:
            found.append(n)
        g = max(value, alpha * g + (1 - alpha) * value)
    return found


@given(seeds, st.lists(st.integers(1, 400), min_size=1, max_size=3), st.sampled_from([0.84, 0.97]))
def test_peaks_of_a_padded_batch_are_those_of_dixons_three_conditions(seed, lengths, decay):
    values = noise(seed, len(lengths), 400)
    is_peak = peaks.pick_peaks(values, torch.tensor(lengths), PeakPicking(decay=decay))
    frames, counts = peaks.list_peaks(is_peak, min_gap=4)
    for row, length in enumerate(lengths):
        expected = dixons_peaks(values[row, :length].numpy(), alpha=decay)
        assert frames[row, : counts[row]].tolist() == expected


def clusters_of(*rows):
    times = torch.nn.utils.rnn.pad_sequence([torch.tensor(row) for row in rows], batch_first=True)
    counts = torch.tensor([len(row) for row in rows])
    found = intervals.cluster_intervals(times, counts, Clustering(), n_windows=1, min_gap_s=0.04)
    return [
        [(round(i, 3), s) for i, s in zip(interval.tolist(), score.tolist(), strict=True) if s]
        for interval, score in zip(found.interval_s[:, 0], found.score[:, 0], strict=True)
    ]


def test_dixons_worked_example_scores_49_40_29_34_and_13():
    example, other = clusters_of([0, 0.4, 0.8, 1.6, 2.0], [0.3, 1.0])
    assert example == [(0.4, 49), (0.8, 40), (1.6, 34), (1.2, 29), (2.0, 13)]
    assert other == [(0.7, 10)]


def test_intervals_within_the_width_share_a_cluster_at_their_mean():
    assert clusters_of([0.0, 0.49, 3.5, 4.01, 7.0, 7.5]) == [[(0.5, 30)]]


@pytest.mark.parametrize("shape", [(8, 48, 16), (4, 24, 8)], ids=["avx512", "others"])
def test_each_processor_s_shape_of_tile_gives_the_matrix_product(monkeypatch, shape):
    for name, value in zip(("_ROWS", "_PANEL", "_LANES"), shape, strict=True):
        monkeypatch.setattr(dense, name, value)
    tile = dense.tile

    @numba.njit
    def product(rows, narrow, wide, rectified, added):
        tile(rows, (0, 10, 2, 5, 5), narrow, rectified, (0, 24), 24, False)
        tile(rows, (0, 10, 1, 0, 10), wide, added, (0, 48), 48, True)

    rows, narrow, wide = (noise(0, *size).numpy() for size in ((8, 10), (11, 24), (11, 48)))
    rectified, added = np.ones((8, 24), np.float32), np.ones((8, 48), np.float32)
    product(rows, narrow, wide, rectified, added)
    np.testing.assert_allclose(rectified, (rows @ narrow[:-1] + narrow[-1]).clip(0), atol=1e-5)
    np.testing.assert_allclose(added, 1 + rows @ wide[:-1] + wide[-1], atol=1e-5)


def test_low_pass_equals_a_butterworth_filter_run_both_ways():
    values = noise(4, 1, 600)
    expected = scipy.signal.filtfilt(*scipy.signal.butter(2, 12, fs=1 / FRAME_S), values[0])
    found = filters.low_pass(values, cutoff_hz=12, order=2, passes=2)[0]
    np.testing.assert_allclose(found[40:-40], expected[40:-40], atol=1e-3)


def test_running_windows_add_up_to_the_autocorrelation_of_the_whole():
    values = noise(5, 1, 2 * periodicity.ELLIS_STEP + 100)
    expected = np.correlate(values[0].numpy(), values[0].numpy(), "full")[values.shape[1] - 1 :]
    found = periodicity.running_acf(values)[0].sum(0)
    np.testing.assert_allclose(found, expected[: len(found)], atol=1e-2)


def test_resonance_matches_the_energy_of_real_comb_resonators():
    accent = np.random.default_rng(6).standard_normal(6000) * 0.1
    accent[::50] += 1
    accent -= accent.mean()
    found = periodicity.resonance(
        torch.tensor(accent, dtype=torch.float32)[None, None], torch.tensor([6000])
    )
    expected = []
    for delay in (delays := range(20, 210, 5)):
        a = 0.5 ** (delay / periodicity.RESONANCE_HALF_LIFE)
        output = scipy.signal.lfilter([1 - a], np.r_[1, np.zeros(delay - 1), -a], accent)
        gain = (1 - a) / (1 + a)
        expected.append((np.mean(output[3000:] ** 2) / np.mean(accent**2) - gain) / (1 - gain))
    assert np.corrcoef(found[0, 30, list(delays)], expected)[0, 1] > 0.99


@given(seeds, st.integers(2, 99))
def test_standardize_ignores_padding(seed, length):
    values = padded.standardize(noise(seed, 1, 100) + 3, torch.tensor([length]))[0]
    assert values[:length].mean() == pytest.approx(0, abs=1e-3)
    assert values[:length].square().mean() == pytest.approx(1, abs=1e-3)
    assert not values[length:].any()


def halved(samples, *cuts):
    return np.concatenate(list(resample.on_host(np.split(samples, cuts), 44_100)))


@pytest.mark.parametrize(("hz", "gain"), [(100, 1), (9_990, 1), (12_060, 0), (20_000, 0)])
def test_halving_the_rate_keeps_what_features_hear_and_drops_what_would_fold_there(hz, gain):
    tone = np.sin(2 * np.pi * hz / 44_100 * np.arange(9000)).astype(np.float32)
    np.testing.assert_allclose(halved(tone)[50:-50], gain * tone[::2][50:-50], atol=2e-4)


@given(st.integers(0, 3000), st.lists(st.integers(0, 3000), max_size=5))
def test_halving_does_not_depend_on_the_blocks(n_samples, cuts):
    samples = noise(0, n_samples).numpy()
    whole = halved(samples)
    assert len(whole) == resample.resampled_length(n_samples, 44_100)
    np.testing.assert_array_equal(halved(samples, *sorted(cuts)), whole)
