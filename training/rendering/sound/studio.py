"""A score made to sound like a record: each instrument is recorded alone, treated and mixed."""

import random
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ....ops.framing import SAMPLE_RATE as RATE
from ..scores import band
from ..scores.records import BEND, DRUMS, END, KICKS, PITCH, SNARES, START, Instrument, Score
from . import effects, machines, sampler, singer, speech
from .effects import Sound, unit
from .sampler import Sampler

#: The pieces of a kit, and their usual levels in a mix. Other drums are percussion.
PIECES = (KICKS, SNARES, (41, 43, 45, 47, 48, 50), (42, 44, 46, 49, 51, 52, 53, 55, 57, 59))
ROCK_LEVELS, JAZZ_LEVELS = (1.2, 1.0, 0.7, 0.35), (0.25, 0.3, 0.35, 0.35)
PERCUSSION_LEVEL, BACKING_LEVEL, PROMINENT_LEVEL = 0.35, 0.55, 1.1
#: The sampled kits have other drums than General MIDI on these keys.
KIT_KEYS = {35: 36, 48: 45, 50: 47, 52: 57}
KIT_RING_S = 3
BASSES, ELECTRIC_GUITARS, LOUD_GUITARS = range(32, 40), range(26, 31), (29, 30)
SYNTHESISERS = (38, 39, 62, 63, *range(80, 88), 90)


@dataclass(frozen=True)
class Setup:
    """The choices for one excerpt."""

    font: str
    #: `font`, `machine` or one of the sampled kits.
    kit: str
    is_live: bool
    slop_s: float
    is_sung: bool
    has_speech: bool
    hall_s: float
    is_compressed: bool
    is_rapped: bool = False
    kit_levels: tuple[float, ...] = ROCK_LEVELS


def set_up(rng: random.Random, score: Score, *, is_live: bool) -> Setup:
    has_drums = any(one.program == DRUMS for one in score.instruments)
    kit_odds = (5, 0.5, 2, 2) if is_live else (5, 3, 1, 1)
    is_sung = band.melody(score.instruments) is not None and rng.random() < 0.75
    return Setup(
        font=sampler.any_font(rng),
        kit=rng.choices(("font", "machine", *sampler.KITS), kit_odds)[0],
        is_live=is_live,
        slop_s=rng.uniform(0.003, 0.014) if is_live else 0.0,
        is_sung=is_sung,
        has_speech=not is_sung and has_drums and rng.random() < 0.15,
        hall_s=rng.uniform(0.15, 1.1) if has_drums else rng.uniform(0.3, 1.8),
        is_compressed=rng.random() < (0.8 if has_drums else 0.35),
    )


def _on_machines(rng: random.Random, instrument: Instrument, count: int) -> Sound:
    sound = machines.play(rng, [instrument], (count + 1) / RATE)
    return np.asarray((0.05 * sound[:count]).astype(np.float32))


def _drums(
    rng: random.Random, player: Sampler, setup: Setup, drums: Instrument, count: int
) -> Iterator[tuple[Sound, float]]:
    preset, pitches = rng.choice(sampler.DRUM_PRESETS), drums.notes[:, PITCH]
    for keys, level in zip(PIECES, setup.kit_levels, strict=True):
        piece = replace(drums, notes=drums.notes[np.isin(pitches, keys)])
        if not len(piece.notes):
            continue
        if setup.kit == "machine":
            yield _on_machines(rng, piece, count), level
        elif setup.kit == "font":
            yield player.play(piece, setup.font, sampler.DRUM_BANK, preset, count), level
        else:
            piece.notes[:, PITCH] = [KIT_KEYS.get(key, key) for key in piece.notes[:, PITCH]]
            piece.notes[:, END] = piece.notes[:, START] + KIT_RING_S
            yield player.play(piece, setup.kit, 0, 0, count), level
    rest = replace(drums, notes=drums.notes[~np.isin(pitches, np.concatenate(PIECES))])
    if len(rest.notes):
        yield player.play(rest, setup.font, sampler.DRUM_BANK, 0, count), PERCUSSION_LEVEL


def _in_tuning(instrument: Instrument, semitones: float) -> Instrument:
    controls = np.concatenate([[(0, BEND, 0)], instrument.controls])
    controls[controls[:, 1] == BEND, 2] += semitones
    return replace(instrument, controls=controls)


def _stems(
    rng: random.Random, player: Sampler, setup: Setup, score: Score, count: int
) -> Iterator[tuple[Sound, float]]:
    """The sound of each instrument but the voice, and its usual level in a mix."""
    lead = band.melody(score.instruments)
    for written in score.instruments:
        program = written.program
        if program == DRUMS:
            drums = band.loosely(rng, written, 0.6 * setup.slop_s, 0)
            yield from _drums(rng, player, setup, drums, count)
        elif written is not lead or not setup.is_sung:
            played = band.loosely(rng, written, setup.slop_s, rng.gauss(0, setup.slop_s / 2))
            if program in SYNTHESISERS and rng.random() < 0.35:
                sound = _on_machines(rng, played, count)
            else:
                font = setup.font if rng.random() < 0.7 else rng.choice(list(sampler.FONTS))
                sound = player.play(_in_tuning(played, rng.gauss(0, 0.04)), font, 0, program, count)
            odds = 0.7 if program in LOUD_GUITARS else 0.2 if program in ELECTRIC_GUITARS else 0
            if rng.random() < odds:
                sound = effects.distorted(rng, sound)
            is_prominent = written is lead or program in BASSES or program in LOUD_GUITARS
            yield sound, PROMINENT_LEVEL if is_prominent else BACKING_LEVEL


def _voice(rng: random.Random, setup: Setup, score: Score, count: int) -> Sound:
    """The melody sung a little behind the beat, or else rap or speech; at times with an echo."""
    lead = band.melody(score.instruments)
    if setup.is_sung and lead is not None:
        slop_s, lag_s = rng.uniform(0.01, 0.03), rng.uniform(-0.005, 0.035)
        sung = band.loosely(rng, lead, slop_s, lag_s)
        voice = singer.sing(rng, sung.notes, count)
    elif setup.is_rapped:
        voice = speech.rap(rng, score.beats, count)
    else:
        voice = np.resize(speech.synthetic(rng), count)
    if rng.random() < 0.3:
        delay = int(rng.uniform(0.08, 0.4) * RATE)
        voice[delay:] += rng.uniform(0.1, 0.35) * voice[:-delay]
    return np.asarray(voice / (effects.loudness(voice) + 1e-9))


def record(rng: random.Random, player: Sampler, setup: Setup, score: Score, count: int) -> Sound:
    """`count` samples, at an RMS of about 1."""
    mix = np.zeros(count, np.float32)
    # How far the balance goes from the file's own to an engineer's.
    mixing, spread_db = rng.uniform(0.3, 0.9), rng.uniform(1.5, 5)
    for sound, level in _stems(rng, player, setup, score, count):
        loudness = effects.loudness(sound)
        if loudness > 1e-5:
            gain = (0.02 * level / loudness) ** mixing * 10 ** (rng.gauss(0, spread_db) / 20)
            mix += gain * sound
    if setup.is_sung or setup.is_rapped or setup.has_speech:
        mix += (
            rng.uniform(0.35, 1.1)
            * (effects.loudness(mix) + 1e-4)
            * _voice(rng, setup, score, count)
        )
    mix = effects.equalised(rng, unit(mix))
    return effects.produce(rng, mix, hall_s=setup.hall_s, loud=setup.is_compressed)
