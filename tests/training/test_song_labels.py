"""The labels of the MIDI songs that are rendered for training."""

import io
import random

import mido
import numpy as np
import pytest

from beatquorum.training.rendering import excerpts
from beatquorum.training.rendering.kinds import midi_songs
from beatquorum.training.rendering.scores import band, measures, reading

TICKS = 480
KICK, SNARE = 36, 38


def midi_file(notes, signatures=(), tempi=()):
    """Notes are (start, length, pitch, channel), signatures (start, count, note) and tempi
    (start, BPM), all in crotchets. The tempo starts at 120."""
    events = [
        (at, mido.MetaMessage("time_signature", numerator=count, denominator=note))
        for at, count, note in signatures
    ]
    events += [(at, mido.MetaMessage("set_tempo", tempo=mido.bpm2tempo(bpm))) for at, bpm in tempi]
    for start, length, pitch, channel in notes:
        on = mido.Message("note_on", note=pitch, channel=channel, velocity=90)
        events += [(start, on), (start + length, on.copy(velocity=0))]
    events.sort(key=lambda event: event[0])
    ticks = np.diff([round(at * TICKS) for at, _ in events], prepend=0).tolist()
    track = mido.MidiTrack(m.copy(time=tick) for (_, m), tick in zip(events, ticks, strict=True))
    saved = io.BytesIO()
    mido.MidiFile(ticks_per_beat=TICKS, tracks=[track]).save(file=saved)
    return saved.getvalue()


def quavers(start, stop):
    return [(at, 0.4, 60, 0) for at in np.arange(start, stop, 0.5)]


def score_of(*arguments, **keywords):
    return reading.read(midi_file(*arguments, **keywords))


@pytest.mark.parametrize(
    ("count", "note", "metre", "period_s"),
    [(3, 4, 3, 0.5), (6, 8, 2, 0.75), (9, 8, 3, 0.75), (12, 8, 4, 0.75), (2, 2, 2, 1.0)],
)
def test_the_beat_is_the_one_that_the_signature_implies(count, note, metre, period_s):
    beats = score_of(quavers(0, 36), [(0, count, note)]).beats
    assert beats.times_s == pytest.approx(np.arange(0, 18, period_s))
    assert beats.places.tolist() == [at % metre + 1 for at in range(len(beats))]
    assert measures.of_time(beats)["has_compound_time"] == (note == 8)


@pytest.mark.parametrize(
    ("first", "signatures", "times_s", "places"),
    [
        (0, [(0, 1, 4), (1, 4, 4)], [0, 0.5, 1], [4, 1, 2]),
        (0, [(0, 2, 4), (2, 3, 4)], [0, 0.5, 1], [2, 3, 1]),
        (3, [(0, 4, 4)], [1.5, 2, 2.5], [4, 1, 2]),
        (4, [(0, 4, 4), (4, 1, 4), (5, 3, 4)], [2, 2.5, 3], [3, 1, 2]),
        (0, [(0, 1, 8), (0.5, 6, 8)], [0.25, 1, 1.75], [1, 2, 1]),
        (0, [(0, 4, 8), (2, 6, 8)], [0.25, 1, 1.75], [2, 1, 2]),
    ],
)
def test_a_pick_up_is_counted_back_from_the_first_full_bar(first, signatures, times_s, places):
    beats = score_of(quavers(first, 30), signatures).beats
    assert beats.times_s[:3] == pytest.approx(times_s)
    assert beats.places[:3].tolist() == places
    assert not measures.of_time(beats)["has_change_of_metre"]


def test_a_short_bar_is_a_change_of_metre():
    beats = score_of(quavers(0, 18), [(0, 4, 4), (8, 2, 4), (10, 4, 4)]).beats
    assert beats.places.tolist() == [1, 2, 3, 4, 1, 2, 3, 4, 1, 2, 1, 2, 3, 4, 1, 2, 3, 4]
    assert np.flatnonzero(measures.changes_of_metre(beats)).tolist() == [8, 10]


@pytest.mark.parametrize(
    ("tempi", "has_hold", "has_slowing"),
    [
        ([(11, 50), (12, 120)], True, False),
        ([(12, 114), (13, 108), (14, 100), (15, 92)], False, True),
        ([(12, 70)], False, False),
    ],
)
def test_holds_and_slowings_are_told_from_a_new_tempo(tempi, has_hold, has_slowing):
    facts = measures.of_time(score_of(quavers(0, 24), tempi=tempi).beats)
    assert (facts["has_hold"], facts["has_slowing"]) == (has_hold, has_slowing)


def test_late_annotations_in_minims_move_onto_the_notes_and_count_in_two():
    annotations = np.column_stack([np.arange(15) + 0.02, np.resize([3, 1], 15)])
    beats = reading.read(midi_file(quavers(0, 30)), annotations).beats
    assert beats.times_s == pytest.approx(np.arange(15))
    assert beats.places.tolist() == [2, 1] * 7 + [2]


def test_annotations_that_give_two_quavers_one_number_count_from_the_first():
    annotations = np.column_stack([np.arange(24) / 4, np.resize([1, 1, 2, 2, 3, 3], 24)])
    beats = reading.read(midi_file(quavers(0, 12)), annotations).beats
    assert beats.places.tolist() == [1, 2, 3, 4, 5, 6] * 4


def chords(first):
    triads = [(48, 64, 67), (41, 65, 69), (43, 62, 71), (45, 60, 64)] * 3
    bars = enumerate(triads)
    return [(first + 4 * bar, 4, pitch, 0) for bar, triad in bars for pitch in triad]


def test_chords_give_each_beat_its_pitch_classes_and_bass_and_drums_give_none():
    drums = [(at, 0.5, KICK + 1, 9) for at in range(48)]
    pitch_classes, bass = measures.harmony(score_of(chords(0) + drums))
    assert np.flatnonzero(pitch_classes[3] > 0.01).tolist() == [0, 4, 7]
    assert bass[:12].tolist() == [48] * 4 + [41] * 4 + [43] * 4


def test_chords_bear_out_true_bar_lines_and_not_shifted_ones():
    assert measures.of_bars(score_of(chords(0)))["bar_lead"] > 0.3
    assert measures.of_bars(score_of(chords(1)))["bar_lead"] < -0.3


@pytest.mark.parametrize(("first", "step", "factor"), [(1, 2, 1), (2, 4, 0.5), (0.5, 1, 2)])
def test_the_snare_shows_the_felt_tempo(first, step, factor):
    snares = [(at, 0.1, SNARE, 9) for at in np.arange(first, 32, step)]
    assert measures.of_level(score_of(quavers(0, 32) + snares))["felt_tempo_factor"] == factor


def test_notes_that_ignore_the_grid_are_junk():
    free = [(at, 0.2, 60, 0) for at in np.arange(0, 60, 0.7071)]
    assert excerpts.fault(score_of(free)) == "the notes are off the beats"
    assert excerpts.fault(score_of(quavers(0, 60))) is None


def test_the_labels_follow_a_drifting_band():
    score = score_of([(at, 0.5, 60, 0) for at in range(60)])
    played = band.in_time(random.Random(0), score, 2.0, is_live=True)
    assert np.ptp(np.diff(played.beats.times_s)) > 0.002
    assert played.beats.times_s == pytest.approx(played.instruments[0].notes[:, 0])
    assert played.beats.times_s[4] == pytest.approx(0)


def test_every_song_comes_once_before_any_comes_twice():
    order = [midi_songs.song_index(number, 50) for number in range(100)]
    assert sorted(order[:50]) == sorted(order[50:]) == list(range(50))
    assert order[:50] != order[50:]
