"""An excerpt, and the steps from a score to one that most kinds share."""

import random
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from ...ops.framing import SAMPLE_RATE as RATE
from ...storage.errors import AudioError
from .scores import band, measures
from .scores.records import DRUMS, START, Score, between, notes_of
from .sound import studio
from .sound.effects import Sound
from .sound.sampler import Sampler

SECONDS = 30
#: So much is played before an excerpt and cut off, so that it starts in full sound.
RUN_UP_S = 1.5
END_S = RUN_UP_S + SECONDS
#: How many samples are played in all.
SAMPLES = round(RUN_UP_S * RATE) + SECONDS * RATE
FEWEST_BEATS = 12
TRIES = 40


class Excerpt(NamedTuple):
    sound: Sound
    labels: dict[str, np.ndarray]
    facts: dict[str, Any]

    def with_facts(self, facts: Mapping[str, Any]) -> "Excerpt":
        return self._replace(facts=self.facts | dict(facts))


class Unusable(Exception):
    """Why these choices give no excerpt."""


def first_usable(attempt: Callable[[], Excerpt]) -> Excerpt:
    """`attempt` makes other choices each time."""
    for _ in range(TRIES - 1):
        with suppress(Unusable, AudioError):
            return attempt()
    return attempt()


def fault(stretch: Score) -> str | None:
    """What makes it clear junk, if anything."""
    if len(stretch.beats) < FEWEST_BEATS:
        return "too few beats"
    gaps_s = np.diff(stretch.beats.times_s)
    if not 35 < 60 / np.median(gaps_s) < 320 or gaps_s.min() < 0.1:
        return "an impossible tempo"
    evidence = measures.of_beats(stretch)
    if evidence["on_beat"] < 0.2 or evidence["struck"] < 0.3:
        return "the notes are off the beats"
    notes = notes_of(stretch.instruments)
    edges_s = stretch.beats.times_s[[0, -1]]
    if np.diff(np.sort([*notes[:, START].clip(*edges_s), *edges_s])).max() > 6:
        return "a long gap"
    return None


def check(stretch: Score) -> None:
    reason = fault(stretch)
    if reason is not None:
        raise Unusable(reason)


def timed(rng: random.Random, score: Score, start_s: float, *, is_live: bool) -> Score:
    """The part that an excerpt from `start_s` needs, as played, and counted from its run-up."""
    nearby = between(score, start_s - RUN_UP_S, start_s + 1.2 * SECONDS)
    return between(band.in_time(rng, nearby, start_s - RUN_UP_S, is_live=is_live), 0, END_S)


def _quiet_beats(sound: Sound, times_s: np.ndarray) -> float:
    """The share of the beats that are 30 dB under the whole, as in a rest or a fade."""
    levels = [one.std() for one in np.split(sound, (times_s * RATE).astype(np.int64))[1:-1]]
    return float(np.mean(np.array(levels) < 0.03 * sound.std()))


def _silences_s(heard: Score) -> np.ndarray:
    """Before the first note and beat, and after the last have been struck."""
    notes, times_s = notes_of(heard.instruments), heard.beats.times_s
    first_s = min(notes[0, START], times_s[0]) - RUN_UP_S
    last_s = max(notes[-1, START], times_s[-1]) - RUN_UP_S
    spans_s = np.array([(0, first_s - 0.1), (last_s + 0.3, SECONDS)])
    return np.asarray(spans_s[spans_s[:, 1] - spans_s[:, 0] > 1.5 * np.median(np.diff(times_s))])


def labelled(sound: Sound, played: Score, written: Score | None = None) -> Excerpt:
    """All three start with the run-up. The evidence for the labels is taken from `written`."""
    sound, heard = sound[round(RUN_UP_S * RATE) :], between(played, RUN_UP_S, END_S)
    if len(heard.beats) < FEWEST_BEATS / 2 or not heard.instruments:
        raise Unusable("too few beats")
    labels = vars(heard.beats) | {"times_s": heard.beats.times_s - RUN_UP_S}
    pitch_classes, labels["bass"] = measures.harmony(heard)
    labels["pitch_classes"] = pitch_classes.astype(np.float16)
    labels["is_held"], labels["is_slowed"] = measures.holds_and_slowings(heard.beats)
    labels["beatless_s"] = _silences_s(heard)
    drums = notes_of([one for one in heard.instruments if one.program == DRUMS])
    facts = {
        "has_drums": len(drums) >= len(heard.beats) / 2,
        "struck_as_heard": measures.struck(heard),
        "quiet_beats": _quiet_beats(sound, labels["times_s"]),
        **measures.of_time(heard.beats),
        **measures.evidence(between(written or played, RUN_UP_S, END_S)),
    }
    return Excerpt(sound, labels, facts)


def in_studio(
    rng: random.Random,
    player: Sampler,
    setup: studio.Setup,
    played: Score,
    written: Score | None = None,
) -> Excerpt:
    sound = studio.record(rng, player, setup, played, SAMPLES)
    return labelled(sound, played, written).with_facts({"setup": asdict(setup)})


def covered(rng: random.Random, player: Sampler, written: Score, *, is_live: bool) -> Excerpt:
    """Played by a band of its own choosing, in a studio."""
    played = band.arranged(rng, written)
    return in_studio(rng, player, studio.set_up(rng, played, is_live=is_live), played, written)
