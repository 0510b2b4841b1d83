"""How far the labels of a rendered excerpt can be trusted.

Nobody has listened to the MIDI songs. Some are written at twice or half the tempo that is felt,
and some have their bar lines or beats shifted. `rendering.scores.measures` has the evidence.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..tracker.kernel import Floats, Ints
from ..tracker.records import BeatSequence
from .rendering.materials import HELD_OUT_OF_RWC

SLOWEST_BPM, FASTEST_BPM = 48.0, 260.0
#: A song whose snare says that it is felt at half its tempo is halved, from this tempo on.
#: One whose snare says twice is left out, under the second.
HALVED_FROM_BPM, DOUBLED_UNDER_BPM = 112.0, 100.0
#: From this tempo on, a song with no clear backbeat may as well be counted at half of it.
OPEN_FROM_BPM = 185.0
#: People hear a soft note's beat after the note begins: by this much in an ensemble, and by the
#: second in other music without drums. Annotators of recordings mark it later still.
ENSEMBLE_LAG_S, DRUMLESS_LAG_S = 0.03, 0.012


class Trusted(NamedTuple):
    beats: BeatSequence
    weight: float = 1.0
    may_be_halved: bool = False


def trusted(times_s: Floats, places: Ints, facts: Mapping[str, Any]) -> Trusted | None:
    """None if it should not be learned from."""
    if facts["song"] in HELD_OUT_OF_RWC:
        return None
    beats = BeatSequence(times_s + _lag_s(facts), places if places.any() else None)
    if "whole_song" in facts:
        return _of_song(beats, facts)
    return Trusted(beats, 1.0 if facts.get("is_level_plausible", True) else 0.4)


def _lag_s(facts: Mapping[str, Any]) -> float:
    players = facts.get("players")
    if facts.get("has_drums", True) or "source" not in facts or players == "midi input":
        return 0.0
    return DRUMLESS_LAG_S if players in (None, "piano") else ENSEMBLE_LAG_S


def _of_song(beats: BeatSequence, facts: Mapping[str, Any]) -> Trusted | None:
    song, bpm, weight = facts["whole_song"], facts["bpm"], 1.0
    if not SLOWEST_BPM <= bpm <= FASTEST_BPM:
        return None
    if facts["source"] == "lakh":  # People labelled RWC.
        is_off_here = facts["on_rival_phase"] > 1.1 * facts["on_beat"]
        if is_off_here and song["on_rival_phase"] > 0.9 * song["on_beat"]:
            return None
        lead = song["bar_lead"] or 0
        if lead < 0 or lead + (facts["bar_lead"] or 0) < 0.02:
            beats = BeatSequence(beats.times_s)
        if song["metre"] == 2 and not song["has_compound_time"]:
            weight = 0.7
    felt, places = song["felt_tempo_factor"], beats.bar_positions
    if felt == 0.5 and bpm > HALVED_FROM_BPM:
        if places is None or not np.all(places):
            return None
        return Trusted(BeatSequence(beats.times_s[places % 2 == 1]), weight)
    if felt == 2 and bpm < DOUBLED_UNDER_BPM:
        return None
    return Trusted(beats, weight, may_be_halved=felt != 1 and bpm > OPEN_FROM_BPM)
