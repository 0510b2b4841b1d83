"""Functions on the committee of `analyze`: what they get, and what is made of their answers."""

import hashlib
import sys
import threading
from functools import cache, partial

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import beatquorum
from beatquorum import Activations, OptionError
from beatquorum.evaluation.measures import f_measure
from beatquorum.flows import pipeline
from beatquorum.flows.request import ALGORITHM_VERSION, fingerprint_of
from beatquorum.tracker.members import DEFAULT_COMMITTEE
from beatquorum.tracker.validation import make_options
from tests import signals
from tests.signals import RATE
from tests.songs import HOUSE, play

SONG = play(108, [HOUSE] * 10)
OFF_BEATS = SONG.beats[:-1] + 30 / 108
#: Readings that a listener might hold, and that the default committee surely does not.
READINGS = {
    "half": SONG.beats[1::2],
    "double": np.sort(np.append(SONG.beats, OFF_BEATS)),
    "off-beat": OFF_BEATS,
}


def analyze(*members, **options):
    return beatquorum.analyze(SONG.samples, sample_rate=RATE, members=members, **options)


@cache
def default():
    return analyze("default")


def peaks(times_s, rate=100, height=1.0, sigma_s=None):
    frames_s = np.arange(round(SONG.duration_s * rate)) / rate
    apart_s = np.abs(signals.errors(frames_s, times_s))
    return height * (np.exp(-0.5 * (apart_s / sigma_s) ** 2) if sigma_s else apart_s < 0.5 / rate)


def giving(answer):
    def mine(samples, sample_rate):
        return answer

    return mine


def test_a_function_gets_its_own_mono_copy_and_its_times_are_its_candidate():
    def spoiler(samples, sample_rate):
        assert (samples.dtype, samples.ndim, sample_rate) == (np.float32, 1, 22050)
        assert len(samples) == pytest.approx(len(SONG.samples), abs=1)
        samples[:] = 0
        return torch.tensor([9.0, 1.25, 3.5, 999.0])

    def witness(samples, sample_rate):
        return [samples.std() > 0.01]

    stereo = np.tile(SONG.samples.repeat(2), (2, 1))
    found = beatquorum.analyze(stereo, sample_rate=2 * RATE, members=["ellis", spoiler, witness])
    assert found.errors == {}
    assert found.candidates["spoiler"].tolist() == [1.25, 3.5, 9]
    assert found.candidates["witness"].tolist() == [1]
    assert (found.selected, found.tempo_kind) == (found.maxma_member, None)


@pytest.mark.parametrize("reading", READINGS)
@pytest.mark.parametrize(
    ("rate", "shape"),
    [(100, {}), (100, {"height": 0.25}), (43.07, {"sigma_s": 0.04}), (1000, {"sigma_s": 0.01})],
    ids=["one frame", "faint", "wide", "fast"],
)
def test_a_clear_model_with_no_other_head_overrules_level_and_phase(reading, rate, shape):
    truth = READINGS[reading]
    assert f_measure(truth, default().beats) < 0.7
    found = analyze("default", giving(Activations(peaks(truth, rate, **shape), frame_rate=rate)))
    assert f_measure(truth, found.candidates["mine"]) > 0.97
    assert f_measure(truth, found.beats) > 0.95
    assert (found.selected, found.tempo_kind) == ("consensus", "steady")
    for name in DEFAULT_COMMITTEE:
        assert np.array_equal(found.candidates[name], default().candidates[name])
    assert np.array_equal(found.activations.beat, default().activations.beat)


@pytest.mark.parametrize("others", [("default",), ("ellis", "davies"), ()])
def test_a_models_downbeats_set_the_bars_with_or_without_our_network(others):
    downbeats = SONG.beats[2::4]
    model = giving(Activations(peaks(SONG.beats), peaks(downbeats), frame_rate=100))
    found = analyze(*others, model)
    assert found.selected == ("consensus" if others else "mine")
    assert f_measure(SONG.beats, found.beats) > 0.97
    assert f_measure(downbeats, found.downbeats) == 1
    assert (found.activations is None) == ("default" not in others)


