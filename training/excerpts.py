"""Batches of excerpts, each played at another tempo and often together with something else."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from numpy.typing import NDArray
from torch import Tensor

from ..ops.framing import FINE_FRAME_S, FIRST_FRAME_S
from ..ops.spectrum import PACKED_STEPS
from ..tracker.kernel import Floats, Floats32, kernel
from . import effects, targets
from .examples import Example
from .targets import Targets

#: 13 s.
FRAMES = 640
#: The odds that an excerpt's tempo wanders, that its beats are played unevenly, that another piece
#: plays along, and that it stands still now and then.
RUBATO_ODDS, UNEVEN_ODDS, PARTNER_ODDS, HELD_ODDS = 0.25, 0.3, 0.5, 0.3
#: The odds of a sound with no beat under the music, and of one before or after it.
UNDER_ODDS, BESIDE_ODDS = 0.08, 0.04
#: The odds that a piece that `is_also_slowed` is played at one of these tempi.
SLOWED_ODDS, ORDINARY_BPM = 0.5, (70, 130)
#: Nothing is sped up past this tempo, at which people would count every second beat.
FASTEST_BPM = 195
#: An excerpt may reach this far beyond the labels.
LEAD_S = 2.0
#: So many pieces are tried as a partner. Its tempo must be this near, in its logarithm.
PARTNER_TRIES, PARTNER_REACH = 40, 0.25
_MAGNITUDES = np.expm1(np.arange(256) / PACKED_STEPS).astype(np.float32)


class Batch(NamedTuple):
    """`level` is [excerpt, frame, band], and the rest are as in `Targets` for each excerpt."""

    level: Tensor
    marks: Tensor
    known: Tensor
    log_periods: Tensor
    parts: Tensor
    #: [excerpt]
    may_be_halved: Tensor

    def to(self, device: torch.device) -> "Batch":
        return Batch(*(part.to(device) for part in self))


class Source:
    """Draws from some examples, each by its weight."""

    def __init__(self, examples: Sequence[Example], rng: Generator) -> None:
        self._examples, self._rng = examples, rng
        self._totals = np.cumsum([example.weight for example in examples])
        self._beatless = [example for example in examples if not example.has_beats]

    def batch(self, count: int) -> Batch:
        rows = [self._excerpt(self._drawn()) for _ in range(count)]
        magnitudes, *rest = (torch.from_numpy(np.stack(part)) for part in zip(*rows, strict=True))
        return Batch(magnitudes.add_(1).log_(), *rest)

    def _drawn(self) -> Example:
        return self._examples[int(self._totals.searchsorted(self._rng.random() * self._totals[-1]))]

    def _excerpt(self, example: Example) -> tuple[np.ndarray, ...]:
        rng = self._rng
        places, paces = _places(example, rng)
        sound, times_s = _played(example.level, _MAGNITUDES, places), _times_s(places)
        wanted = targets.of(example, times_s, paces)
        targets.forget(wanted, places > len(example.level) - 1)
        if example.has_beats and not example.may_be_halved and rng.random() < PARTNER_ODDS:
            log_period = float(np.median(wanted.log_periods))
            sound = self._with_partner(sound, example, times_s, log_period)
        if rng.random() < HELD_ODDS:
            sound = effects.held(sound, rng)
        if example.has_beats and self._beatless:
            sound = self._with_beatless(sound, wanted)
        return effects.varied(sound, rng), *wanted, np.array(example.may_be_halved)

    def _with_partner(
        self, sound: Floats32, example: Example, times_s: Floats, log_period: float
    ) -> Floats32:
        """With another piece under it, beat on beat and bar on bar, if one fits."""
        beats_s = example.beats.times_s
        counts = np.interp(times_s, beats_s, np.arange(len(beats_s)))
        heard = slice(int(counts[0]), int(np.ceil(counts[-1])) + 1)
        for _ in range(PARTNER_TRIES):
            other = self._drawn()
            if (first := _fitting_beat(other, example, heard, log_period, self._rng)) is None:
                continue
            others_s = other.beats.times_s
            places = _frames(
                np.interp(counts - heard.start + first, np.arange(len(others_s)), others_s)
            )
            places[(times_s < beats_s[0]) | (times_s > beats_s[-1])] = -1
            gains = effects.random_gains(self._rng, -0.7, 0.9, 5)
            under = _played(other.level, _MAGNITUDES, places) * gains
            both: Floats32 = np.sqrt((sound**2 + under**2) / (1 + gains**2))
            return both
        return sound

    def _with_beatless(self, sound: Floats32, wanted: Targets) -> Floats32:
        """Now and then with applause or the like under it, or giving way to that."""
        rng, draw = self._rng, self._rng.random()
        if draw >= UNDER_ODDS + BESIDE_ODDS:
            return sound
        level = self._beatless[rng.integers(len(self._beatless))].level
        places = np.arange(FRAMES, dtype=np.float64) * rng.uniform(0.85, 1.15)
        places += rng.uniform(0, max(0, len(level) - places[-1]))
        noise = _played(level, _MAGNITUDES, places)
        if draw < UNDER_ODDS:
            return np.sqrt(sound**2 + (noise * np.float32(np.exp(rng.uniform(-2.5, 0.3)))) ** 2)
        outside = np.arange(FRAMES) - rng.integers(FRAMES // 5, FRAMES * 4 // 5)
        outside *= rng.choice((-1, 1))
        music = (1 - outside / rng.uniform(2, 25)).clip(0, 1)
        rest = (1 + (outside - rng.uniform(-80, 40)) / rng.uniform(5, 60)).clip(0, 1)
        rest *= np.exp(rng.uniform(-2, 0.3))
        targets.forget(wanted, music < 1)
        wanted.known[music == 0, :2] = 1
        both: Floats32 = np.hypot(sound * music[:, None], noise * rest[:, None]).astype(np.float32)
        return both


def _times_s(places: Floats) -> Floats:
    return FIRST_FRAME_S + places * FINE_FRAME_S


def _frames(times_s: Floats) -> Floats:
    return (times_s - FIRST_FRAME_S) / FINE_FRAME_S


def _places(example: Example, rng: Generator) -> tuple[Floats, Floats]:
    """For each frame of an excerpt, its place among the example's frames, and the pace there."""
    pace = np.exp(rng.triangular(-example.stretch, 0, example.stretch))
    if example.is_also_slowed and rng.random() < SLOWED_ODDS:
        pace = np.clip(rng.uniform(*ORDINARY_BPM) * example.period_s / 60, 0.5, 1.1)
    if example.has_beats and pace > max(1, FASTEST_BPM * example.period_s / 60):
        pace = 1 / pace
    sway = np.linspace(rng.normal(0, 0.02), rng.normal(0, 0.02), FRAMES)
    if rng.random() < RUBATO_ODDS:
        sway += np.interp(np.arange(FRAMES), np.linspace(0, FRAMES, 8), rng.normal(0, 0.04, 8))
    paces = pace * (1 + sway)
    places = paces.cumsum()
    first, last = _labelled_frames(example)
    # An excerpt may start at the very edge, as a file does.
    room = max(0, last - first - places[-1])
    places += first + np.clip(rng.uniform(-50, room + 50), 0, room)
    if len(example.beats.times_s) > 8 and rng.random() < UNEVEN_ODDS:
        places = _uneven(places, _frames(example.beats.times_s), rng)
    return places, paces


