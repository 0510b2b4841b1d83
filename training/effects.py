"""Changes to a spectrogram's sound that leave its beats where they are.

There are only a few hours of labelled recordings, which a network would soon know by heart. Each
effect takes magnitudes as [frame, band], and may change them in place.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from ..ops import filters
from ..ops.spectrum import FINE_BANDS
from ..tracker.kernel import Floats, Floats32, kernel

BANDS = np.arange(FINE_BANDS)
#: The usual change of pitch, as a logarithm.
PITCH_SIGMA = 0.12
#: The edges of the bass, the middle and the treble.
REGISTERS = np.array([0, 10, 50, FINE_BANDS])
_CENTRES_HZ = filters.mel_centres(FINE_BANDS)
_GRAIN = np.abs(np.random.default_rng(0).normal(1, 0.3, (4000, FINE_BANDS))).astype(np.float32)


def _spread(knots: Floats, count: int) -> Floats32:
    """[count, ...] Straight lines through the knots, which lie evenly along the first axis."""
    at = np.linspace(0, len(knots) - 1, count)
    shares = (1 - np.abs(at[:, None] - np.arange(len(knots)))).clip(0)
    lines: Floats32 = (shares @ knots).astype(np.float32)
    return lines


def random_gains(rng: Generator, mean: float, sigma: float, n_knots: int) -> Floats32:
    """[band] An equaliser, whose gains' logarithms have that mean and deviation."""
    return np.exp(_spread(rng.normal(mean, sigma, n_knots), FINE_BANDS))


def held(sound: Floats32, rng: Generator) -> Floats32:
    """A few moments stand still, so that a beat must be carried through them."""
    for start in rng.integers(len(sound), size=rng.integers(1, 4)):
        sound[start : start + rng.integers(8, 40)] = sound[start]
    return sound


def softened(sound: Floats32, rng: Generator) -> Floats32:
    """Attacks rise slowly, and drums all but vanish."""
    smooth = _smoothed(sound, _spread(rng.uniform(0.08, 0.7, 4), FINE_BANDS))
    dry = np.float32(rng.uniform(0, 0.25))
    return dry * sound + (1 - dry) * np.minimum(sound, smooth)


def loosened(sound: Floats32, rng: Generator) -> Floats32:
    """One register plays now early and now late."""
    low, count = rng.integers(FINE_BANDS - 6), len(sound)
    bands = slice(low, low + rng.integers(8, 40))
    lags = np.rint(_spread(rng.normal(0, 1.3, 24), count)).astype(np.int64)
    sound[:, bands] = sound[(np.arange(count) + lags).clip(0, count - 1), bands]
    return sound


def swelling(sound: Floats32, rng: Generator) -> Floats32:
    """Registers grow loud and soft, each in its own time."""
    knots = rng.normal(0, rng.uniform(0.2, 0.7), (rng.integers(2, 10), rng.integers(4, 24)))
    return sound * np.exp(_spread(_spread(knots, FINE_BANDS).T.astype(np.float64), len(sound)))


def in_a_hall(sound: Floats32, rng: Generator) -> Floats32:
    decay_frames = rng.uniform(3, 15) * np.linspace(1.2, rng.uniform(0.3, 1), FINE_BANDS)
    power = sound**2
    echo = _smoothed(power, (1 - np.exp(-1 / decay_frames)).astype(np.float32))
    power[1:] += np.float32(rng.uniform(0.3, 2)) * echo[:-1]
    return np.sqrt(power)


def compressed(sound: Floats32, rng: Generator) -> Floats32:
    """Through a compressor of three bands."""
    power = np.add.reduceat(sound**2, REGISTERS[:-1], axis=1)
    released = _smoothed(power, np.full(3, rng.uniform(0.03, 0.3), np.float32))
    loudness = np.maximum(released, _smoothed(power, np.full(3, 0.6, np.float32)))
    gains = (loudness / (power.mean(0) + 1e-3) + 0.03) ** np.float32(-rng.uniform(0.1, 0.35))
    compressed: Floats32 = sound * gains.repeat(np.diff(REGISTERS), axis=1)
    return compressed


def grainy(sound: Floats32, rng: Generator) -> Floats32:
    """Each band flickers, as noise and poor codecs make it."""
    start, share = rng.integers(len(_GRAIN) - len(sound)), np.float32(rng.uniform(0, 0.8))
    return sound * (1 - share + share * _GRAIN[start : start + len(sound)])


def coloured(sound: Floats32, rng: Generator) -> Floats32:
    """Transposed, equalised, and now and then with some bands cut out."""
    hz = _CENTRES_HZ * np.exp(rng.normal(0, PITCH_SIGMA))
    sources = filters.mel_places(hz, FINE_BANDS).clip(0, FINE_BANDS - 1)
    gains = random_gains(rng, rng.normal(0, 0.5), 0.6, 7)
    if rng.random() < 0.2:
        gains[rng.integers(FINE_BANDS * 5 // 8, FINE_BANDS) :] = 0
    for start in rng.integers(FINE_BANDS, size=rng.integers(3)):
        gains[start : start + rng.integers(1, 14)] = 0
    mixing: Floats32 = ((1 - np.abs(sources - BANDS[:, None])).clip(0) * gains).astype(np.float32)
    return sound @ mixing


@kernel
def _smoothed(values: Floats32, rates: Floats32) -> Floats32:
    """Each column moves towards its values by its own share in a frame."""
    smooth = values.copy()
    for frame in range(1, len(values)):
        for column in range(values.shape[1]):
            before = smooth[frame - 1, column]
            smooth[frame, column] = before + rates[column] * (values[frame, column] - before)
    return smooth


#: In the order in which they are applied, each with its odds.
EFFECTS: dict[Callable[[Floats32, Generator], Floats32], float] = {
    softened: 0.2,
    loosened: 0.2,
    swelling: 0.4,
    in_a_hall: 0.25,
    compressed: 0.3,
    grainy: 0.3,
    coloured: 1.0,
}


def varied(sound: Floats32, rng: Generator) -> Floats32:
    for effect, odds in EFFECTS.items():
        if rng.random() < odds:
            sound = effect(sound, rng)
    return sound
