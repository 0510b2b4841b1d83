"""From labelled music to weights."""

import numpy as np
import pytest
import torch

from beatquorum.ops import extract
from beatquorum.ops.framing import FINE_FRAME_S, FIRST_FRAME_S
from beatquorum.ops.models import two_rates, weights
from beatquorum.tracker.metre import network as metre_network
from beatquorum.tracker.records import BeatSequence
from beatquorum.training import excerpts, fit, metre, midi_labels, recordings, targets
from beatquorum.training.corpus import Corpus
from beatquorum.training.examples import NO_BEATS, Example
from tests import signals

SMALL = two_rates.Layout((4, 8), 8, 16, before=(1,), slow=(2, 3), after=())


def strokes(bpm, bar_length=4):
    """A bare stroke on every beat, in a spectrogram."""
    frames = np.rint(np.arange(10, 1490, 60 / bpm / FINE_FRAME_S)).astype(int)
    level = np.zeros((1500, 96), np.uint8)
    level[frames] = level[frames + 1] = 120
    times_s = FIRST_FRAME_S + (frames + 0.5) * FINE_FRAME_S
    return Example(level, BeatSequence(times_s, np.arange(len(frames)) % bar_length + 1))


def test_however_an_excerpt_is_varied_its_targets_stay_on_its_strokes():
    examples = [strokes(100), strokes(112), strokes(125), strokes(110, 3)]
    batch = excerpts.Source(examples, np.random.default_rng(0)).batch(60)
    rises = (batch.level[:, 2:] - batch.level[:, :-2]).clamp(min=0).sum(-1)
    near = torch.nn.functional.max_pool1d(batch.marks[:, 2:, 0], 3, 1, 1) > 0.3
    shares = (rises * near).sum(1) / rises.sum(1)
    assert shares.min() > 0.7
    assert shares.median() > 0.95


def test_the_targets_period_is_that_between_its_beats():
    batch = excerpts.Source([strokes(100)], np.random.default_rng(1)).batch(20)
    n_beats = (
        batch.marks[..., 0].sum(1) * FINE_FRAME_S / (targets.BEAT_SIGMA_S * (2 * np.pi) ** 0.5)
    )
    expected = (batch.known[..., 2] * FINE_FRAME_S / batch.log_periods.exp()).sum(1)
    np.testing.assert_allclose(n_beats, expected, atol=1.2)
    assert np.ptp(n_beats.numpy()) > 5


def test_unlabelled_sound_teaches_nothing_and_beatless_sound_teaches_no_beat():
    beats = BeatSequence(np.arange(10, 20, 0.5))
    example = Example(np.zeros((1500, 96), np.uint8), beats, beatless_s=np.array([[25.0, 30.0]]))
    wanted = targets.of(example, np.array([5, 15, 15.25, 22, 27]), np.ones(5))
    assert wanted.known[:, 0].tolist() == [0, 1, 1, 0, 1]
    assert wanted.known[:, 1].tolist() == [0, 0, 0, 0, 1]
    np.testing.assert_allclose(wanted.marks[:, 0], [0, 1, 0, 0, 0], atol=1e-6)


def test_music_gives_way_to_beatless_sound_with_no_beat_in_it(monkeypatch):
    monkeypatch.setattr(excerpts, "BESIDE_ODDS", 1.0)
    monkeypatch.setattr(excerpts, "UNDER_ODDS", 0.0)
    noise = Example(np.full((1500, 96), 30, np.uint8), NO_BEATS, weight=0)
    batch = excerpts.Source([strokes(120), noise], np.random.default_rng(0)).batch(8)
    is_beatless = (batch.known[..., 0] == 1) & (batch.known[..., 2] == 0)
    assert (is_beatless.sum(1) > 100).all()
    assert not batch.marks[is_beatless].any()


def test_a_stopped_training_goes_on_to_the_same_weights(tmp_path, monkeypatch):
    def stop(step):
        if step == 5:
            raise KeyboardInterrupt

    monkeypatch.setattr(fit, "CHECKPOINT_STEPS", 2)
    start, examples = two_rates.Network(SMALL), [strokes(100), strokes(130)]
    settings = {"steps": 7, "learning_rate": 0.01}
    whole = fit.fit(start, examples, **settings)
    with pytest.raises(KeyboardInterrupt):
        fit.fit(start, examples, checkpoint=tmp_path / "checkpoint", on_step=stop, **settings)
    done = []
    resumed = fit.fit(
        start, examples, checkpoint=tmp_path / "checkpoint", on_step=done.append, **settings
    )
    assert done == [5, 6, 7]
    assert weights.serialise(resumed) == weights.serialise(whole) != weights.serialise(start)


