"""Training the metre network, on true beats and on the ways in which trackers get them wrong."""

import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from numpy.random import Generator
from torch import Tensor, nn

from ..ops.framing import FINE_FRAME_S, FIRST_FRAME_S
from ..ops.series import Series
from ..tracker.kernel import Floats, Ints
from ..tracker.metre import inputs, network, opinion
from ..tracker.metre.network import CLASSES, MEASURES, Network
from .corpus import Piece
from .fit import CPU
from .optimiser import Optimiser, precision, schedule
from .targets import UNKNOWN

EXCERPTS, EXCERPT_BEATS = 32, 40
LEARNING_RATE, WEIGHT_DECAY = 0.008, 0.3
#: How often each of `network.VERDICTS` is drawn.
VERDICT_SHARES = (0.55, 0.14, 0.14, 0.11, 0.06)
#: The weights of the losses for those and for chord and bass, against that for the places.
VERDICT_WEIGHT, HARMONY_WEIGHT = 0.5, 0.3
#: There is little real music to learn from, so whole families of inputs are hidden at random, and
#: the rest get noise, in their own deviations. The tempo's logarithm gets the third figure.
HIDDEN_SHARE, NOISE, TEMPO_NOISE = 0.35, 0.2, 0.07
#: Wrong beats are kept at these tempi only, and no more than so many of a recording or a rendering.
WRONG_BPM, WRONG_BEATS = (42, 260), (200, 48)
FEWEST_BEATS = 12


class Reading(NamedTuple):
    """One sequence of beats, right or wrong. Its arrays have a row for each beat."""

    verdict: int
    inputs: np.ndarray
    #: The index in `network.PLACES`, or `UNKNOWN`.
    states: Ints
    #: [beat, pitch class, (chord, bass)] Each column adds up to 1, or to 0 if it is not known.
    harmony: np.ndarray


def _states(places: Ints | None, count: int) -> Ints:
    if places is None or len(downbeats := np.flatnonzero(places == 1)) < 2:
        return np.full(count, UNKNOWN)
    bars = downbeats.searchsorted(np.arange(count), "right") - 1
    lengths = np.diff(downbeats).take(bars, mode="clip")
    matches = (lengths[:, None] == network.LENGTHS) & (places[:, None] == network.PLACES)
    return np.where(matches.any(1), matches.argmax(1), UNKNOWN)


def _harmony(piece: Piece | None, count: int) -> np.ndarray:
    harmony = np.zeros((count, CLASSES, 2), np.float16)
    if piece and piece.notes:
        with np.load(piece.notes) as notes:
            if len(notes.get("bass", ())) == count:
                bass = notes["bass"][:, None]
                harmony[..., 0] = notes["pitch_classes"]
                harmony[..., 1] = (bass >= 0) & (bass % CLASSES == np.arange(CLASSES))
    return harmony


def _numbers(piece: Piece, rng: Generator) -> Iterator[tuple[int, Floats]]:
    """Each verdict, and beats that deserve it, as counts of the true ones."""
    beats, bpm = piece.example.beats, 60 / piece.example.period_s
    count, most = len(beats.times_s), WRONG_BEATS[piece.notes is not None]
    yield opinion.RIGHT, np.arange(count, dtype=np.float64)
    downbeat = 0 if beats.bar_positions is None else int(np.argmax(beats.bar_positions == 1))
    wrong = {
        opinion.TOO_SLOW: ((downbeat + (rng.random() < 0.2)) % 2, 2.0),
        opinion.TOO_FAST: (0, 0.5),
        opinion.OFF_BEAT: (0.5, 1.0),
        opinion.OTHER: (0, rng.choice([1.5, 1.5, 2 / 3, 2 / 3, 4 / 3, 3 / 4, 3])),
    }
    for verdict, (first, step) in wrong.items():
        numbers = np.arange(first, count - 0.99, step)
        is_as_right = verdict == opinion.TOO_SLOW and piece.example.may_be_halved
        if len(numbers) >= 8 and WRONG_BPM[0] < bpm / step < WRONG_BPM[1] and not is_as_right:
            yield verdict, numbers[rng.integers(max(1, len(numbers) - most)) :][:most]


