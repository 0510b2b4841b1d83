"""The beats and bars of a MIDI song, from its time signatures or from annotations."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....storage.symbolic.midi import MidiFile
from ....tracker import timing
from .records import Beats

#: A bar of more beats than this is a sequencer's makeshift.
LONGEST_BAR = 12
#: Outside these tempi, in BPM, a signature's own note is not what one would tap.
SLOWEST_MINIMS, FASTEST_QUAVERS = 60, 220
#: How far notes may lie from the beats that they are meant for.
REACH_S = 0.07


class Signature(NamedTuple):
    notes: int
    note: int

    @property
    def crotchets(self) -> float:
        return 4 * self.notes / self.note

    @property
    def is_compound(self) -> bool:
        return self.note >= 8 and self.notes % 3 == 0


class Bar(NamedTuple):
    """In crotchets. A new signature may have cut it short."""

    start: float
    length: float
    signature: Signature


def _bars(file: MidiFile, end: float) -> list[Bar]:
    changes = {0.0: Signature(4, 4)}
    for tick, _, message in file.events:
        if message.type == "time_signature" and message.numerator and message.denominator <= 32:
            # Some sequencers write them a few ticks late.
            start = round(4 * tick / file.division) / 4
            changes[start] = Signature(message.numerator, message.denominator)
    stops = [*list(changes)[1:], np.inf]
    return [
        Bar(start, min(signature.crotchets, stop - start), signature)
        for (first, signature), stop in zip(changes.items(), stops, strict=True)
        for start in np.arange(first, min(stop, end + 1), signature.crotchets).tolist()
    ]


def _beat_lengths(signature: Signature, usual: Signature, crotchet_bpm: float) -> list[float]:
    """In crotchets. An odd bar keeps the pulse of the song's usual ones where it can."""
    count, note = signature
    length = 4 / note
    has_slow_quavers = usual.note >= 8 and crotchet_bpm / length <= FASTEST_QUAVERS
    if has_slow_quavers and (usual.notes == 3 or (usual.notes % 2 and not usual.is_compound)):
        return [length] * count
    if signature.is_compound:
        return [3 * length] * (count // 3)
    if note == 2 and usual.note == 2 and crotchet_bpm / 2 >= SLOWEST_MINIMS:
        return [2.0] * count
    whole, rest = divmod(signature.crotchets, 1)
    return [1.0] * (int(whole) - 1) + [min(whole, 1) + rest]


def notated(file: MidiFile, first_tick: int, last_tick: int) -> Beats:
    """The beats of the bars from the first note to the last."""
    first, last = first_tick / file.division, last_tick / file.division
    bars = [bar for bar in _bars(file, last) if bar.start + bar.length > first + 0.1]
    usual = Counter(bar.signature for bar in bars).most_common(1)[0][0]
    bar_ticks = np.array([(bar.start, bar.start + bar.length) for bar in bars]) * file.division
    bars_s = np.diff(file.seconds(bar_ticks))[:, 0]
    crotchet_bpm = float(np.median([60 * bar.length for bar in bars] / bars_s))
    rows = []
    for bar, following in zip(bars, [*bars[1:], bars[-1]], strict=True):
        is_pick_up = bar is bars[0] and bar.length < following.length
        signature = following.signature if is_pick_up else bar.signature
        lengths = _beat_lengths(signature, usual, crotchet_bpm)
        start = following.start - signature.crotchets if is_pick_up else bar.start
        starts = start + np.cumsum([0, *lengths[:-1]])
        for place, (at, length) in enumerate(zip(starts, lengths, strict=True), 1):
            if bar.start <= at < bar.start + bar.length:
                is_dotted = signature.is_compound and length == 12 / signature.note
                # Bars of 8/4 are pairs of bars.
                place = (place - 1) % 4 + 1 if signature == (8, 4) else place
                rows.append((at, place, length, is_dotted))
    starts, places, crotchets, is_compound = map(np.array, zip(*rows, strict=True))
    crotchets[:-1] = np.diff(starts)
    times_s = file.seconds(starts * file.division)
    return Beats(times_s, *_counted(places == 1), crotchets, is_compound)


def annotated(times_s: np.ndarray, written_places: np.ndarray) -> Beats:
    """Only the downbeats are taken from the places, since minims may be numbered 1, 3, 1, 3
    and quavers 1, 1, 2, 2."""
    count, is_downbeat = len(times_s), written_places == 1
    is_repeat = np.append(False, np.diff(written_places) == 0)
    if np.mean(is_repeat & ~is_downbeat) > 0.1:
        is_downbeat &= ~is_repeat
    return Beats(times_s, *_counted(is_downbeat), np.ones(count), np.zeros(count, bool))


def _counted(is_downbeat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The places and the bars' lengths. A bar of one beat lengthens the bar before it."""
    places, bar_lengths = np.zeros((2, len(is_downbeat)), np.int64)
    starts = np.flatnonzero(is_downbeat)
    if len(starts) < 2:
        return places, bar_lengths
    is_single = np.append(np.diff(starts) == 1, False)
    starts = starts[~is_single]
    lengths = np.diff(starts, append=len(is_downbeat))
    for start, length in zip(starts, lengths, strict=True):
        places[start : start + length] = np.arange(1, length + 1)
        bar_lengths[start : start + length] = length
    if len(starts) > 1:
        bar_lengths[starts[-1] :] = max(lengths[-2:])
    if starts[0] <= lengths[0]:
        places[: starts[0]] = np.arange(lengths[0] - starts[0], lengths[0]) + 1
        bar_lengths[: starts[0]] = lengths[0]
    is_known = (bar_lengths > 1) & (bar_lengths <= LONGEST_BAR) & (is_single.mean() < 0.5)
    return places * is_known, bar_lengths * is_known


def on_the_notes(beats: Beats, onsets_s: np.ndarray, *, span_s: float = np.inf) -> Beats:
    """Moved by the median gap to the notes that lie near beats, within `span_s` each way."""
    gaps_s = onsets_s - timing.nearest(beats.times_s, onsets_s)
    centre_s = 0.0
    for _ in range(2):
        is_near = np.abs(gaps_s - centre_s) < REACH_S
        if not is_near.any():
            return beats
        centre_s = np.median(gaps_s[is_near])
    shifts_s = np.full(len(beats), centre_s)
    if np.isfinite(span_s):
        for index, time_s in enumerate(beats.times_s):
            nearby_s = gaps_s[is_near & (np.abs(onsets_s - time_s) < span_s)]
            shifts_s[index] = np.median(nearby_s) if len(nearby_s) >= 10 else centre_s
    return replace(beats, times_s=beats.times_s + shifts_s)
