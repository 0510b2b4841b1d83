"""Made-up songs, in the genres and metres that the MIDI songs are thin in."""

import random
from dataclasses import replace

import numpy as np

from ....ops.framing import SAMPLE_RATE as RATE
from .. import excerpts, passages
from ..composing import charts, styles
from ..composing.styles import STYLES, Style
from ..excerpts import END_S, RUN_UP_S, SAMPLES, SECONDS, Excerpt, Unusable
from ..materials import Materials
from ..scores import editing
from ..scores.records import Score, between
from ..sound import effects, machines, speech, studio
from .genres import GENRES, Plan, looped

#: An excerpt starts within so many bars of its song's beginning.
LATEST_START_BAR = 16
#: The odds that a song in a fitting genre takes the chords and the tune of a real one.
BORROWING_ODDS = 0.4


def _plan(rng: random.Random, bpm_range: tuple[int, int], changes: str, metre: int) -> Plan:
    bpm = rng.uniform(*bpm_range)
    bars = LATEST_START_BAR + int(1.25 * SECONDS * bpm / 60 / metre) + 1
    return Plan(charts.common(rng, rng.choice(changes.split()), metre, bars), bpm)


def _performed(rng: random.Random, score: Score, plan: Plan, *, is_live: bool) -> Score:
    beat_s, chart = 60 / plan.bpm, plan.chart
    timed = editing.in_seconds(score, np.full(len(chart.chords), beat_s))
    latest_s = min(LATEST_START_BAR * chart.metre * beat_s, timed.beats.times_s[-1] - 1.2 * SECONDS)
    start_s = -rng.uniform(0.1, 2) if rng.random() < 0.08 else rng.uniform(0, latest_s)
    played = excerpts.timed(rng, timed, start_s, is_live=is_live)
    excerpts.check(between(played, RUN_UP_S, END_S))
    return played


def _of_genre(rng: random.Random, materials: Materials, name: str) -> Excerpt:
    genre, names = GENRES[name], {"genre": name}
    plan = _plan(rng, genre.bpm, genre.changes, genre.metre)
    may_borrow = genre.metre == 4 and genre.changes.split()[0] not in ("blues", "vamp", "metal")
    if may_borrow and rng.random() < BORROWING_ODDS:
        song = rng.choice(materials.popular_songs)
        chart = charts.transcribed(passages.any_of(rng, song.score()).score)
        if chart.metre != genre.metre or len(chart.chords) * 60 / plan.bpm < 1.3 * SECONDS:
            raise Unusable("the song does not fit")
        plan, names = Plan(chart, plan.bpm), names | song.names
    score, choices, facts = genre.arrange(rng, plan)
    is_live = choices.get("is_live", rng.random() < 0.9)
    played = _performed(rng, score, plan, is_live=is_live)
    setup = replace(studio.set_up(rng, played, is_live=is_live), **choices)
    return excerpts.in_studio(rng, materials.player, setup, played).with_facts(names | facts)


def excerpt(rng: random.Random, materials: Materials) -> Excerpt:
    name = rng.choices(list(GENRES), [genre.share for genre in GENRES.values()])[0]
    return excerpts.first_usable(lambda: _of_genre(rng, materials, name))


def _on_machines(rng: random.Random, style: Style) -> Excerpt:
    """With a tempo as steady as a clock's."""
    plan = _plan(rng, style.bpm, style.changes, style.metre)
    played = _performed(rng, looped(rng, style, plan.chart), plan, is_live=False)
    sound = effects.unit(machines.play(rng, played.instruments, (SAMPLES + 1) / RATE)[:SAMPLES])
    if rng.random() < 0.15:
        sound += rng.uniform(0.2, 0.8) * speech.talk(rng, SAMPLES)
    if rng.random() < 0.6:
        sound = effects.produce(rng, sound, hall_s=rng.uniform(0.2, 1.2), loud=rng.random() < 0.7)
    return excerpts.labelled(sound, played)


def electronic(rng: random.Random, _: Materials) -> Excerpt:
    usual = ["house", "house", "trance", "trance", "breaks", "punk", "rock"]
    name = rng.choice(rng.choice((usual, list(STYLES))))
    return _on_machines(rng, STYLES[name]).with_facts({"genre": name})


def other_bars(rng: random.Random, materials: Materials) -> Excerpt:
    style = styles.in_other_bars(rng)
    if rng.random() < 0.4:
        return _on_machines(rng, style)
    plan, is_live = _plan(rng, style.bpm, style.changes, style.metre), rng.random() < 0.7
    played = _performed(rng, looped(rng, style, plan.chart), plan, is_live=is_live)
    return excerpts.covered(rng, materials.player, played, is_live=is_live)
