"""From samples as they come, in any number of channels, to clean mono float32."""

import numpy as np
from numpy.typing import NDArray

Mono = NDArray[np.float32]
#: Limits of the sample rate, in Hz. DSD1024 decodes to 5.6 MHz.
MIN_RATE, MAX_RATE = 1000, 6_200_000
MAX_HOURS = 12
TOO_LONG = f"It is longer than the limit of {MAX_HOURS} hours; split it into parts."
NOT_FINITE = "Some samples were not numbers, and were taken as silence."
#: Channels that add up to less than this share of their energy are taken to cancel.
CANCELLATION = 0.02


def to_mono(channels: NDArray[np.generic]) -> tuple[Mono, bool]:
    """Mix [channel, sample] down. Also says whether all samples were finite."""
    is_finite = True
    with np.errstate(over="ignore", invalid="ignore"):
        values = channels.astype(np.float32, copy=False)
    if isinstance(channels.dtype.type(0), np.integer):
        half_range = 2.0 ** (8 * channels.itemsize - 1)
        values = (values - half_range if channels.dtype.kind == "u" else values) / np.float32(half_range)
    elif values.size and not (values.max() <= 2 and values.min() >= -2):
        is_finite = bool(np.isfinite(values).all())
        values = _without_spikes(np.nan_to_num(values, nan=0, posinf=0, neginf=0))
    if len(values) == 1:
        return np.ascontiguousarray(values[0]), is_finite
    mono: Mono = values[0] + values[1]
    for channel in values[2:]:
        mono += channel
    # With one lead wired the wrong way round, the sum would be silence.
    if mono @ mono < CANCELLATION * (values[0] @ values[0]):
        return np.ascontiguousarray(values[0]), is_finite
    mono /= len(values)
    return mono, is_finite


def _without_spikes(values: Mono) -> Mono:
    """Float audio may be on any scale, but a few wild samples must not drown the rest."""
    limit = min(max(2.0, 8 * float(np.quantile(np.abs(values), 0.999))), 2.0**32)
    return values.clip(-limit, limit)
