"""What a score's notes say about its beats and bars, as numbers for training to choose by."""

from collections import Counter
from itertools import pairwise
from statistics import median
from typing import Any

import numpy as np

from ....tracker import timing
from .records import DRUMS, END, KICKS, PITCH, SNARES, START, VELOCITY, Beats, Score, notes_of

#: A note is on a point of the beat if it is within this part of a beat from it.
TOLERANCE = 1 / 12
#: A beat is held if it is this much longer than those around it, and slowed if this much longer
#: than those before it.
HOLD_RATIO, SLOWING_RATIO = 1.5, 1.12


def harmony(score: Score) -> tuple[np.ndarray, np.ndarray]:
    """From each beat to the next: [beat, pitch class from C] how much each sounds, summing to 1
    or 0; and the lowest note that sounds for a fifth of that time, or -1."""
    times_s = score.beats.times_s
    edges_s = np.append(times_s, 2 * times_s[-1] - times_s[-2])
    notes = notes_of([one for one in score.instruments if one.is_pitched])
    profiles, basses = np.zeros((len(times_s), 12)), np.full(len(times_s), -1)
    pitches = notes[:, PITCH].astype(np.int64)
    for beat, (start_s, end_s) in enumerate(pairwise(edges_s)):
        overlaps_s = np.minimum(notes[:, END], end_s) - np.maximum(notes[:, START], start_s)
        shares = overlaps_s.clip(0) / (end_s - start_s)
        profiles[beat] = np.bincount(pitches % 12, shares * notes[:, VELOCITY], 12)
        lasting = np.flatnonzero(np.bincount(pitches, shares, 1) >= 0.2)
        basses[beat] = lasting[0] if len(lasting) else -1
    return profiles / profiles.sum(1, keepdims=True).clip(1e-9), basses


def changes_of_metre(beats: Beats) -> np.ndarray:
    """For each beat, whether a bar of another length or kind starts there."""
    lengths = beats.bar_lengths
    differs = (np.diff(lengths) != 0) | (beats.is_compound[1:] != beats.is_compound[:-1])
    return np.append(False, differs & (lengths[1:] > 0) & (lengths[:-1] > 0))


def holds_and_slowings(beats: Beats) -> tuple[np.ndarray, np.ndarray]:
    """For each beat, whether it is held, and whether it ends a gradual slowing."""
    crotchets_s = np.diff(beats.times_s) / beats.crotchets[:-1]
    is_held, is_slowed = np.zeros((2, len(beats)), bool)
    for beat in range(4, len(crotchets_s)):
        before_s, after_s = crotchets_s[beat - 4 : beat], crotchets_s[beat + 1 : beat + 5]
        around_s = max(median(before_s), median(after_s) if len(after_s) else 0)
        is_held[beat] = crotchets_s[beat] > HOLD_RATIO * around_s
        steps = np.diff(np.log(crotchets_s[max(0, beat - 8) : beat + 1]))
        is_gradual = np.sum(steps > 0.015) >= 3 and steps.min() > -0.03
        is_slowed[beat] = is_gradual and steps.sum() > np.log(SLOWING_RATIO)
    return is_held, is_slowed


def _positions(notes: np.ndarray, beats: Beats) -> np.ndarray:
    """Where the notes start, counted in beats. Those outside the beats are left out."""
    counts = np.arange(len(beats))
    positions = np.interp(notes[:, START], beats.times_s, counts, left=np.nan, right=np.nan)
    return np.asarray(positions[~np.isnan(positions)])


def _is_at(positions: np.ndarray, phase: float) -> np.ndarray:
    return np.asarray(np.abs((positions - phase + 0.5) % 1 - 0.5) < TOLERANCE)


def _share(is_so: np.ndarray) -> float:
    return float(is_so.mean()) if len(is_so) else 0.0


def struck(score: Score) -> float:
    """The share of the beats on which a note starts."""
    times_s, onsets_s = score.beats.times_s, notes_of(score.instruments)[:, START]
    if len(onsets_s) < 2:
        return 0.0
    return _share(np.abs(timing.nearest(onsets_s, times_s) - times_s) < 0.05)


