"""The genres of the made-up songs: their tempi, their changes, and who plays what."""

import random
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..composing import combos, loops, mma, styles, tunes
from ..composing.charts import Chart
from ..composing.styles import STYLES, Style
from ..scores import counting, editing, measures
from ..scores.records import START, Instrument, Score, in_bars, notes_of, part
from ..sound import sampler, studio

HORNS, BLUES_LEADS = (56, 59, 65, 66, 66, 57, 71, 0, 11, 26), (22, 27, 29, 26, 66, 0)
FOLK_LEADS = (40, 110, 22, 25, 21, 73)


class Plan(NamedTuple):
    chart: Chart
    bpm: float


class Arrangement(NamedTuple):
    """Its times count beats. `setup` replaces some of the studio's choices."""

    score: Score
    setup: dict[str, Any]
    facts: dict[str, Any]


Arranger = Callable[[random.Random, Plan], Arrangement]


class Genre(NamedTuple):
    share: float
    bpm: tuple[int, int]
    #: The families of changes that it plays, between spaces.
    changes: str
    arrange: Arranger
    metre: int = 4


def _scored(chart: Chart, instruments: list[Instrument]) -> Score:
    return in_bars(instruments, [chart.metre] * chart.bars)


def _lead(
    rng: random.Random, chart: Chart, programs: tuple[int, ...], solo_odds: float
) -> Instrument:
    is_solo = rng.random() < solo_odds
    notes = tunes.solo(rng, chart, 0.5) if is_solo else tunes.song(rng, chart)
    return part(rng.choice(programs), notes, is_melody=True)


def _acoustic(rng: random.Random, *, sung_odds: float) -> dict[str, Any]:
    kit = rng.choice(("font", *sampler.KITS))
    return {"kit": kit, "is_sung": rng.random() < sung_odds, "has_speech": False}


def _jazz(rng: random.Random, plan: Plan) -> Arrangement:
    chart, bpm = plan
    step = chart.metre if chart.metre == 3 and rng.random() < 0.5 else 1
    if chart.metre == 4 and rng.random() < (0.7 if bpm < 90 else 0.15):
        step = 2
    players = [combos.walking_bass(rng, chart, step=step), _lead(rng, chart, HORNS, 0.6)]
    players += [combos.comping(rng, chart)] * (rng.random() < 0.92)
    players += [combos.jazz_drums(rng, chart)] * (rng.random() < 0.85)
    # The faster it goes, the straighter the quavers are.
    off_beat = float(np.interp(bpm, (100, 280), (0.69, 0.55))) + rng.gauss(0, 0.015)
    setup = _acoustic(rng, sung_odds=0.15) | {"kit_levels": studio.JAZZ_LEVELS}
    return Arrangement(editing.swung(_scored(chart, players), off_beat), setup, {})


