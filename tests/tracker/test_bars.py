"""Bars, patterns, onset functions, consensus and confidence."""

from typing import get_args

import numpy as np
import pytest
from scipy.special import expit

import beatquorum
from beatquorum.app.demo import PIECES, band
from beatquorum.ops.framing import FINE_FRAME_S
from beatquorum.ops.settings import OnsetFunction
from beatquorum.tracker import bar_pointer
from beatquorum.tracker.spectral_change import Representation
from tests.signals import RATE, bursts, click_times, clicks, errors, music


def analyze(samples, **options):
    return beatquorum.analyze(samples, sample_rate=RATE, **options)


@pytest.mark.parametrize("metre", [3, 4])
@pytest.mark.parametrize(
    "constants",
    [
        {},
        *({"bars.evidence": "spectra", "bars.representation": r} for r in get_args(Representation)),
    ],
)
def test_an_upbeat_is_not_beat_one(metre, constants):
    truth = click_times(116, 60, 0.5)
    sound, _ = band(truth, np.random.default_rng(0), metre=metre)
    start_s = truth[metre - 1] - 0.2
    found = analyze(sound[round(start_s * RATE) :], constants=constants)
    assert (found.beats_per_bar, found.bar_positions[:2].tolist()) == (metre, [metre, 1])
    np.testing.assert_allclose(found.downbeats + start_s, truth[metre::metre], atol=0.03)


@pytest.mark.parametrize("accent", [(1000, 2.0), (1500, 1.0)], ids=["louder", "higher"])
@pytest.mark.parametrize(
    ("bpm", "length", "upbeats"),
    [(120, 4, 0), (88, 3, 1), (144, 4, 2), (100, 5, 0), (150, 6, 1), (110, 7, 3)],
)
def test_a_metronome_has_its_one_on_the_accent(bpm, length, upbeats, accent):
    beats_s, places = click_times(bpm, 36), (np.arange(36) - upbeats) % length + 1
    clock_s = np.arange(RATE // 30) / RATE
    sound = 1e-4 * np.random.default_rng(0).standard_normal(int((beats_s[-1] + 1) * RATE))
    for time_s, place in zip(beats_s, places, strict=True):
        hz, gain = accent if place == 1 else (1000, 1.0)
        click = 0.3 * gain * np.sin(2 * np.pi * hz * clock_s) * np.exp(-clock_s / 0.008)
        sound[round(time_s * RATE) :][: len(click)] += click
    assert analyze(sound).bar_positions.tolist() == places.tolist()


@pytest.mark.parametrize("bpm", [42, 97.3, 235])
def test_the_decoder_follows_a_change_of_bar_length_at_any_tempo(bpm):
    places = [1, 2, 3, 4] * 8 + [1, 2, 3] * 10 + [1, 2] * 14
    beats_s = click_times(bpm, len(places), 0.1)
    times_s = np.arange(0, beats_s[-1] + 0.1, FINE_FRAME_S)
    odds = [
        (4 - (errors(times_s, marks_s) / 0.02) ** 2).clip(-8)
        for marks_s in (beats_s, beats_s[np.equal(places, 1)])
    ]
    at = bar_pointer.moments(beatquorum.Activations(*expit(odds), frame_rate=1 / FINE_FRAME_S))
    path = bar_pointer.decode(at, (0.25, 1.5), bar_pointer.Weights())
    np.testing.assert_allclose(path.times_s, beats_s, atol=0.003)
    assert path.places.tolist() == places


def test_the_pattern_of_a_shuffle_is_on_thirds_of_the_beat():
    beats_s = click_times(96, 48)
    sound = bursts(np.sort(np.append(beats_s, beats_s + 60 / 96 * 2 / 3)))
    found = beatquorum.pattern(sound, sample_rate=RATE, count_in=beats_s[:4])
    expected = np.sort(np.append(np.arange(4), np.arange(4) + 2 / 3)) / 4
    np.testing.assert_allclose(found.places, expected, atol=0.012)


@pytest.mark.parametrize("function", get_args(OnsetFunction))
def test_every_onset_function_finds_clicks_on_time(function):
    sound, truth = clicks(100, 30, noise=1e-5), click_times(100, 30)
    found = beatquorum.onsets(sound, sample_rate=RATE, onset_function=function)
    if function != "phase":  # Phase is as unsteady in hiss as in a click.
        assert np.abs(errors(truth, found)).max() < 0.012
        assert len(found) == 30
    beats = analyze(music(108, 40), member="davies", onset_function=function).beats
    assert beatquorum.score(click_times(108, 40, 0.5), beats)["amlt"] > 0.85


def test_maxma_is_the_papers_and_is_stored_beside_the_consensus():
    settled, chosen = analyze(music()), analyze(music(), select="maxma")
    assert (settled.selected, settled.maxma_member) == ("consensus", chosen.selected)
    assert chosen.selected == max(chosen.candidate_bits, key=chosen.candidate_bits.get)
    assert chosen.beats.tolist() == chosen.candidates[chosen.selected].tolist()


def test_a_committee_without_the_network_selects_by_maxma():
    found = analyze(music(112, 40), members="ellis,degara,klapuri")
    assert found.selected == found.maxma_member
    np.testing.assert_allclose(found.beats, click_times(112, 40, 0.5), atol=0.015)


def speech_like(rng):
    """Voiced syllables of uneven length."""
    syllables = []
    for length in rng.uniform(0.08, 0.35, 120):
        time_s = np.arange(int(length * RATE)) / RATE
        phase = 2 * np.pi * rng.uniform(100, 160) * time_s * (1 + rng.normal(0, 0.1) * time_s)
        voice = sum(np.sin(k * phase) * rng.random() / k for k in range(1, 20))
        syllables += [voice * np.hanning(len(voice)), np.zeros(int(rng.exponential(0.08) * RATE))]
    return np.concatenate(syllables)


def test_confidence_is_high_only_for_music_that_has_a_beat_and_lasts():
    rng = np.random.default_rng(0)
    doubtful = [
        speech_like(rng),
        rng.standard_normal(30 * RATE),
        PIECES["wind-chimes"](rng)[0],
        music()[: 6 * RATE],
    ]
    assert max(analyze(sound).confidence for sound in doubtful) < 0.25
    assert analyze(music()).confidence > 0.8
