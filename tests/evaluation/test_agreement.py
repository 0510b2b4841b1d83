import numpy as np
import pytest

from beatquorum.evaluation.agreement import mutual_agreement, window_edges_s
from beatquorum.evaluation.measures import information_gain_bits

GRID = np.arange(0, 40, 0.5)
BEST = np.log2(40)


def scattered(seed, duration_s=40):
    return np.sort(np.random.default_rng(seed).uniform(0, duration_s, int(2 * duration_s)))


@pytest.mark.parametrize(
    ("other", "bits"),
    [(GRID, BEST), (GRID + 0.25, BEST), (GRID + 0.1, BEST), (GRID[::2], BEST - 1), (GRID[:1], 0)],
    ids=["same", "off-beat", "shifted", "half", "one-beat"],
)
def test_information_gain_has_its_ideal_values(other, bits):
    assert information_gain_bits(GRID, other) == pytest.approx(bits)
    assert information_gain_bits(other, GRID) == pytest.approx(bits)


@pytest.mark.parametrize("shift", [0, 0.25])
def test_a_bin_is_centred_on_the_beat_and_on_the_off_beat(shift):
    jitter = 0.002 * (-1) ** np.arange(len(GRID))
    assert information_gain_bits(GRID, GRID + shift + jitter) == pytest.approx(BEST)


def test_maxma_takes_the_member_that_agrees_most_and_the_first_of_equals():
    found = mutual_agreement({"odd": scattered(0), "a": GRID, "b": GRID}, duration_s=40)
    chance = information_gain_bits(scattered(0)[scattered(0) >= 5], GRID[10:])
    assert found.maxma_member == "a"
    assert found.mma_bits == pytest.approx((BEST + 2 * chance) / 3)
    assert found.member_bits == pytest.approx(
        {"odd": chance, "a": (BEST + chance) / 2, "b": (BEST + chance) / 2}
    )


def test_the_first_five_seconds_are_left_out():
    late = np.append([0.13, 1.7, 4.9], GRID[10:])
    assert mutual_agreement({"a": GRID, "b": late}, duration_s=40).mma_bits == pytest.approx(BEST)


def test_unrelated_sequences_are_hard_and_equal_ones_easy():
    assert (
        mutual_agreement({"a": scattered(1), "b": scattered(2)}, duration_s=40).difficulty == "hard"
    )
    assert mutual_agreement({"a": GRID, "b": GRID}, duration_s=40).difficulty == "easy"
    assert (
        mutual_agreement({"a": GRID[:20], "b": GRID[:20]}, duration_s=10).difficulty == "uncertain"
    )


@pytest.mark.parametrize(("duration_s", "count"), [(3, 1), (60, 1), (61, 2), (120, 3), (3600, 90)])
def test_a_track_is_scored_whole_up_to_a_minute_and_then_in_windows(duration_s, count):
    np.testing.assert_allclose(
        window_edges_s(duration_s), np.arange(count + 1) * duration_s / count
    )


def test_a_long_track_gets_the_mean_of_its_windows_that_have_beats():
    ours, theirs = np.append(GRID, GRID + 80), np.append(GRID, GRID[::2] + 80)
    found = mutual_agreement({"a": ours, "b": theirs}, duration_s=120)
    assert found.window_mma_bits == [pytest.approx(BEST), None, pytest.approx(BEST - 1)]
    assert found.mma_bits == pytest.approx(BEST - 0.5)
