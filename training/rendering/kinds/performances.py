"""Classical music, pop piano and solo drums, mostly in the timing of real performances."""

import random
from dataclasses import asdict, replace

import numpy as np

from ....ops.framing import SAMPLE_RATE as RATE
from ....tracker import synthesis
from ....tracker.records import Notes
from .. import excerpts
from ..excerpts import END_S, RUN_UP_S, SAMPLES, SECONDS, Excerpt, Unusable
from ..materials import Materials
from ..scores import editing, ensembles, measures
from ..scores.ensembles import ENSEMBLES, GUITAR, HARPSICHORD, ORGAN, PIANO, SLOW_STRINGS, STRINGS
from ..scores.records import (
    DRUMS,
    END,
    PITCH,
    START,
    VELOCITY,
    Instrument,
    Score,
    between,
    notes_of,
)
from ..sound import concert, sampler, studio
from ..sound.effects import Sound
from ..sound.sampler import Sampler

#: Who plays keyboard music, and how often. `midi input` is how a MIDI file sounds to the network.
PIANOS = {"piano": 2, "midi input": 1}
OTHERS = {"quartet": 6, "strings": 4, "orchestra": 6, "concerto": 4, "opera": 3, "winds": 1}
OTHERS |= {"brass": 1, "choir": 1, "trio": 2, "harpsichord": 3, "organ": 1, "guitar": 1}
SOLOISTS = {"piano": PIANO, "midi input": PIANO, "harpsichord": HARPSICHORD, "organ": ORGAN}
SOLOISTS |= {"guitar": GUITAR}
#: Pieces by these suit other players better than the virtuosos' do, and are drawn so much oftener.
PART_WRITERS = {"bach": 4, "beethoven": 3, "schubert": 3}
ARIAS = tuple(f"RWC_C0{number}" for number in range(45, 51))
#: Listeners tap between these tempi, in BPM. Faster written beats are grouped.
SLOWEST, FASTEST = 44, 176
#: The keys of the electronic kit of the Groove MIDI Dataset that General MIDI has elsewhere.
GROOVE_KEYS = {22: 42, 26: 46, 58: 43}


def _drawn(rng: random.Random, shares: dict[str, int]) -> str:
    return rng.choices(list(shares), list(shares.values()))[0]


def _stretch(rng: random.Random, score: Score, *, is_live: bool = False) -> Score:
    """Any part of it, which is now and then its beginning or its end."""
    if len(score.beats) < excerpts.FEWEST_BEATS:
        raise Unusable("too few beats")
    first_s = score.beats.times_s[0] - rng.uniform(0.1, 2)
    last_s = max(first_s, score.beats.times_s[-1] + rng.uniform(1, 5) - SECONDS)
    start_s = rng.choices((first_s, last_s, rng.uniform(first_s, last_s)), (1, 1, 10))[0]
    stretch = excerpts.timed(rng, score, start_s, is_live=is_live)
    excerpts.check(between(stretch, RUN_UP_S, END_S))
    return stretch


def _as_tapped(stretch: Score) -> tuple[Score, dict[str, object]]:
    """With beats that a listener could tap, and how those relate to the written ones."""
    beats, size = stretch.beats, 1
    written_bpm = float(60 / np.median(np.diff(beats.times_s)))
    if written_bpm > FASTEST:
        size = 2 if measures.usual_metre(beats) in (2, 4, 8) else 3
        if not beats.places.all() or (beats.bar_lengths % size).any():
            raise Unusable("its beats are too fast, and can't be grouped")
        beats = editing.grouped(beats, size)
    gaps_s = np.diff(beats.times_s)
    if not SLOWEST < 60 / np.median(gaps_s) <= FASTEST or gaps_s.max() > 3 * np.median(gaps_s):
        raise Unusable("nobody could tap its beats")
    tapped = Score(stretch.instruments, beats)
    evidence = measures.of_beats(tapped)
    if evidence["struck"] < 0.6:
        raise Unusable("the notes are off the beats")
    is_plausible = 60 / np.median(gaps_s) > 54 and 1.2 < evidence["onsets_per_beat"] < 6.5
    level = {"written_bpm": written_bpm, "written_beats_per_beat": size}
    return tapped, level | {"is_level_plausible": bool(is_plausible)}


def _in_any_key(rng: random.Random, score: Score) -> Score:
    shift = np.zeros(4)
    shift[PITCH] = rng.randint(-3, 3)
    instruments = [
        replace(one, notes=one.notes + shift * one.is_pitched) for one in score.instruments
    ]
    return Score(instruments, score.beats)