def _solo_blues(rng: random.Random, plan: Plan) -> Arrangement:
    chart = plan.chart
    guitar = combos.blues_guitar(rng, chart, rng.choice((25, 25, 25, 24, 26, 27, 0)))
    lines = [note for note in tunes.song(rng, chart) if (note[0] + 1) // chart.metre % 4 < 2.5]
    score = _scored(chart, [guitar, part(22, lines, is_melody=True)])
    off_beat = rng.uniform(0.6, 0.69) if rng.random() < 0.85 else 0.5
    setup = _acoustic(rng, sung_odds=0.85) | {"slop_s": rng.uniform(0.008, 0.018)}
    return Arrangement(editing.swung(score, off_beat), setup, {})


def _blues_band(rng: random.Random, plan: Plan) -> Arrangement:
    chart, bpm = plan
    players = [
        combos.blues_guitar(rng, chart, rng.choice((26, 27, 27, 29, 0))),
        replace(combos.walking_bass(rng, chart), program=rng.choice((32, 33, 33))),
        _lead(rng, chart, BLUES_LEADS, 0.4),
        *loops.drums(rng, STYLES["ballad"]._replace(hat=styles.EIGHTHS), chart),
        *[combos.comping(rng, chart)] * (rng.random() < 0.5),
    ]
    score = editing.in_triplets(_scored(chart, players), is_even=bpm < 80)
    return Arrangement(score, _acoustic(rng, sung_odds=0.55), {})


def _by_mma(names: str, leads: tuple[int, ...], rng: random.Random, plan: Plan) -> Arrangement:
    style = rng.choice(names.split())
    style = style if "/" in style else f"stdlib/{style}"
    backing = _scored(plan.chart, mma.accompany(rng, style, plan.chart))
    # The tune swings if the band does, and the beats go where the band's notes are.
    twelfths = measures.of_beats(backing)["notes_by_twelfth"]
    off_beat = 2 / 3 if twelfths[8] + twelfths[9] > 2 * twelfths[6] else 0.5
    lead = _scored(plan.chart, [_lead(rng, plan.chart, leads, 0.3)])
    players = backing.instruments + editing.swung(lead, off_beat).instruments
    beats = counting.on_the_notes(backing.beats, notes_of(backing.instruments)[:, START])
    setup = _acoustic(rng, sung_odds=0.2 if leads == HORNS else 0.6)
    if leads == HORNS:
        setup["kit_levels"] = studio.JAZZ_LEVELS
    return Arrangement(Score(players, beats), setup, {"style": style})


def _in_two(arrange: Arranger, rng: random.Random, plan: Plan) -> Arrangement:
    """Written in four, and tapped in two."""
    score, setup, facts = arrange(rng, plan)
    return Arrangement(Score(score.instruments, editing.grouped(score.beats, 2)), setup, facts)


def looped(rng: random.Random, style: Style, chart: Chart, *, drum_odds: float = 0.95) -> Score:
    players = loops.backing(rng, style, chart)
    players += loops.drums(rng, style, chart) * (rng.random() < drum_odds)
    players += [_lead(rng, chart, styles.LEADS, 0.1)] * (rng.random() < 0.75)
    for at, one in enumerate(players):
        if rng.random() < 0.15:  # It drops out for a few bars.
            bars = one.notes[:, START] // chart.metre - rng.randrange(chart.bars)
            players[at] = replace(
                one, notes=one.notes[(bars < 0) | (bars >= rng.choice((1, 2, 4)))]
            )
    odds, unit = style.swing
    off_beat = rng.uniform(0.55, 0.67) if rng.random() < odds else 0.5
    return editing.swung(_scored(chart, players), off_beat, unit)


def _in_style(name: str, rng: random.Random, plan: Plan) -> Arrangement:
    score = looped(rng, STYLES[name], plan.chart, drum_odds=0.3 if name == "two-step" else 0.97)
    setup: dict[str, Any] = {"has_speech": False}
    if name in ("hiphop", "trap"):
        kit = rng.choice(("machine", "machine", "font", "font", *sampler.KITS))
        setup |= {"is_sung": False, "is_rapped": True, "kit": kit, "is_live": False, "slop_s": 0.0}
    elif name == "metal":
        setup |= {"kit": rng.choice(("font", *sampler.KITS)), "is_compressed": True}
    return Arrangement(score, setup, {"is_level_ambiguous": STYLES[name].changes == "reggae"})


def _style(share: float, name: str) -> Genre:
    style = STYLES[name]
    return Genre(share, style.bpm, style.changes, partial(_in_style, name), style.metre)


def _mma(names: str, leads: tuple[int, ...] = styles.LEADS) -> Arranger:
    return partial(_by_mma, names, leads)


_SWING = (
    "swing easyswing bigband jazzcombo modernjazz jazzguitar gypsyjazz dixie fastswing bebop "
    "casio/middlebigband casio/jazzcombo yamaha/jazzbasie yamaha/jazzswing"
)
_SHUFFLES = (
    "blues fastblues shuffleboggie boggiewoggie countryblues casio/blues casio/shuffleboogie"
)
_COUNTRY = "countryswing hillcountry westernswing folk folkrock zydeco"
GENRES = {
    "swing": Genre(7, (100, 190), "jazz jazz blues", _jazz),
    "bebop": Genre(5, (190, 270), "jazz jazz blues", _jazz),
    "big band": Genre(5, (110, 215), "jazz", _mma(_SWING, HORNS)),
    "jazz ballad": Genre(2.5, (52, 90), "jazz", _jazz),
    "slow jazz": Genre(
        2, (60, 100), "jazz", _mma("slowjazz mellowjazz nitejazz casio/slowswing", HORNS)
    ),
    "jazz waltz": Genre(2, (115, 200), "jazz", _jazz, 3),
    "big band waltz": Genre(
        1, (115, 190), "jazz", _mma("jazzwaltz modernjazzwaltz fastjazzwaltz", HORNS), 3
    ),
    "solo blues": Genre(8, (68, 150), "blues", _solo_blues),
    "slow blues": Genre(3.5, (48, 76), "blues", _blues_band),
    "12/8 blues": Genre(
        2, (50, 76), "blues pop", _mma("blues128 slowblues rock-128 ballad128", BLUES_LEADS)
    ),
    "shuffle": Genre(4, (85, 165), "blues", _blues_band),
    "boogie": Genre(3, (90, 170), "blues", _mma(_SHUFFLES, BLUES_LEADS)),
    "one drop": _style(4, "one drop"),
    "fast one drop": _style(2.5, "fast one drop"),
    "rockers": _style(3, "rockers"),
    "steppers": _style(2, "steppers"),
    "ska": Genre(1, (130, 175), "reggae", _mma("ska")),
    "hip-hop": _style(10, "hiphop"),
    "trap": _style(1.5, "trap"),
    "funk": _style(3, "funk"),
    "soul": Genre(2, (88, 120), "vamp", _mma("casio/funk1 casio/funk2 casio/soul kara/Kfunk1")),
    "metal": _style(5, "metal"),
    "hard rock": Genre(1.5, (95, 170), "metal", _mma("casio/heavymetal pflib/metal1 pflib/metal2")),
    "bluegrass": _style(2, "two-step"),
    "polka": Genre(
        1.5, (205, 270), "country", partial(_in_two, _mma("bluegrass polka", FOLK_LEADS))
    ),
    "country": Genre(2.5, (105, 190), "country", _mma(_COUNTRY, FOLK_LEADS)),
    "waltz": Genre(
        3, (84, 130), "country pop", _mma("waltz countrywaltz rockwaltz casio/popwaltz"), 3
    ),
    "fast waltz": Genre(
        1.5, (150, 186), "country pop", _mma("vienesewaltz frenchwaltz fastwaltz", FOLK_LEADS), 3
    ),
    "bossa nova": Genre(
        1.5, (115, 155), "latin jazz", _mma("bossanova yamaha/jazzbossa kara/kbossa", HORNS)
    ),
    "samba": Genre(1, (190, 215), "latin", partial(_in_two, _mma("samba"))),
    "salsa": Genre(1.5, (160, 200), "latin", _mma("salsa mambo son yamaha/salsa1 yamaha/mambo")),
    "cha-cha": Genre(1, (116, 132), "latin", _mma("chacha")),
    "rumba": Genre(1.5, (96, 120), "latin", _mma("rhumba bolero beguine")),
    "tango": Genre(1, (116, 134), "latin", _mma("tango lighttango", FOLK_LEADS)),
    "foxtrot": Genre(1, (110, 130), "jazz", _mma("foxtrot casio/foxtrot", HORNS)),
    "quickstep": Genre(1, (168, 206), "jazz blues", _mma("quickstep jive", HORNS)),
}  # fmt: skip
