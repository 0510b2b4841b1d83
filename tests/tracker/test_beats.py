"""Signals whose beats are known."""

import numpy as np
import pytest
import scipy.signal
import soxr

import beatquorum
from beatquorum.flows import pipeline
from beatquorum.tracker.members import DEFAULT_COMMITTEE
from tests import signals
from tests.signals import RATE, click_times, clicks, errors, music

each_member = pytest.mark.parametrize("member", DEFAULT_COMMITTEE)


def analyze(samples, **options):
    return beatquorum.analyze(samples, sample_rate=RATE, **options)


@pytest.mark.parametrize("noise", [0, 1e-4, 1e-3, 1e-2])
def test_no_beat_is_placed_in_the_silence_before_or_after(noise):
    result = analyze(clicks(120, 40, 1.0, tail_s=3, noise=noise))
    np.testing.assert_allclose(result.beats, click_times(120, 40, 1.0), atol=0.01)
    assert result.difficulty == "easy"


@pytest.mark.parametrize(("gain", "offset"), [(1, 0.3), (0.01, -0.01), (0.001, 0.01)])
@pytest.mark.parametrize("rate", [RATE, 48000])
def test_an_offset_from_zero_changes_nothing(gain, offset, rate):
    samples = gain * soxr.resample(clicks(120, 40, 1.0), RATE, rate) + offset
    beats = beatquorum.analyze(samples, sample_rate=rate).beats
    np.testing.assert_allclose(beats, click_times(120, 40, 1.0), atol=0.01)


def test_a_beat_on_the_first_sample_is_found():
    np.testing.assert_allclose(
        analyze(clicks(120, 30, 0.0)).beats, click_times(120, 30, 0), atol=0.01
    )


@each_member
@pytest.mark.parametrize("burst_s", [0.003, 0.01, 0.04])
def test_no_member_is_early_or_late(member, burst_s):
    beats = analyze(clicks(100, 60, 1.0, burst_s=burst_s), member=member).beats
    assert len(beats) == 60
    assert abs(np.median(errors(beats, click_times(100, 60, 1.0)))) < 0.007


@each_member
@pytest.mark.parametrize("bpm", [92, 108, 126])
def test_each_member_finds_the_beat_among_other_metrical_levels(member, bpm):
    result = analyze(music(bpm, 48), member=member)
    assert result.bpm == pytest.approx(bpm, abs=0.1)
    assert np.median(np.abs(errors(result.beats, click_times(bpm, 48, 0.5)))) < 0.012
    assert result.mma_bits is None


@pytest.mark.parametrize("decibels", [-40, -60, 30])
def test_the_level_changes_nothing(decibels):
    loud, other = analyze(music()), analyze(music() * 10 ** (decibels / 20))
    for member, beats in loud.candidates.items():
        np.testing.assert_allclose(other.candidates[member], beats, atol=2e-4)


@pytest.mark.parametrize(
    ("rate", "channels", "subtype"),
    [
        (8000, 1, "PCM_U8"),
        (22050, 2, "PCM_16"),
        (44100, 6, "PCM_24"),
        (48000, 8, "PCM_32"),
        (96000, 2, "FLOAT"),
        (37123, 16, "DOUBLE"),
    ],
)
@pytest.mark.parametrize("signal", [music, lambda: clicks(120, 40)], ids=["music", "clicks"])
def test_rate_channels_and_depth_change_nothing(tmp_path, signal, rate, channels, subtype):
    samples = np.tile(soxr.resample(signal(), RATE, rate)[:, None], channels)
    path = signals.write(tmp_path / "a.wav", samples, rate, subtype=subtype)
    np.testing.assert_allclose(beatquorum.analyze(path).beats, analyze(signal()).beats, atol=0.01)


@pytest.mark.parametrize("bpm", [52, 141.8, 170, 175, 210])
def test_bpm_is_fitted_to_within_a_twentieth(bpm):
    assert analyze(clicks(bpm, int(bpm))).bpm == pytest.approx(bpm, abs=0.05)


