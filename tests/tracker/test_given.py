"""Tracking from given beats."""

import numpy as np
import pytest

import beatquorum
from beatquorum.tracker.members import DEFAULT_COMMITTEE
from tests.signals import RATE, click_times, clicks, errors, music

SONG, TRUTH = music(112, 56), click_times(112, 56, 0.5)


def analyze(**options):
    return beatquorum.analyze(SONG, sample_rate=RATE, **options)


@pytest.mark.parametrize("member", [*DEFAULT_COMMITTEE, None])
@pytest.mark.parametrize("ratio", [2, 0.5])
def test_two_beats_set_the_level_forwards_and_backwards(member, ratio):
    given = [TRUTH[28] + 1e-7, TRUTH[28] + ratio * 60 / 112]
    found = analyze(member=member, from_beats=given)
    assert set(given) <= set(found.beats)
    for side in (found.beats[found.beats < 14], found.beats[found.beats > 18]):
        assert np.median(np.diff(side)) == pytest.approx(ratio * 60 / 112, rel=0.03)


@pytest.mark.parametrize("member", [*DEFAULT_COMMITTEE, "davies-causal", "ibt-causal", "metronome"])
def test_a_given_beat_stays_and_has_no_neighbour_beside_it(member):
    beats = analyze(member=member, from_beats=(given := TRUTH[20] + 0.1)).beats
    assert beats[np.abs(beats - given) < 0.25].tolist() == [given]


@pytest.mark.parametrize("member", DEFAULT_COMMITTEE)
def test_one_beat_settles_a_phase_that_is_open(member):
    for phase in (0, 0.3):
        options = {"member": member, "from_beats": 7 + phase, "min_bpm": 85, "max_bpm": 120}
        beats = beatquorum.analyze(clicks(200, 50), sample_rate=RATE, **options).beats
        assert np.abs(errors(7 + phase + 0.6 * np.arange(-2, 3), beats)).max() < 0.03


def test_a_count_in_sets_the_bars_too():
    found = analyze(count_in=TRUTH[1:4])
    assert (found.beats_per_bar, found.bar_positions[1:4].tolist()) == (3, [1, 2, 3])


def test_a_range_is_tracked_again_and_the_rest_is_kept():
    kept = np.delete(TRUTH + 0.0123, [22, 25, 26])
    beats = analyze(range_s=(10, 20), keep=kept).beats
    assert (
        beats[(beats < 10) | (beats > 20)].tolist()
        == kept[(kept < 10) | (kept > 20)].round(9).tolist()
    )
    np.testing.assert_allclose(beats, TRUTH, atol=0.02)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"from_beats": [1, 1.01]}, "apart"),
        ({"from_beats": [1500, 2000]}, "past the track's end"),
        ({"from_beats": [float("nan")]}, "numbers"),
        ({"from_beats": 3, "range_s": (5, 9)}, "within the range"),
        ({"range_s": (9, 5)}, "later end"),
        ({"keep": [1, 2]}, "range"),
    ],
)
def test_unusable_times_are_refused(options, cause):
    with pytest.raises(beatquorum.OptionError, match=cause):
        analyze(**options)
