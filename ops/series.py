"""Values on a regular grid of moments, as a NumPy array on the host."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Series:
    """Values on a regular grid: `values[i]` describes the moment `start_s + i * step_s`."""

    #: Features are float32, and probabilities float64.
    values: NDArray[Any]
    start_s: float
    step_s: float

    def __len__(self) -> int:
        return len(self.values)

    def time_s(self, index: NDArray[np.float64] | NDArray[np.int64]) -> NDArray[np.float64]:
        """The times of whole or fractional indices."""
        return self.start_s + self.step_s * index.astype(np.float64)

    def times_s(self) -> NDArray[np.float64]:
        """The time of every value."""
        return self.time_s(np.arange(len(self)))

    def nearest(self, times_s: NDArray[np.float64]) -> NDArray[np.int64]:
        """For each time, the index of the closest value."""
        index = np.rint((times_s - self.start_s) / self.step_s).astype(np.int64)
        return np.minimum(np.maximum(index, 0), len(self.values) - 1)

    def between(self, start_s: float, end_s: float) -> Self:
        """The values closest to the moments of that stretch: always at least one."""
        first, last = (
            round(min(max((time_s - self.start_s) / self.step_s, 0), len(self) - 1))
            for time_s in (start_s, end_s)
        )
        start_s = self.start_s + first * self.step_s
        return type(self)(self.values[first : last + 1], start_s, self.step_s)


def join(parts: Sequence[Series]) -> Series:
    """One series on the first's grid, from overlapping ones. Each gives way in mid-overlap."""
    first, done, values = parts[0], 0, []
    for part, following in zip(parts, [*parts[1:], None], strict=True):
        end_s = part.start_s + len(part) * part.step_s
        end_s = end_s if following is None else (end_s + following.start_s) / 2
        end = round((end_s - first.start_s) / first.step_s)
        start = done - round((part.start_s - first.start_s) / first.step_s)
        values.append(part.values.take(np.arange(start, start + end - done), axis=0, mode="clip"))
        done = end
    return replace(first, values=np.concatenate(values))
