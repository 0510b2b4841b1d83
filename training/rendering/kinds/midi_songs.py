"""The whole MIDI songs of Lakh and RWC, as a band might cover them.

Each round of numbers has one excerpt of every song, in a shuffled order.
"""

import random
from functools import cache

from ....storage.errors import AudioError
from .. import excerpts
from ..excerpts import SECONDS, Excerpt, Unusable
from ..materials import HELD_OUT_OF_RWC, Materials, Song
from ..scores import measures
from ..scores.records import END, START, Score, between, notes_of
from ..sound.sampler import Sampler

#: The odds of a song's beginning, of its ending, and of a change of metre, slowing or hold.
BEGINNING_ODDS, ENDING_ODDS, EVENT_ODDS = 0.12, 0.12, 0.25
#: How many stretches are tried before a song is skipped for a round.
TRIES = 8


@cache
def _order(round_number: int, count: int) -> list[int]:
    return random.Random(f"round {round_number}").sample(range(count), count)


def song_index(number: int, count: int) -> int:
    """Which of `count` songs the excerpt of that number is from."""
    return _order(number // count, count)[number % count]


def _start_s(rng: random.Random, score: Score) -> float:
    beats, notes = score.beats, notes_of(score.instruments)
    first_s = float(notes[0, START] - rng.uniform(0.05, 1.5))
    end_s = min(notes[:, END].max(), notes[-1, START] + 5)
    last_s = max(first_s, float(end_s + rng.uniform(0.5, 3) - SECONDS))
    is_held, is_slowed = measures.holds_and_slowings(beats)
    events_s: list[float] = beats.times_s[
        measures.changes_of_metre(beats) | is_held | is_slowed
    ].tolist()
    draw = rng.random()
    if draw < BEGINNING_ODDS:
        return first_s
    if draw < BEGINNING_ODDS + ENDING_ODDS:
        return last_s
    if draw < BEGINNING_ODDS + ENDING_ODDS + EVENT_ODDS and events_s:
        return min(max(first_s, rng.choice(events_s) - rng.uniform(8, SECONDS - 8)), last_s)
    return rng.uniform(first_s, last_s)


def _usable_start_s(rng: random.Random, score: Score) -> float:
    if len(score.beats) < excerpts.FEWEST_BEATS:
        raise Unusable("too few beats")
    for _ in range(TRIES):
        start_s = _start_s(rng, score)
        reason = excerpts.fault(between(score, start_s, start_s + SECONDS))
        if reason is None:
            return start_s
    raise Unusable(reason)


def _cover(rng: random.Random, song: Song, player: Sampler) -> Excerpt:
    if song.title in HELD_OUT_OF_RWC:
        raise Unusable("it is held out")
    score = song.score()
    start_s, is_live = _usable_start_s(rng, score), rng.random() < 0.6
    written = excerpts.timed(rng, score, start_s, is_live=is_live)
    remaining = int((score.beats.times_s >= start_s - excerpts.RUN_UP_S).sum())
    facts = {
        "start_s": start_s,
        "has_beginning": bool(start_s <= notes_of(score.instruments)[0, START]),
        "has_ending": len(written.beats) >= remaining,
        "whole_song": measures.of_time(score.beats) | measures.evidence(score),
    }
    return excerpts.covered(rng, player, written, is_live=is_live).with_facts(facts)


def excerpt(number: int, materials: Materials) -> Excerpt:
    song = materials.all_songs[song_index(number, len(materials.all_songs))]
    try:
        made = _cover(random.Random(f"excerpt {number}"), song, materials.player)
    except (Unusable, AudioError) as reason:
        raise Unusable(f"{song.artist}/{song.title}: {reason}") from reason
    return made.with_facts(song.names)