def test_the_weights_are_constants_and_beat_times_can_be_followed_too():
    model = giving(Activations(peaks(OFF_BEATS), frame_rate=100))
    for member, constants, expected in (
        (model, {"consensus.model_weight": 0}, SONG.beats),
        (giving(OFF_BEATS), {}, SONG.beats),
        (giving(OFF_BEATS), {"consensus.times_weight": 9}, OFF_BEATS),
    ):
        assert f_measure(expected, analyze("default", member, constants=constants).beats) > 0.95


@pytest.mark.parametrize(
    "beat",
    [
        np.zeros(2000),
        np.ones(2000),
        np.random.default_rng(0).random(2000),
        np.arange(2000) % 43 == 0,
        [0.5],
    ],
    ids=["zeros", "ones", "noise", "a metronome", "one frame"],
)
def test_activations_that_say_nothing_of_the_music_spoil_nothing(beat):
    found = analyze("default", giving(Activations(beat, beat, frame_rate=100)))
    assert found.errors == {}
    np.testing.assert_allclose(found.beats, default().beats, atol=0.002)
    assert found.bar_positions.tolist() == default().bar_positions.tolist()


@given(
    st.sampled_from([0.01, 0.3, 2, 9]),
    st.lists(st.sampled_from([0, 1e-9, 0.3, 1]), min_size=1, max_size=60),
    st.sampled_from([0.01, 1, 7, 50, 1e5, 1e12]),
    st.sampled_from([-1e9, -1, 0, 5]),
    st.sampled_from(["neural", "ellis"]),
    st.booleans(),
)
def test_no_activations_however_odd_cost_the_track(seconds, beat, rate, start_s, other, has_heads):
    clock = {"frame_rate": rate, "start_s": start_s}
    period = beatquorum.PeriodOpinion(np.c_[beat, beat], [0.01, 0.5], **clock)
    heads = {"downbeat": beat[::-1], "period": period} if has_heads else {}
    members = [other, giving(Activations(beat, **heads, **clock))]
    samples = SONG.samples[: round(seconds * RATE)]
    found = beatquorum.analyze(samples, sample_rate=RATE, members=members)
    assert other in found.candidates
    assert ("mine" in found.candidates) != ("mine" in found.errors)
    assert (np.diff(found.beats) > 0).all()


def test_given_beats_overrule_a_model_and_a_range_is_tracked_with_it():
    model = giving(Activations(peaks(OFF_BEATS), frame_rate=100))
    led = analyze("default", model, from_beats=SONG.beats[8:10])
    assert f_measure(SONG.beats, led.beats) > 0.95
    half = giving(Activations(peaks(READINGS["half"]), frame_rate=100))
    again = analyze("default", half, range_s=(0, SONG.duration_s), keep=[])
    assert f_measure(READINGS["half"], again.beats) > 0.95


@pytest.mark.parametrize("others", ["default", "ellis"])
def test_a_long_file_comes_in_pieces_each_with_its_own_time(monkeypatch, others):
    monkeypatch.setattr(pipeline, "PIECE_S", 12)
    monkeypatch.setattr(pipeline, "OVERLAP_S", 4)
    lengths_s, tries = [], []

    def model(samples, sample_rate):
        start = 800 * len(lengths_s)
        lengths_s.append(len(samples) / sample_rate)
        return Activations(peaks(OFF_BEATS)[start:][: round(100 * lengths_s[-1])], frame_rate=100)

    def failing(samples, sample_rate):
        tries.append(len(samples))
        raise RuntimeError("no")

    found = analyze(others, model, failing)
    assert lengths_s == pytest.approx([12, SONG.duration_s - 8], abs=0.001)
    assert f_measure(OFF_BEATS, found.candidates["model"]) > 0.97
    assert f_measure(OFF_BEATS, found.beats) > 0.95
    assert (found.errors, len(tries)) == ({"failing": "RuntimeError: no"}, 1)