def of_beats(score: Score) -> dict[str, Any]:
    """Notes at random times would have an `on_beat` of 1/6."""
    positions = _positions(notes_of(score.instruments), score.beats)
    twelfths = np.rint(positions * 12).astype(np.int64) % 12
    return {
        "struck": struck(score),
        "on_beat": _share(_is_at(positions, 0)),
        "on_rival_phase": max(_share(_is_at(positions, at / 12)) for at in range(2, 11)),
        "notes_by_twelfth": (np.bincount(twelfths, minlength=12) / max(1, len(twelfths))).tolist(),
        "onsets_per_beat": len(np.unique(np.rint(positions * 12))) / len(score.beats),
    }


def of_bars(score: Score) -> dict[str, Any]:
    """`bar_lead` is how much more the chord changes at downbeats than at any other place of the
    usual bar, from -1 to 1. It is negative where the bar lines seem shifted."""
    beats, metre = score.beats, usual_metre(score.beats)
    profiles, _ = harmony(score)
    # Two beats each way, so that an arpeggio counts as one chord.
    pairs = profiles[:-1] + profiles[1:]
    pairs /= np.linalg.norm(pairs, axis=1, keepdims=True).clip(1e-9)
    changes = 1 - np.sum(pairs[:-2] * pairs[2:], axis=1)
    counts = pairs[:-2].any(1) & pairs[2:].any(1) & (beats.bar_lengths[2:-1] == metre)
    places = beats.places[2:-1]
    by_place = [changes[counts & (places == place)] for place in range(1, metre + 1)]
    if not metre or min(map(len, by_place)) < 2:
        return {"chord_change_by_place": None, "bar_lead": None}
    means = [float(one.mean()) for one in by_place]
    lead = (means[0] - max(means[1:])) / (means[0] + max(means[1:]) + 0.02)
    return {"chord_change_by_place": means, "bar_lead": lead}


def of_level(score: Score) -> dict[str, Any]:
    """Where the snare falls. A backbeat is on 2 and 4: one on 3 alone suggests that the felt tempo
    is half the written one, and one between all beats that it is twice."""
    beats = score.beats
    drums = notes_of([one for one in score.instruments if one.program == DRUMS])
    snares = drums[np.isin(drums[:, PITCH], SNARES)]
    if len(snares):
        snares = snares[snares[:, VELOCITY] >= 0.7 * np.percentile(snares[:, VELOCITY], 80)]
    strokes = np.unique(np.rint(_positions(snares, beats) * 12)) / 12
    kicks = np.unique(np.rint(_positions(drums[np.isin(drums[:, PITCH], KICKS)], beats) * 12))
    places = np.where(_is_at(strokes, 0), beats.places[np.rint(strokes).astype(np.int64)], 0)
    shares = {
        1.0: _share((places == 2) | (places == 4)),
        0.5: _share(places == 3),
        2.0: _share(_is_at(strokes, 0.5)),
    }
    factor, per_beat = max(shares, key=shares.__getitem__), len(strokes) / len(beats)
    is_clear = shares[factor] > 0.6 and per_beat > factor / 4 and usual_metre(beats) in (2, 4)
    return {
        "kicks_per_beat": len(kicks) / len(beats),
        "snares_per_beat": per_beat,
        "snare_on_2_and_4": shares[1.0],
        "snare_on_3": shares[0.5],
        "snare_between_beats": shares[2.0],
        "felt_tempo_factor": factor if is_clear else None,
    }


def usual_metre(beats: Beats) -> int:
    return int(Counter(beats.bar_lengths.tolist()).most_common(1)[0][0])


def of_time(beats: Beats) -> dict[str, Any]:
    gaps_s = np.diff(beats.times_s)
    is_held, is_slowed = holds_and_slowings(beats)
    return {
        "bpm": float(60 / np.median(gaps_s)),
        "metre": usual_metre(beats),
        "has_bars": bool(beats.places.all()),
        "has_change_of_metre": bool(changes_of_metre(beats).any()),
        "has_slowing": bool(is_slowed.any()),
        "has_hold": bool(is_held.any()),
        "has_compound_time": bool(beats.is_compound.any()),
        "has_uneven_beats": bool(np.ptp(beats.crotchets) > 0),
        "largest_tempo_step": float(np.exp(np.abs(np.diff(np.log(gaps_s))).max())),
    }


def evidence(score: Score) -> dict[str, Any]:
    return of_beats(score) | of_bars(score) | of_level(score)
