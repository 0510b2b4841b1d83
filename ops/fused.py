"""What `spectrum` measures on a block of spectra, as one pass through the CPU's cache.

As tensor operations it is some twenty passes, and most weights of each filterbank are zero. Here
the block is turned so that frames lie side by side. Every loop then runs along frames, in vector
instructions, and no frame's result depends on its place in the block.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beatquorum.ops.compiled import vectorised

Floats32 = NDArray[np.float32]
#: Earlier frames that a frame's measures depend on.
CONTEXT = 2
#: Frames side by side. A row also holds their context, and is padded to whole vectors.
LANES = 240
ROW = 256
#: Bins that are turned at a time: one cache line of each spectrum.
TILE = 8
#: The rows of the work table, which describe one bin.
REAL, IMAGINARY, POWER, MAGNITUDE, HAMMING, COSINE, SINE = range(7)
#: The first rows of the result.
FLUX, DIFFERENCE = range(2)


class Bank(NamedTuple):
    """A filterbank, bin by bin: `first[bin]` up to `first[bin + 1]` index its rows and weights."""

    first: NDArray[np.int64]
    row: NDArray[np.int64]
    weight: Floats32


def sparse(weights: Floats32) -> Bank:
    """From [bin, row of the result]."""
    bins, row = np.nonzero(weights)
    return Bank(np.searchsorted(bins, np.arange(len(weights) + 1)), row.copy(), weights[bins, row])


@vectorised
def measure(
    plain: NDArray[np.complex64],
    gain: float,
    n_low: int,
    predicts: bool,
    of_magnitude: Bank,
    of_power: Bank,
    sums: Floats32,
) -> None:
    """Fill `sums` [row, LANES] from up to CONTEXT + LANES unwindowed spectra [frame, bin].

    `of_magnitude`, and the complex difference if it `predicts`, take `n_low` bins above 0 Hz.
    """
    # A complex number moves faster as one word. Two tiles are held, for a bin's neighbours.
    words, turned = plain.view(np.uint64), np.zeros((2 * TILE, ROW), dtype=np.uint64)
    parts, work = turned.view(np.float32), np.zeros((7, ROW), dtype=np.float32)
    sums[:] = 0
    for at in range(-2, len(of_power.first) - 1):
        if (at + 2) % TILE == 0:
            _turn(words, at + 2, turned)
        if at < 0:
            continue
        below, own, above = at % (2 * TILE), (at + 1) % (2 * TILE), (at + 2) % (2 * TILE)
        _window(parts[below], parts[own], parts[above], gain, work)
        for i in range(LANES):
            sums[FLUX, i] += max(work[HAMMING, i + 2] - work[HAMMING, i + 1], np.float32(0))
        _filter(of_power, at, work[POWER], sums)
        if at >= n_low:
            continue
        for i in range(ROW):
            work[MAGNITUDE, i] = np.sqrt(work[POWER, i])
        if predicts:
            _predict(work, sums[DIFFERENCE])
        _filter(of_magnitude, at, work[MAGNITUDE], sums)


@vectorised
def _turn(words: NDArray[np.uint64], first: int, turned: NDArray[np.uint64]) -> None:
    for frame in range(len(words)):
        for at in range(TILE):
            # Unsigned, an index needs no test for counting from the end.
            source, target = np.uint64(first + at), np.uint64(first % (2 * TILE) + at)
            turned[target, frame] = words[frame, source]


@vectorised
def _window(below: Floats32, own: Floats32, above: Floats32, gain: float, work: Floats32) -> None:
    """As `spectrum.stft`: each window is a three-point convolution of the plain spectrum."""
    hann, hann_side = np.float32(0.5 * gain), np.float32(0.25 * gain)
    hamming, hamming_side = np.float32(0.54 * gain), np.float32(0.23 * gain)
    for i in range(ROW):
        side_x, side_y = below[2 * i] + above[2 * i], below[2 * i + 1] + above[2 * i + 1]
        x, y = hann * own[2 * i] - hann_side * side_x, hann * own[2 * i + 1] - hann_side * side_y
        work[REAL, i], work[IMAGINARY, i], work[POWER, i] = x, y, x * x + y * y
        x = hamming * own[2 * i] - hamming_side * side_x
        y = hamming * own[2 * i + 1] - hamming_side * side_y
        work[HAMMING, i] = np.sqrt(x * x + y * y)


@vectorised
def _predict(work: Floats32, total: Floats32) -> None:
    """As `spectrum.complex_difference`."""
    real, imaginary, cosine, sine = work[REAL], work[IMAGINARY], work[COSINE], work[SINE]
    for i in range(ROW):
        scale = np.float32(1) / (work[MAGNITUDE, i] + np.float32(1e-12))
        cosine[i], sine[i] = real[i] * scale, imaginary[i] * scale
    for i in range(LANES):
        turn_x = cosine[i + 1] * cosine[i] + sine[i + 1] * sine[i]
        turn_y = sine[i + 1] * cosine[i] - cosine[i + 1] * sine[i]
        x = turn_x * real[i + 1] - turn_y * imaginary[i + 1] - real[i + 2]
        y = turn_x * imaginary[i + 1] + turn_y * real[i + 1] - imaginary[i + 2]
        total[i] += np.sqrt(x * x + y * y)


@vectorised
def _filter(bank: Bank, at: int, values: Floats32, sums: Floats32) -> None:
    for entry in range(bank.first[at], bank.first[at + 1]):
        row, weight = np.uint64(bank.row[entry]), bank.weight[entry]
        for i in range(LANES):
            sums[row, i] += weight * values[i + CONTEXT]