def _labelled_frames(example: Example) -> tuple[float, float]:
    """Labels may cover only a part of a song."""
    last = len(example.level) - 1
    if not example.has_beats or len(example.beatless_s):
        return 0, last
    start, end = _frames(example.beats.times_s[[0, -1]] + [-LEAD_S, LEAD_S])
    return max(0, start), min(last, end)


def _uneven(places: Floats, beats: Floats, rng: Generator) -> Floats:
    """Each beat comes a little early or late, and the half-beats may swing."""
    gaps = np.diff(beats)
    errors = rng.normal(0, rng.uniform(0, 0.025), len(beats))
    moved = beats + errors * np.append(gaps, gaps[-1]).clip(0, 40)
    swing = rng.uniform(0.42, 0.68) if rng.random() < 0.6 else 0.5
    far = (-1e3, 1e7)
    before = np.sort(np.concatenate([far, beats, beats[:-1] + 0.5 * gaps]))
    after = np.sort(np.concatenate([far, moved, moved[:-1] + swing * np.diff(moved)]))
    uneven: Floats = np.interp(places, after, before).clip(0)
    return uneven


def _fitting_beat(
    other: Example, example: Example, heard: slice, log_period: float, rng: Generator
) -> int | None:
    """A beat of the other from which it can play along with those of the example."""
    count = heard.stop - heard.start
    room = len(other.beats.times_s) - count - 4
    if room < 1 or other.may_be_halved or abs(np.log(other.period_s) - log_period) > PARTNER_REACH:
        return None
    start = int(rng.integers(room))
    places, others = example.beats.bar_positions, other.beats.bar_positions
    if places is None:
        return start
    if others is None:
        return None
    for first in range(start, start + 4):
        if np.array_equal(places[heard], others[first : first + count]):
            return first
    return None


@kernel
def _played(level: NDArray[np.uint8], magnitudes: Floats32, places: Floats) -> Floats32:
    """[place, band] The magnitudes between the frames of a packed level. Beyond them is silence."""
    sound = np.zeros((len(places), level.shape[1]), np.float32)
    for at, place in enumerate(places):
        if 0 <= place <= len(level) - 1:
            frame = int(place)
            early, late = level[frame], level[min(frame + 1, len(level) - 1)]
            share = np.float32(place - frame)
            for band in range(len(early)):
                start = magnitudes[early[band]]
                sound[at, band] = start + share * (magnitudes[late[band]] - start)
    return sound
