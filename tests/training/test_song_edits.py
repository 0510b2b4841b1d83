"""What is done to scores before they are rendered, and the music that is made up."""

import random

import numpy as np
import pytest

from beatquorum.training.rendering.composing import charts, combos
from beatquorum.training.rendering.kinds import events
from beatquorum.training.rendering.passages import Passage
from beatquorum.training.rendering.scores import editing, ensembles, measures
from beatquorum.training.rendering.scores.records import (
    DRUMS,
    END,
    HAT,
    PITCH,
    START,
    in_bars,
    notes_of,
    part,
)

BASS = 33
TRIADS = [(48, 64, 67), (41, 65, 69), (43, 62, 71), (45, 60, 64)]


def counting(bars):
    """The pitch of each note is 60 and the number of its beat."""
    return in_bars([part(0, [(at, 0.9, 60 + at, 90) for at in range(4 * bars)])], [4] * bars)


def song(bars=48):
    """A chord and a bass note in each bar, and a hi-hat on each quaver."""
    chords = [(4 * bar, 3.95, pitch, 90) for bar in range(bars) for pitch in TRIADS[bar % 4]]
    bass = [(4 * bar, 0.4, 36, 90) for bar in range(bars)]
    hats = [(at / 2, 0.1, HAT, 90) for at in range(8 * bars)]
    return in_bars([part(0, chords), part(BASS, bass), part(DRUMS, hats)], [4] * bars)


def test_beats_are_dropped_and_repeated_with_their_notes():
    score = editing.rebarred(counting(3), [[0, 1, 3], [4, 5, 6, 7, 6, 7], [8, 9]])
    notes = notes_of(score.instruments)
    assert (notes[:, PITCH] - 60).tolist() == [0, 1, 3, 4, 5, 6, 7, 6, 7, 8, 9]
    assert notes[:, START].tolist() == list(range(11))
    assert score.beats.places.tolist() == [1, 2, 3, 1, 2, 3, 4, 5, 6, 1, 2]


def test_a_held_chord_lasts_as_long_as_its_new_bar():
    score = editing.rebarred(song(3), [[0, 1], [4, 5, 6, 7, 6, 7], [8, 9, 10, 11]])
    assert score.instruments[0].notes[::3, END] == pytest.approx([2, 7.95, 11.95])


@pytest.mark.parametrize("event", events.MADE)
def test_after_any_event_the_bass_still_marks_the_downbeats(event):
    for seed in range(5):
        score, start_s = events.MADE[event][1](random.Random(seed), Passage(song(), 4, 0.5))
        bass = next(one for one in score.instruments if one.program == BASS)
        downbeats_s = score.beats.times_s[score.beats.places == 1]
        gaps_s = np.abs(downbeats_s[:, None] - bass.notes[:, START]).min(1)
        # In stop time, the band may sit out two of four bars.
        assert np.sum(gaps_s > 1e-6) <= (2 if event == "stop time" else 0)
        assert start_s > 0


def test_in_a_fermata_the_chord_rings_and_the_drums_stop():
    lengths_s = np.full(8, 0.5)
    lengths_s[3] = 2
    score = editing.in_seconds(editing.with_pause(song(2), 3, 4, ring=1), lengths_s)
    chords, _, hats = score.instruments
    assert score.beats.times_s[2:6] == pytest.approx([1, 1.5, 3.5, 4])
    assert chords.notes[0, END] == pytest.approx(3.5)
    assert hats.notes[5:9, START] == pytest.approx([1.25, 1.5, 3.5, 3.75])


@pytest.mark.parametrize(("is_even", "thirds"), [(False, [0, 2, 3, 5]), (True, [0, 1, 2, 3])])
def test_quavers_become_a_shuffle_or_even_triplets(is_even, thirds):
    score = editing.in_triplets(song(2), is_even=is_even)
    assert 3 * score.instruments[2].notes[:4, START] == pytest.approx(thirds)
    assert score.beats.is_compound.all()


def test_fast_beats_are_grouped_from_the_downbeat():
    beats = editing.grouped(in_bars([], [6, 6]).beats[1:], 3)
    assert (beats.times_s.tolist(), beats.places.tolist()) == ([3, 6, 9], [2, 1, 2])
    assert not editing.grouped(in_bars([], [3, 3]).beats, 3).places.any()


def test_a_quartet_shares_out_a_chord_from_the_top():
    piano = in_bars([part(0, [(0, 4, pitch, 80) for pitch in (43, 59, 67, 74)])], [4])
    quartet = ensembles.shared_out(random.Random(0), piano, ensembles.ENSEMBLES["quartet"])
    played = [(one.program, *one.notes[:, PITCH]) for one in quartet.instruments]
    assert played == [(40, 74), (40, 67), (41, 59), (42, 43)]


def test_changes_are_spelled_in_their_key():
    chords = charts.spelled("IIm7,V7 bVIIM7", key=5, metre=4)
    assert chords == [(7, "m7")] * 2 + [(0, "7")] * 2 + [(3, "M7")] * 4


def test_every_phrase_has_four_bars_of_known_chords_and_every_blues_eight_or_twelve():
    phrases = [phrase for family in charts.CHANGES.values() for half in family for phrase in half]
    assert {len(phrase.split()) for phrase in phrases} == {4}
    assert {len(chorus.split()) for chorus in charts.BLUES} == {8, 12}
    chords = charts.spelled(" ".join([*phrases, *charts.BLUES]), 0, 4)
    assert {chord.quality for chord in chords} <= set(charts.QUALITIES)


def test_a_songs_chords_are_read_from_its_notes():
    score = song(4)
    chart = charts.transcribed(in_bars(score.instruments[:1], [4] * 4))
    assert chart.chords[::4] == [(0, ""), (5, ""), (7, ""), (9, "m")]


def test_a_walking_bass_strikes_every_beat_and_starts_each_chord_on_its_root():
    chart = charts.Chart(4, charts.spelled("IIm7 V7 IM7 VI7", 0, 4))
    bass = combos.walking_bass(random.Random(0), chart)
    assert measures.struck(in_bars([bass], [4] * 4)) == 1
    on_downbeats = bass.notes[np.isin(bass.notes[:, START], (4, 8, 12))]
    assert (on_downbeats[:, PITCH] % 12).tolist() == [7, 0, 9]
