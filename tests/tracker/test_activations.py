"""The boundary between a model and all that follows it."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import torch

import beatquorum
from beatquorum import Activations, PeriodOpinion
from beatquorum.flows import pipeline
from beatquorum.ops import activations, extract, selftest
from beatquorum.ops.extract import Signal
from beatquorum.tracker import bar_pointer, committee, selection, validation
from beatquorum.tracker.validation import make_options
from tests.signals import RATE, errors
from tests.songs import ROCK, play

SONG = play(120, [ROCK] * 10)


def test_lists_tensors_and_a_batch_of_one_become_arrays_of_their_own():
    given = torch.tensor([[0.0, 0.5, 1.0]], dtype=torch.bfloat16, requires_grad=True)
    downbeat = np.array([0, 0.25, 1.0000001])
    made = Activations(given, downbeat, frame_rate=np.int64(100), start_s=2)
    downbeat[:] = 7
    assert (made.beat.tolist(), made.downbeat.tolist()) == ([0, 0.5, 1], [0, 0.25, 1])
    assert made.times_s.tolist() == [2, 2.01, 2.02]
    assert Activations([0, 1], frame_rate=50).downbeat is None


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"beat": [-4.0, 2.5]}, "from -4 to 2.5, .* logits, pass them through a sigmoid"),
        ({"beat": [0.1, np.inf]}, "probabilities lie from 0 to 1"),
        ({"downbeat": [0.1, np.nan]}, "downbeat has values that are not numbers"),
        ({"beat": np.zeros((9, 2))}, r"shape \(9, 2\); give one number for each frame"),
        ({"beat": []}, r"shape \(0,\)"),
        ({"beat": ["0.1", "0.2"]}, "array of real numbers"),
        ({"beat": [[0.1], [0.2, 0.3]]}, "array of real numbers"),
        ({"downbeat": [0.1]}, "beat has 2 frames and downbeat has 1"),
        *(({"frame_rate": rate}, "frame_rate must") for rate in (0, -1, np.nan, np.inf, "9", None)),
        ({"start_s": np.nan}, "start_s must"),
        ({"period": 0.5}, "must be a PeriodOpinion"),
    ],
)
def test_what_is_no_probability_for_each_frame_is_refused_with_its_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        Activations(**{"beat": [0.1, 0.2], "frame_rate": 50} | arguments)


def test_the_record_needs_no_torch():
    script = "import sys, beatquorum as b; b.Activations([1], frame_rate=9); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"torch", "numba", "scipy"} & set(loaded)


def test_odds_near_certainty_keep_their_precision():
    odds = np.float32([-30, -12.001, -12, 1e-4, 12, 12.001, 18])
    made = Activations(activations.probability(odds), frame_rate=50)
    assert activations.odds_of_beats(made).values.tolist() == odds.tolist()


def test_an_analysis_has_our_networks_for_all_of_a_long_file(monkeypatch):
    monkeypatch.setattr(pipeline, "PIECE_S", 12)
    monkeypatch.setattr(pipeline, "OVERLAP_S", 4)
    heard = beatquorum.analyze(SONG.samples, sample_rate=RATE).activations
    assert heard.times_s[-1] == pytest.approx(SONG.duration_s, abs=0.1)
    assert np.interp(SONG.beats, heard.times_s, heard.beat).mean() > 0.5
    assert np.interp(SONG.beats + 0.125, heard.times_s, heard.beat).max() < 0.1
    likeliest_s = heard.period.periods_s[heard.period.probabilities.mean(0).argmax()]
    assert likeliest_s == pytest.approx(0.5, rel=0.08)
    assert beatquorum.analyze(SONG.samples, sample_rate=RATE, member="ellis").activations is None


@pytest.mark.parametrize(
    ("frame_rate", "lacks"),
    [(25, ()), (100, ("period",)), (86.13, ("downbeat",)), (400, ("period", "downbeat"))],
)
def test_every_stage_works_at_any_frame_rate_and_without_the_optional_heads(frame_rate, lacks):
    options, results = make_options(), []
    [whole] = extract.extract([Signal(SONG.samples, RATE)], validation.front_end(options))
    ours, times_s = whole.activations, np.arange(0, SONG.duration_s, 1 / frame_rate)
    curves = (np.interp(times_s, ours.times_s, curve) for curve in (ours.beat, ours.downbeat))
    other = Activations(*curves, frame_rate=frame_rate, period=ours.period)
    whole = replace(whole, activations=replace(other, **dict.fromkeys(lacks)))
    for span_s in ((0, 14), (7, 99)):
        results.append(committee.track(whole.between(*span_s), options))
    analysis = selection.analysis_of(committee.join(results), options)
    assert np.abs(errors(SONG.beats, analysis.beats)).max() < 0.02
    assert np.abs(errors(SONG.beats[::4], analysis.downbeats)).max() < 0.02
    assert (analysis.errors, analysis.bpm, analysis.confidence > 0.5) == ({}, 120, True)
    selftest.compare(whole, whole)


@pytest.mark.parametrize("periods_s", [60 / np.arange(30, 301), [0.3, 0.424, 0.6, 0.85]])
@pytest.mark.parametrize("period_s", [0.3, 0.6])
def test_a_head_with_periods_of_its_own_chooses_the_level(periods_s, period_s):
    beat = np.where(np.arange(1500) % 15, 0.001, np.where(np.arange(1500) % 30, 0.5, 0.7))
    period = PeriodOpinion(np.isclose(periods_s, period_s), periods_s)
    at = bar_pointer.moments(Activations(beat, frame_rate=50, period=period))
    path = bar_pointer.decode(at, (0.25, 1.5), bar_pointer.Weights())
    assert np.median(np.diff(path.times_s)) == pytest.approx(period_s)


@pytest.mark.parametrize("head", ["beat", "downbeat", "period"])
def test_the_self_test_notices_an_error_in_any_head(head):
    _, right = selftest.control(selftest.EVERY_STAGE, RATE)
    heard = right.activations
    if head == "period":
        wrong = replace(heard.period, probabilities=heard.period.probabilities**1.01)
    else:
        wrong = activations.probability(1.01 * activations.log_odds(getattr(heard, head)))
    with pytest.raises(selftest.WrongResultError, match="activations"):
        selftest.compare(replace(right, activations=replace(heard, **{head: wrong})), right)
