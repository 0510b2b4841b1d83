"""Real songs with what musicians do to time: other bars, slowings, holds and triplets."""

import random
import re
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from .. import excerpts, passages
from ..excerpts import END_S, RUN_UP_S, SECONDS, Excerpt, Unusable
from ..materials import Materials, Song
from ..passages import Passage
from ..scores import editing, measures
from ..scores.records import Score, between

#: The ways to make a bar of each length from the beats of a bar of four, and from one of three.
FROM_FOUR = {
    2: ("01", "01", "03", "23"), 3: ("012", "013", "013"), 5: ("01233", "01223", "01123"),
    6: ("012323", "010123", "012123"), 7: ("0123123", "0120123", "0123223"),
}  # fmt: skip
FROM_THREE = {2: ("01", "02"), 4: ("0122", "0112"), 5: ("01212",)}
_SIGNATURE = re.compile(rb"\xff\x58\x04(..)", re.DOTALL)


#: A score in seconds, and the time at which the excerpt is to start.
Staged = tuple[Score, float]


def _around(rng: random.Random, score: Score, lengths_s: np.ndarray, beat: int) -> Staged:
    timed = editing.in_seconds(score, lengths_s)
    return timed, timed.beats.times_s[beat] - rng.uniform(7, SECONDS - 10)


def _rebarred(rng: random.Random, passage: Passage, chosen: range, length: int) -> Staged:
    """Those bars get that length, all in the same way."""
    way = rng.choice((FROM_FOUR if passage.metre == 4 else FROM_THREE)[length])
    bars = [
        [bar[int(beat)] for beat in way] if at in chosen else bar
        for at, bar in enumerate(passage.bars)
    ]
    score = editing.rebarred(passage.score, bars)
    # The start of a passage, or else its end.
    edge = rng.choice((chosen[0], chosen[-1] + 1)) if len(chosen) < len(bars) else len(bars) // 2
    beat = sum(len(bar) for bar in bars[:edge])
    return _around(rng, score, np.full(len(score.beats), passage.beat_s), beat)


def _odd_bar(rng: random.Random, passage: Passage) -> Staged:
    """One bar, which may come again a phrase later."""
    length = rng.choice((2, 2, 2, 3, 3, 5, 6, 6) if passage.metre == 4 else (2, 4, 4))
    bar, phrase = len(passage.bars) // 2 - 2, rng.choice((4, 8, 8))
    return _rebarred(rng, passage, range(bar, bar + rng.choice((1, 1, phrase + 1)), phrase), length)