def facts(**changes):
    song = {"on_beat": 0.5, "on_rival_phase": 0.3, "bar_lead": 0.3, "felt_tempo_factor": 1.0}
    song |= {"metre": 4, "has_compound_time": False} | changes
    return song | {"song": "a", "source": "lakh", "bpm": 160, "has_drums": True, "whole_song": song}


def test_a_midi_songs_labels_are_trusted_as_far_as_its_notes_bear_them_out():
    times_s, places = np.arange(16) * 0.375, np.arange(16) % 4 + 1
    sound, halved, shifted, off_beat = (
        midi_labels.trusted(times_s, places, facts(**changes))
        for changes in ({}, {"felt_tempo_factor": 0.5}, {"bar_lead": -0.2}, {"on_beat": 0.2})
    )
    assert sound.beats.downbeats.tolist() == [0, 1.5, 3, 4.5]
    assert halved.beats.times_s.tolist() == (0.75 * np.arange(8)).tolist()
    assert (len(shifted.beats.times_s), shifted.beats.downbeats) == (16, None)
    assert off_beat is None


@pytest.fixture
def data(tmp_path):
    """Five clips and three songs, of which one each is in the test set, and an unfamiliar clip."""
    names = [f"clips/pop/{number}.mp3" for number in range(5)]
    names += [f"songs/rock/{name}.opus" for name in "abc"] + ["unfamiliar/x.opus"]
    for name in names:
        # The decoder goes by the content.
        signals.write(tmp_path / "data" / f"{name}.wav", signals.music(120, 32)).replace(
            tmp_path / "data" / name
        )
        rows = np.c_[signals.click_times(120, 32, 0.5), np.arange(32) % 4 + 1]
        np.savetxt((tmp_path / "data" / name).with_suffix(".beats"), rows, "%g")
    (tmp_path / "data/songs/songs.tsv").write_text(
        "song\tartist\nrock/a\tx\nrock/b\tx\nrock/c\ty\n"
    )
    (tmp_path / "data/test.txt").write_text("clips/pop/2.mp3\nsongs/rock/c.opus\n")
    return tmp_path / "data"


def test_nothing_held_out_is_learned_from_and_a_fold_is_not_heard_by_its_own_networks(data):
    corpus, shares = Corpus(data, data.parent / "work"), {"clips": 0.6, "songs": 0.4}
    assert [one.name for one in recordings.held_out(data)] == ["2", "c", "x"]
    every, without_first = (
        {piece.heard.stem: piece.example.weight for piece in corpus.pieces(shares, fold)}
        for fold in (None, 1)
    )
    assert every == pytest.approx(dict.fromkeys("0134", 0.15) | dict.fromkeys("ab", 0.2))
    assert without_first == pytest.approx(dict.fromkeys("034ab", 0.2))


def test_the_metre_network_learns_the_bars_of_what_it_is_shown(data):
    [piece, *_] = Corpus(data, data.parent / "work").pieces({"clips": 1})
    readings = metre.readings(piece)
    counts = {metre_network.VERDICTS[one.verdict]: len(one.inputs) for one in readings}
    assert counts.items() >= {"right": 32, "too_slow": 16, "too_fast": 63, "off_beat": 31}.items()
    network = metre.fit([(1.0, readings)], steps=50)
    places = network(network.standardised(torch.from_numpy(readings[0].inputs))[None]).places
    assert metre_network.PLACES[places[0].argmax(1)].tolist() == [1, 2, 3, 4] * 8


def test_the_metre_network_hears_the_same_in_every_key():
    network = metre_network.load(metre_network.SHIPPED)
    inputs = torch.rand(1, 30, metre_network.INPUTS, generator=torch.Generator().manual_seed(0))
    moved = inputs.clone()
    pitches = moved[..., metre_network.MEASURES :].unflatten(-1, (-1, 12))
    pitches.copy_(pitches.roll(5, -1))
    with torch.inference_mode():
        here, there = (network(network.standardised(one)).places for one in (inputs, moved))
    torch.testing.assert_close(here, there, rtol=0, atol=1e-3)


def test_what_is_learned_from_is_what_an_analysis_hears():
    signal = extract.Signal(signals.music(112, 20).astype(np.float32), signals.RATE)
    [features] = extract.extract([signal], extract.Settings(network=True))
    learned = extract.activations_from(weights.ready(None, fit.CPU), extract.fine_level(signal))
    np.testing.assert_allclose(learned.beat, features.activations.beat, atol=0.03)
    assert learned.start_s == features.activations.start_s
    assert learned.period.frame_rate == features.activations.period.frame_rate