def test_both_sides_of_a_long_silence_are_tracked_by_every_member():
    first, silence = music(112, 40), np.zeros(15 * RATE, np.float32)
    result = analyze(np.concatenate([first, silence, first]))
    once = click_times(112, 40, 0.5)
    truth = np.append(once, once + len(first) / RATE + 15)
    for member, beats in result.candidates.items():
        assert len(beats) >= 78, member
        assert np.abs(errors(beats, truth)).max() < 0.03, member
    assert result.bpm == pytest.approx(112, abs=0.1)


@pytest.mark.parametrize("kind", ["clicks", "music"])
def test_a_change_of_tempo_is_followed_and_shown_in_segments(kind):
    truth = np.append(click_times(100, 100, 0.5), click_times(135, 133, 60.5))
    samples = (
        signals.bursts(truth)
        if kind == "clicks"
        else signals.band(truth, np.random.default_rng(0))[0]
    )
    result = analyze(samples)
    assert np.mean(np.abs(errors(truth, result.beats)) < 0.03) > 0.98
    assert abs(len(result.beats) - len(truth)) <= 2
    first, _, last = result.segments
    assert (first.bpm, last.bpm) == pytest.approx((100, 135), abs=0.1)
    for member, beats in result.candidates.items():
        assert np.mean(np.abs(errors(beats, truth)) < 0.04) > 0.9, member


def beatless():
    rng, time_s = np.random.default_rng(0), np.arange(30 * RATE) / RATE
    noise = 0.1 * rng.standard_normal(len(time_s))
    yield "silence", np.zeros(len(time_s))
    yield "offset", np.full(len(time_s), 0.5)
    yield "white", noise
    yield "brown", scipy.signal.lfilter([0.1], [1, -0.99], noise)
    for hz in (50, 100, 440, 1000):
        yield f"tone-{hz}", np.sin(2 * np.pi * hz * time_s)
    yield "short", music()[10_000 : 10_000 + int(0.3 * RATE)]
    yield "one-click", clicks(120, 1, 5.0, tail_s=10)
    yield "one-sample", np.ones(1)


@pytest.mark.parametrize("samples", [pytest.param(s, id=name) for name, s in beatless()])
def test_what_has_no_beat_gets_none(samples):
    result = analyze(samples)
    assert (result.status, result.difficulty, result.confidence) == ("no_beat", None, 0.0)


@pytest.mark.parametrize("n", [4, 8, 12, 16, 20])
def test_a_very_short_clip_is_never_easy(n):
    result = analyze(clicks(120, n, 0.5))
    assert result.difficulty in ("hard", "uncertain")
    assert result.confidence < 0.1


def test_random_strokes_are_not_easy():
    times = np.sort(np.random.default_rng(1).uniform(0.5, 40, 160))
    result = analyze(signals.bursts(times))
    assert result.difficulty != "easy"
    assert result.confidence < 0.3


def test_no_beat_is_lost_or_doubled_where_pieces_join(monkeypatch):
    monkeypatch.setattr(pipeline, "PIECE_S", 90)
    result, truth = analyze(clicks(123, 600)), click_times(123, 600)
    for member, beats in result.candidates.items():
        np.testing.assert_allclose(beats, truth, atol=0.015, err_msg=member)
    onsets = beatquorum.onsets(clicks(123, 600), sample_rate=RATE)
    np.testing.assert_allclose(onsets, truth, atol=0.01)


@each_member
@pytest.mark.parametrize(("limits", "bpm"), [({"max_bpm": 80}, 56), ({"min_bpm": 180}, 224)])
def test_tempo_limits_choose_the_metrical_level(member, limits, bpm):
    assert analyze(music(112, 60), member=member, **limits).bpm == pytest.approx(bpm, rel=0.02)


def test_klapuri_finds_all_three_levels():
    def level(name):
        return analyze(music(140, 64), member="klapuri", constants={"klapuri.level": name})

    assert [level(name).bpm for name in ("tactus", "measure")] == pytest.approx([140, 35], rel=0.01)
    # The hi-hat plays eighths, and the prior of 0.18 s lies between those and sixteenths.
    assert round(level("tatum").bpm) in (280, 560)
    assert np.median(np.abs(errors(level("measure").beats, click_times(35, 16, 0.5)))) < 0.03


def test_the_metronome_ignores_the_music():
    assert analyze(music(100, 10), member="metronome").beats.tolist() == [n / 2 for n in range(15)]