def readings(piece: Piece) -> list[Reading]:
    times_s, places = piece.example.beats.times_s, piece.example.beats.bar_positions
    if len(times_s) < FEWEST_BEATS:
        return []
    mel, low_band = Series(piece.example.level, FIRST_FRAME_S, FINE_FRAME_S), piece.low_band()
    rng = np.random.default_rng(zlib.crc32(piece.heard.name.encode()))
    every = []
    for verdict, numbers in _numbers(piece, rng):
        count, is_right = len(numbers), verdict == opinion.RIGHT
        beats_s = np.interp(numbers, np.arange(len(times_s)), times_s)
        beats_s += rng.normal(0, 0.004, count) + rng.normal(0, 0.005)
        told = inputs.of_beats(mel, low_band, beats_s).astype(np.float16)
        states = _states(places if is_right else None, count)
        every.append(Reading(verdict, told, states, _harmony(piece if is_right else None, count)))
    return every


class Table:
    """The beats of many readings in one array, from which excerpts are drawn."""

    def __init__(self, every: Sequence[Reading]) -> None:
        self._counts = np.array([len(reading.inputs) for reading in every])
        self._starts = self._counts.cumsum() - self._counts
        verdicts, *columns = zip(*every, strict=True)
        self.verdicts = torch.tensor(verdicts).repeat_interleave(torch.from_numpy(self._counts))
        self.inputs, self.states, self.harmony = (
            torch.from_numpy(np.concatenate(column)) for column in columns
        )

    def rows(self, chosen: Ints, rng: Generator) -> tuple[Tensor, Tensor]:
        """[excerpt, beat] Rows from those readings, and whether each lies within its own."""
        counts = self._counts[chosen, None]
        beats = rng.integers((counts - EXCERPT_BEATS).clip(0) + 1) + np.arange(EXCERPT_BEATS)
        rows = self._starts[chosen, None] + beats.clip(max=counts - 1)
        return torch.from_numpy(rows), torch.from_numpy(beats < counts)


def _fresh(table: Table) -> Network:
    model, sample = Network(), table.inputs[::50].float()
    for buffer, values in ((model.mean, sample.mean(0)), (model.deviation, sample.std(0) + 1e-3)):
        # All pitch classes of an octave are scaled alike, or the key would matter.
        octaves = values[MEASURES:].view(-1, CLASSES).mean(1).repeat_interleave(CLASSES)
        buffer.copy_(torch.cat([values[:MEASURES], octaves]))
    return model


def _shown(rng: Generator, families: Ints) -> Tensor:
    """[excerpt, 1, input] The gains that hide some families. Pitches are hidden half as often."""
    draws = rng.random((EXCERPTS, families.max() + 1))[:, families]
    gains = (draws > HIDDEN_SHARE) / (1 - HIDDEN_SHARE)
    gains[:, MEASURES:] = draws[:, MEASURES:] > HIDDEN_SHARE / 2
    return torch.from_numpy(np.where(families < 0, 1, gains)).float()[:, None]


def fit(weighted: Sequence[tuple[float, Sequence[Reading]]], *, steps: int) -> Network:
    """A network that has learned from each piece's readings, by that piece's weight."""
    torch.manual_seed(0)
    rng, families = np.random.default_rng(0), inputs.families()
    table = Table([reading for _, every in weighted for reading in every])
    odds = np.array([w * VERDICT_SHARES[one.verdict] for w, every in weighted for one in every])
    model, harmony_head = _fresh(table), nn.Linear(network.HARMONY_CHANNELS, 2)
    both = nn.ModuleList([model, harmony_head])
    optimiser = Optimiser(both, (model.head, harmony_head), decay=WEIGHT_DECAY)
    noise = NOISE * torch.randn(16 * EXCERPTS, EXCERPT_BEATS, network.INPUTS)
    noise[..., 0] = TEMPO_NOISE / model.deviation[0] * torch.randn(len(noise), 1)
    for step, chosen in enumerate(rng.choice(len(odds), (steps, EXCERPTS), p=odds / odds.sum())):
        rows, is_inside = table.rows(chosen, rng)
        told = model.standardised(table.inputs[rows]).mul_(_shown(rng, families))
        told += noise[rng.integers(15 * EXCERPTS) :][:EXCERPTS]
        with precision(CPU):
            places, verdicts, notes = model(told.mul_(is_inside[..., None]))
            harmony = harmony_head(notes).float().log_softmax(2)
        inside = rows[is_inside]
        loss = F.nll_loss(places[is_inside], table.states[inside], ignore_index=UNKNOWN)
        loss = loss.nan_to_num()  # If no excerpt has bars.
        loss += VERDICT_WEIGHT * F.nll_loss(verdicts[is_inside], table.verdicts[inside])
        loss -= HARMONY_WEIGHT * (harmony * table.harmony[rows]).sum((2, 3)).mean()
        optimiser.step(loss, LEARNING_RATE * schedule(step, steps))
    return model.eval()
