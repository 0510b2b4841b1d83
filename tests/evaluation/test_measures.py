import warnings

import mir_eval
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import beatquorum
from beatquorum.evaluation import measures, studies

BEATS = 0.5 * np.arange(1, 101)


def by_mir_eval(reference, estimate):
    beat = mir_eval.beat
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        continuity = zip(
            ("cmlc", "cmlt", "amlc", "amlt"), beat.continuity(reference, estimate), strict=True
        )
        return dict(continuity) | {
            "f_measure": beat.f_measure(reference, estimate),
            "cemgil": beat.cemgil(reference, estimate)[0],
            "goto": beat.goto(reference, estimate),
            "p_score": beat.p_score(reference, estimate),
        }


def assert_equal_to_mir_eval(reference, estimate):
    ours, theirs = measures.every_measure(reference, estimate), by_mir_eval(reference, estimate)
    assert {name: ours[name] for name in theirs} == pytest.approx(theirs, abs=1e-6)


@given(
    st.integers(0, 2**32),
    st.integers(0, 60),
    st.sampled_from([1, 2, 0.5, 1.5, 1.03]),
    st.sampled_from([0, 0.01, 0.05, 0.2]),
    st.sampled_from([0, 0.25, 0.07]),
)
def test_measures_equal_mir_evals(seed, count, ratio, jitter_s, shift_s):
    rng = np.random.default_rng(seed)
    reference = 1 + np.cumsum(0.5 + rng.normal(0, 0.01, count))
    estimate = 1.5 + shift_s + np.arange(0, count / 2, 0.5 * ratio)
    estimate = np.unique((estimate + rng.normal(0, jitter_s, len(estimate))).round(3))
    assert_equal_to_mir_eval(reference, estimate[rng.random(len(estimate)) > 0.03])


def test_measures_equal_mir_evals_on_real_beats(shared_data):
    files = {file.stem: file for file in shared_data.glob("clips/*/*.beats")}
    for peer in pd.read_parquet(shared_data / "peers.parquet")[::25].itertuples():
        truth = np.unique(np.loadtxt(files[peer.clip], ndmin=2)[:, 0])
        assert_equal_to_mir_eval(measures.trim(truth), measures.trim(np.unique(peer.times_s)))


ODD_ERROR = np.where(np.arange(100) == 50, BEATS + 0.2, BEATS)
NAMES = ("accuracy", "f_measure", "cemgil", "p_score", "goto", "cmlc", "cmlt", "amlc", "amlt")


@pytest.mark.parametrize(
    ("estimate", "expected"),
    [
        (BEATS, [1, 1, 1, 1, 1, 1, 1, 1, 1]),
        (BEATS + 0.25, [0, 0, 0, 0, 0, 0, 0, 0.99, 0.99]),
        # The thesis prints 50 for Cemgil, but its own equation 4.8 gives two thirds.
        (0.25 * np.arange(2, 202), [0.5, 2 / 3, 2 / 3, 0.5, 0, 0, 0, 0.995, 0.995]),
        (BEATS[::2], [0.5, 2 / 3, 2 / 3, 0.5, 0, 0, 0, 1, 1]),
        # A misplaced beat is both a false one and a missed one, and spoils the next interval.
        (ODD_ERROR, [99 / 101, 0.99, 0.99, 0.99, 1, 0.5, 0.98, 0.5, 0.98]),
    ],
    ids=["on-beat", "off-beat", "double", "half", "odd error"],
)
def test_the_cases_of_davies_table_4_1(estimate, expected):
    found = measures.every_measure(BEATS, estimate)
    assert [found[name] for name in NAMES] == pytest.approx(expected, abs=1e-3)
    assert_equal_to_mir_eval(BEATS, estimate)


def test_scheirers_measures():
    late = BEATS + np.tile([0.03, 0.04], 50)
    assert measures.rms_deviation_s(BEATS, late) == pytest.approx(0.00125**0.5)
    assert measures.interval_variance_s2(late) == pytest.approx(1e-4, rel=1e-3)


def test_entropy_accuracy_is_one_less_the_width_of_the_histogram():
    assert measures.every_measure(BEATS, BEATS)["entropy_accuracy"] == pytest.approx(0.975)
    both = measures.error_histograms(BEATS, BEATS) + measures.error_histograms(BEATS, BEATS + 0.25)
    assert measures.entropy_accuracy(measures.histogram_gain_bits(both)) == pytest.approx(0.95)


@pytest.mark.parametrize(("name", "ratio"), [*measures.TEMPO_RATIOS.items(), ("other", 1.25)])
def test_tempo_ratios(name, ratio):
    assert measures.tempo_ratio(BEATS, BEATS / ratio) == name


def test_score_leaves_out_five_seconds_unless_asked():
    assert beatquorum.score(BEATS, BEATS[9:])["f_measure"] == 1
    assert beatquorum.score(BEATS, BEATS[9:], skip_s=0)["f_measure"] == pytest.approx(182 / 191)


def test_onsets_count_within_50_ms():
    found = beatquorum.score([1, 2, 3, 4], [1.04, 2.06], onsets=True)
    assert found == pytest.approx({"f_measure": 1 / 3, "precision": 0.5, "recall": 0.25})


def test_the_oracle_prefers_a_different_member_to_a_good_twin():
    scores = np.array([[0.9, 0.88, 0.1], [0.9, 0.88, 0.1], [0.1, 0.1, 1.0]])
    assert [member for member, _ in studies.greedy_oracle(scores)] == [0, 2, 1]


def test_tukey_and_intervals_equal_scipys():
    scores = np.random.default_rng(0).normal([0, 0.3, 0.8], 1, (30, 3))
    theirs = stats.tukey_hsd(*scores.T).pvalue
    assert [p for *_, p in studies.tukey(scores)] == pytest.approx(theirs[np.triu_indices(3, 1)])
    interval = stats.ttest_1samp(scores[:, 0], 0).confidence_interval()
    assert studies.mean_with_interval(scores[:, 0])[1:] == pytest.approx(tuple(interval))