def _as_midi_input(score: Score) -> Sound:
    rows = notes_of(score.instruments)
    lengths_s = rows[:, END] - rows[:, START]
    pitches, velocities = rows[:, [PITCH, VELOCITY]].T.astype(np.int64)
    notes = Notes(
        rows[:, START], lengths_s, lengths_s, pitches, velocities, np.zeros(len(rows), bool)
    )
    sound = np.concatenate(list(synthesis.play(notes, RATE)))
    return np.pad(sound, (0, SAMPLES))[:SAMPLES]


def _in_concert(
    rng: random.Random, player: Sampler, score: Score, players: str, *, is_sung: bool = False
) -> Excerpt:
    """`players` names an ensemble or a soloist, or else the score keeps its own."""
    if players in ENSEMBLES:
        score = ensembles.shared_out(rng, score, ENSEMBLES[players])
    elif players in SOLOISTS:
        score = ensembles.on_one(SOLOISTS[players], score)
    if players == "midi input":
        return excerpts.labelled(_as_midi_input(score), score).with_facts({"players": players})
    setup = concert.set_up(rng, score, is_sung=is_sung or players == "opera")
    sound = concert.record(rng, player, setup, score, SAMPLES)
    return excerpts.labelled(sound, score).with_facts({"players": players, "setup": asdict(setup)})


def _with_other_strings(rng: random.Random, score: Score) -> Score:
    """Sections may get a slower attack, and solo strings may become sections."""
    section = rng.choice((STRINGS, SLOW_STRINGS))
    replaced = rng.choice(((), (STRINGS,), (40, 41, 42, STRINGS)))
    instruments = [
        replace(one, program=section) if one.program in replaced else one
        for one in score.instruments
    ]
    return Score(instruments, score.beats)


def classical(rng: random.Random, materials: Materials) -> Excerpt:
    """ASAP on a piano, ASAP on other instruments, or a piece of RWC or Lakh."""
    draw = rng.random()
    if draw < 0.33:
        song, players = rng.choice(materials.asap), _drawn(rng, PIANOS)
    elif draw < 0.6:
        odds = [PART_WRITERS.get(one.title.split("_")[0], 1) for one in materials.asap]
        song, players = rng.choices(materials.asap, odds)[0], _drawn(rng, OTHERS)
    else:
        odds = [1 if one.source == "lakh" else 2 for one in materials.classical_songs]
        song, players = rng.choices(materials.classical_songs, odds)[0], "as written"
    score = song.score(with_pedal=players in PIANOS or song.source != "asap")
    if players == "as written" and all(one.program == PIANO for one in score.instruments):
        score, players = song.score(with_pedal=False), _drawn(rng, OTHERS)
    stretch, level = _as_tapped(_stretch(rng, score, is_live=song.source == "lakh"))
    stretch = _with_other_strings(rng, _in_any_key(rng, stretch))
    made = _in_concert(rng, materials.player, stretch, players, is_sung=song.title in ARIAS)
    return made.with_facts(song.names | level)


def pop_piano(rng: random.Random, materials: Materials) -> Excerpt:
    song = rng.choice(materials.pop909)
    stretch, level = _as_tapped(_stretch(rng, song.score()))
    if (measures.of_bars(stretch)["bar_lead"] or 0) < 0.05:
        raise Unusable("its bars are in doubt")
    made = _in_concert(rng, materials.player, _in_any_key(rng, stretch), _drawn(rng, PIANOS))
    return made.with_facts(song.names | level)


def drums(rng: random.Random, materials: Materials) -> Excerpt:
    song = rng.choice(materials.drumming)
    score = song.score()
    if len(score.beats) < 2 or np.ptp(score.beats.times_s) < SECONDS / 2:
        raise Unusable("too short")
    notes = notes_of(score.instruments)
    notes[:, PITCH] = [GROOVE_KEYS.get(key, key) for key in notes[:, PITCH]]
    stretch = _stretch(rng, Score([Instrument(DRUMS, notes, np.empty((0, 3)))], score.beats))
    setup = replace(
        studio.set_up(rng, stretch, is_live=True),
        kit=rng.choice(("font", *sampler.KITS, *sampler.KITS)),
        slop_s=0.0,
        has_speech=False,
    )
    return excerpts.in_studio(rng, materials.player, setup, stretch).with_facts(song.names)