def _other_passage(rng: random.Random, passage: Passage) -> Staged:
    length = rng.choice((3, 3, 3, 3, 3, 5, 7)) if passage.metre == 4 else 4
    bar, count = len(passage.bars) // 2, min(rng.choice((4, 8, 8, 16)), len(passage.bars) // 2)
    return _rebarred(rng, passage, range(bar - count // 2, bar + count // 2), length)


def _other_metre(rng: random.Random, passage: Passage) -> Staged:
    length = rng.choice((3, 5, 5, 6, 7, 7)) if passage.metre == 4 else 5
    return _rebarred(rng, passage, range(len(passage.bars)), length)


def _slowing(rng: random.Random, count: int, slowest: float) -> np.ndarray:
    """By how much each of so many beats is lengthened, as the tempo falls to that share."""
    along = np.arange(1, count + 1) / count
    return np.asarray(1 / (1 - (1 - slowest) * along ** rng.uniform(1, 2)))


def _ritardando(rng: random.Random, passage: Passage) -> Staged:
    """It ends the song, on a held chord."""
    last, lengths_s = passage.middle, passage.lengths_s()
    count = passage.metre * rng.choice((1, 2, 2, 3, 4))
    lengths_s[last - count : last] *= _slowing(rng, count, rng.uniform(0.48, 0.8))
    score = editing.with_pause(
        passage.score, last, np.inf, ring=rng.uniform(1.5, 4) / passage.beat_s
    )
    score = editing.with_crash(score, last)
    timed = editing.in_seconds(Score(score.instruments, score.beats[: last + 1]), lengths_s)
    return timed, timed.beats.times_s[last] + rng.uniform(2, 6) - SECONDS


def _dip(rng: random.Random, passage: Passage) -> Staged:
    """A slowing, after which the tempo is back at once or by degrees."""
    beat, lengths_s = passage.middle, passage.lengths_s()
    slowing = _slowing(rng, passage.metre * rng.randint(1, 3), rng.uniform(0.55, 0.85))
    lengths_s[beat - len(slowing) : beat] *= slowing
    if rng.random() < 0.5:
        lengths_s[beat : beat + len(slowing)] *= slowing[::-1]
    return _around(rng, passage.score, lengths_s, beat)


def _accelerando(rng: random.Random, passage: Passage) -> Staged:
    """Or, less often, a step to a new tempo."""
    beat, beats = passage.middle, np.arange(len(passage.score.beats))
    change = np.log(rng.uniform(1.12, 1.5))
    if rng.random() < 0.3:
        progress = (beats >= beat) * rng.choice((-1, 1)) * 0.6
    else:
        progress = ((beats - beat) / rng.uniform(8, 40)).clip(-0.5, 0.5)
    return _around(rng, passage.score, passage.beat_s * np.exp(-change * progress), beat)


def _fermata(rng: random.Random, passage: Passage) -> Staged:
    """One beat is held, often after a slowing, and the next is in tempo."""
    held, lengths_s = passage.middle - rng.choice((1, 1, 1, 0)), passage.lengths_s()
    if rng.random() < 0.6:
        lengths_s[held - 4 : held] *= _slowing(rng, 4, rng.uniform(0.65, 0.9))
    lengths_s[held] += rng.uniform(0.7, 3)
    score = editing.with_pause(passage.score, held, held + 1, ring=rng.uniform(0.7, 1))
    if rng.random() < 0.5:
        score = editing.with_crash(score, held)
    return _around(rng, score, lengths_s, held)


def _stop_time(rng: random.Random, passage: Passage) -> Staged:
    first, bars = passage.middle, rng.choice((1, 1, 2, 2, 4))
    until = first + bars * passage.metre
    stops = range(first, until, passage.metre * rng.choice((1, 1, 2)))
    score = editing.with_stops(passage.score, stops, until, keeps_melody=rng.random() < 0.65)
    return _around(rng, score, passage.lengths_s(), first)


def _compound(
    bpm: tuple[int, int], rng: random.Random, passage: Passage, *, is_even: bool
) -> Staged:
    twelfths = measures.of_beats(passage.score)["notes_by_twelfth"]
    if twelfths[6] < 0.15 or twelfths[4] + twelfths[8] > 0.1 or twelfths[9] > 0.12:
        raise Unusable("it is not in straight quavers")
    score = editing.in_triplets(passage.score, is_even=is_even)
    beat_s = 60 / rng.uniform(*bpm)
    if beat_s > 0.75 and rng.random() < 0.7:
        program = rng.choice((0, 0, 4, 25, 26, 27))
        chords = editing.triplet_chords(score, program, is_broken=rng.random() < 0.5)
        score = Score(score.instruments + [chords] * bool(len(chords.notes)), score.beats)
    return _around(rng, score, np.full(len(score.beats), beat_s), passage.middle)


#: The events that are made in the notes, and their shares.
MADE: dict[str, tuple[int, Callable[[random.Random, Passage], Staged]]] = {
    "odd bar": (15, _odd_bar),
    "other passage": (8, _other_passage),
    "other metre": (11, _other_metre),
    "ritardando": (10, _ritardando),
    "dip": (5, _dip),
    "accelerando": (5, _accelerando),
    "fermata": (9, _fermata),
    "stop time": (6, _stop_time),
    "shuffle": (3, partial(_compound, (85, 150), is_even=False)),
    "slow 12/8": (6, partial(_compound, (48, 78), is_even=True)),
    "jig": (4, partial(_compound, (95, 132), is_even=True)),
}
#: Those that the files have, and their shares.
WRITTEN = {"written change": 10, "written compound": 8}


@cache
def _songs_with(event: str, materials: Materials) -> list[Song]:
    """By a glance at their time signatures, which is far quicker than reading them."""

    def may_have(song: Song) -> bool:
        signatures = set(_SIGNATURE.findall(song.midi))
        if event == "written change":
            return len(signatures) > 1
        return any(count in (6, 9, 12) and power == 3 for count, power in signatures)

    return [song for song in materials.popular_songs if may_have(song)]


def _written(rng: random.Random, score: Score, event: str) -> Staged:
    beats = score.beats
    is_event = measures.changes_of_metre(beats) if event == "written change" else beats.is_compound
    times_s = beats.times_s[is_event & (beats.times_s > beats.times_s[0] + 8)]
    times_s = times_s[times_s < beats.times_s[-1] - 8]
    if not len(times_s):
        raise Unusable(f"it has no {event}")
    start_s = max(0, rng.choice(times_s.tolist()) - rng.uniform(8, SECONDS - 8))
    stretch = between(score, start_s, start_s + SECONDS)
    excerpts.check(stretch)
    if (measures.of_bars(stretch)["bar_lead"] or 0) < passages.LEAST_BAR_LEAD:
        raise Unusable("its bars are in doubt")
    return score, start_s


def _of_event(rng: random.Random, materials: Materials, event: str) -> Excerpt:
    if event in WRITTEN:
        song = rng.choice(_songs_with(event, materials))
        score, start_s = _written(rng, song.score(), event)
    else:
        song = rng.choice(materials.popular_songs)
        score, start_s = MADE[event][1](rng, passages.any_of(rng, song.score()))
    is_live = rng.random() < 0.8
    written = excerpts.timed(rng, score, start_s, is_live=is_live)
    excerpts.check(between(written, RUN_UP_S, END_S))
    made = excerpts.covered(rng, materials.player, written, is_live=is_live)
    return made.with_facts(song.names | {"event": event})


def excerpt(rng: random.Random, materials: Materials) -> Excerpt:
    shares = WRITTEN | {event: share for event, (share, _) in MADE.items()}
    event = rng.choices(list(shares), list(shares.values()))[0]
    return excerpts.first_usable(lambda: _of_event(rng, materials, event))