def test_a_performance_is_played_to_it(tmp_path):
    beats_s = signals.click_times(100, 24)
    file, lengths_s = signals.midi(tmp_path / "a.mid", signals.piano(beats_s)), []

    def listener(samples, sample_rate):
        lengths_s.append(len(samples) / sample_rate)
        return beats_s

    found = beatquorum.analyze(file, members=["default", listener])
    assert lengths_s == pytest.approx([found.duration_s], abs=0.1)
    assert f_measure(beats_s, found.beats) > 0.95


def test_every_way_of_failing_costs_only_its_own_row():
    release = threading.Event()
    failures = {
        "raises": (lambda: 1 / 0, "ZeroDivisionError: division by zero"),
        "exits": (partial(sys.exit, 3), "SystemExit: 3"),
        "starves": (partial(np.empty, 2**60, np.uint8), "MemoryError"),
        "hangs": (release.wait, "It hung: it timed out after 0.5 s."),
        "forgets": (lambda: None, "It returned None; return beat times in seconds, or Activations"),
        "talks": (lambda: "120 BPM", "a str that is not times"),
        "tempo": (lambda: 120.0, "a single number"),
        "table": (lambda: np.ones((9, 2)), "an array of the shape (9, 2)"),
        "nan": (lambda: [1, np.nan], "not numbers"),
        "millis": (lambda: 1000 * SONG.beats, "give them in seconds"),
        "bare": (lambda: peaks(SONG.beats), "too close to be beats"),
        "logits": (lambda: Activations([-5, 5], frame_rate=1), "through a sigmoid"),
        "slow": (lambda: Activations(peaks(SONG.beats), frame_rate=50), "check their frame_rate"),
    }
    members = [lambda *_, act=act: act() for act, _ in failures.values()]
    for member, name in zip(members, failures, strict=True):
        member.__name__ = name
    try:
        found = analyze("default", *members, member_timeout_s=0.5)
    finally:
        release.set()
    for name, (_, cause) in failures.items():
        assert cause in found.errors[name]
    assert tuple(found.candidates) == DEFAULT_COMMITTEE
    assert np.array_equal(found.beats, default().beats)
    assert (found.confidence, found.confidence_fitted) == (default().confidence, True)


def test_a_function_that_loops_for_ever_is_stopped():
    threads = []

    def spins(samples, sample_rate):
        threads.append(threading.current_thread())
        while True:
            pass

    assert "hung" in analyze("ellis", spins, member_timeout_s=0.5).errors["spins"]
    threads[0].join(30)
    assert not threads[0].is_alive()


def test_the_confidence_says_for_which_committees_it_was_fitted():
    assert default().confidence_fitted is True
    assert analyze(*DEFAULT_COMMITTEE[:-1]).confidence_fitted is True
    assert analyze("default", giving(SONG.beats)).confidence_fitted is False
    assert analyze("ellis", "neural").confidence_fitted is False
    assert analyze("ellis").confidence_fitted is None


def ellis(samples, sample_rate):
    return []


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"members": ["default", ellis]}, "can't be called 'ellis'"),
        ({"members": "mine:Consensus"}, "can't be called 'Consensus'"),
        ({"members": "a:track,b:track"}, "Two members are called 'track'"),
        ({"members": [giving(1), giving(2)]}, "Two members are called 'mine'"),
        ({"members": "mine.track"}, "no member 'mine.track'; .* as module:function"),
        ({"members": "./mine.py:track"}, "not an import path"),
        ({"members": ["default", 3]}, "3 is neither"),
        ({"members": "a:b", "member_timeout_s": 0}, "must be more than 0"),
        ({"beat_this_checkpoint": "small0"}, "for the member beat-this"),
    ],
)
def test_a_committee_that_cannot_be_is_refused_with_its_cause(options, cause):
    with pytest.raises(OptionError, match=cause):
        make_options(**options)


def test_the_default_committees_fingerprint_covers_nothing_new():
    chosen = [("grid", "auto"), ("members", DEFAULT_COMMITTEE), ("select", "consensus")]
    expected = hashlib.sha256(repr((ALGORITHM_VERSION, chosen)).encode()).hexdigest()[:12]
    for options in ({}, {"members": "Default,ellis", "member_timeout_s": 5}):
        assert fingerprint_of(make_options(**options)) == expected
