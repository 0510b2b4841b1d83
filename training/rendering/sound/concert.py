"""A score made to sound like a concert: players who breathe and bow, heard in a hall."""

import random
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import ndimage

from ....ops.framing import SAMPLE_RATE as RATE
from ..scores import band
from ..scores.records import BEND, DRUMS, END, START, Instrument, Score, part
from . import effects, sampler, singer
from .effects import Sound, unit
from .sampler import Sampler

#: The programs of strings, voices, brass and woodwind, whose notes can swell.
SUSTAINED = (*range(40, 45), *range(48, 55), *range(56, 80))
#: Those of them that are one player with a vibrato.
VIBRANT = (40, 41, 42, 68, 73)
#: Players start a slow note early so that it speaks on time, but by no more than this.
LONGEST_LEAD_S = 0.06
#: A swell is worked out once in this many samples.
STEP = 32


@dataclass(frozen=True)
class Setup:
    """The choices for one excerpt."""

    font: str
    slop_s: float
    #: How long a sustained note takes to swell, beside what its sample does.
    attack_s: float
    is_sung: bool
    hall_s: float
    wetness: float


def set_up(rng: random.Random, score: Score, *, is_sung: bool = False) -> Setup:
    is_solo = len(score.instruments) == 1
    return Setup(
        font=sampler.any_font(rng),
        slop_s=0.0 if is_solo else rng.uniform(0.005, 0.022),
        attack_s=rng.choice((0, rng.uniform(0.03, 0.14))),
        is_sung=is_sung and band.melody(score.instruments) is not None,
        hall_s=rng.uniform(0.6, 2.2) if is_solo else rng.uniform(1, 2.8),
        wetness=rng.uniform(0.2, 1) if is_solo else rng.uniform(0.4, 1.6),
    )


@cache
def _lead_s(player: Sampler, font: str, program: int) -> float:
    """How long its sample takes to reach a third of its size."""
    sound = player.play(part(program, [(0, 1, 60, 80)]), font, 0, program, RATE // 3)
    level = ndimage.uniform_filter1d(np.abs(sound), 128)
    return min(LONGEST_LEAD_S, int(np.argmax(level >= level.max() / 3)) / RATE)


def _with_vibrato(rng: random.Random, instrument: Instrument, seconds: float) -> Instrument:
    times_s = np.arange(0, seconds, 0.03)
    turns = np.cumsum(effects.generator(rng).normal(rng.uniform(5, 6.5), 0.6, len(times_s))) * 0.03
    bends = rng.uniform(0.05, 0.3) * np.sin(2 * np.pi * turns) + rng.gauss(0, 0.04)
    vibrato = np.column_stack([times_s, np.full(len(times_s), BEND), bends])
    others = instrument.controls[instrument.controls[:, 1] != BEND]
    return replace(instrument, controls=np.concatenate([others, vibrato]))


def _swells(notes: np.ndarray, attack_s: float, count: int) -> Sound:
    """A gain that rises slowly after each rest, and stays up through a legato."""
    clock_s = np.arange(count // STEP + 1) * STEP / RATE
    is_after_rest = notes[1:, START] > np.maximum.accumulate(notes[:-1, END]) + 0.03
    entries_s = notes[np.append(True, is_after_rest), START]
    latest = (np.searchsorted(entries_s, clock_s + 0.01) - 1).clip(0)
    gains = (0.25 + (clock_s - entries_s[latest]) / attack_s).clip(0.25, 1)
    return np.repeat(ndimage.uniform_filter1d(gains, 12).astype(np.float32), STEP)[:count]


def _stem(
    rng: random.Random, player: Sampler, setup: Setup, written: Instrument, count: int
) -> Sound:
    program = written.program
    font = setup.font if rng.random() < 0.7 else sampler.any_font(rng)
    if program == DRUMS:
        return player.play(written, font, sampler.DRUM_BANK, 0, count)
    if program not in SUSTAINED:
        played = band.loosely(rng, written, setup.slop_s / 2, 0)
        return player.play(played, font, 0, program, count)
    lead_s = _lead_s(player, font, program) + setup.attack_s / 8
    played = band.loosely(rng, written, setup.slop_s, rng.gauss(-lead_s, setup.slop_s / 2))
    if program in VIBRANT:
        played = _with_vibrato(rng, played, count / RATE)
    sound = player.play(played, font, 0, program, count)
    if setup.attack_s:
        sound *= _swells(played.notes, setup.attack_s, count)
    sound *= np.exp(0.25 * effects.wandering(rng, count, 1))
    return sound


def record(rng: random.Random, player: Sampler, setup: Setup, score: Score, count: int) -> Sound:
    """`count` samples, at an RMS of about 1."""
    mix = np.zeros(count, np.float32)
    sung = band.melody(score.instruments) if setup.is_sung else None
    # How far the balance goes from the fonts' own to an even one.
    evening = rng.uniform(0.2, 0.7)
    for instrument in score.instruments:
        if instrument is not sung:
            sound = _stem(rng, player, setup, instrument, count)
            level = effects.loudness(sound)
            if level > 1e-5:
                gain = (0.02 / level) ** evening * 10 ** (rng.gauss(0, 2.5) / 20)
                mix += gain * (0.4 if instrument.program == DRUMS else 1) * sound
    if sung is not None:
        notes = band.loosely(rng, sung, rng.uniform(0.015, 0.035), rng.uniform(-0.01, 0.02)).notes
        voice = singer.sing(rng, notes, count, singer.OPERATIC)
        balance = (effects.loudness(mix) + 1e-4) / (effects.loudness(voice) + 1e-9)
        mix += rng.uniform(0.7, 1.8) * balance * voice
    mix *= np.exp(rng.uniform(0, 0.5) * effects.wandering(rng, count, 4))
    heard = effects.in_hall(rng, mix, hall_s=setup.hall_s, wetness=setup.wetness)
    hiss = effects.generator(rng).standard_normal(count, np.float32)
    return np.asarray(unit(effects.equalised(rng, heard)) + 10 ** rng.uniform(-3.3, -1.8) * hiss)
