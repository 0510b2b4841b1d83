"""Constants of the onset and tempo stages, with the papers' defaults."""

from dataclasses import dataclass, field
from typing import Any, Literal

#: Dixon's two (2007 and 2001), then the five of Davies's section 2.3.
OnsetFunction = Literal["flux", "envelope", "complex", "spectral", "phase", "hfc", "energy"]


def within(low: float, high: float, *, default: Any) -> Any:
    """A constant with its own range. Others may be set within a wide factor of their default."""
    return field(default=default, metadata={"range": (low, high)})


@dataclass(frozen=True)
class PeakPicking:
    """Dixon 2007, section 2.1."""

    #: w: a peak is the maximum of this many frames on either side.
    half_width: int = 3
    #: m: the local mean looks this many times further back than ahead.
    look_back: int = 3
    #: delta: how far a peak must rise over the local mean, in standard deviations.
    threshold: float = within(0, 10, default=0.35)
    #: alpha: the decay of the threshold that follows the signal.
    decay: float = within(0, 0.999, default=0.84)


@dataclass(frozen=True)
class Envelope:
    """The time-domain onset detector of Dixon 2001."""

    #: The pole of the first-order high-pass filter.
    emphasis: float = within(0, 1, default=0.97)
    #: A peak of the slope is the greatest within this long.
    peak_width_s: float = within(0.02, 0.3, default=0.05)
    #: It must rise by this share of the mean amplitude in a frame.
    threshold: float = within(0, 10, default=0.1)


@dataclass(frozen=True)
class Clustering:
    """Dixon 2001, figure 1."""

    width_s: float = within(0.01, 0.1, default=0.025)
    min_interval_s: float = within(0.02, 0.5, default=0.07)
    max_interval_s: float = within(0.6, 5, default=2.5)
    #: Clusters are found anew in windows of twice this length, so that tempo may change.
    step_s: float = within(2, 600, default=10.0)


@dataclass(frozen=True)
class Settings:
    """All that `extract` can be told."""

    peaks: PeakPicking = field(default_factory=PeakPicking)
    clusters: Clustering = field(default_factory=Clustering)
    envelope: Envelope = field(default_factory=Envelope)
    #: What onsets are picked from and Davies's detection function is. None: flux and complex.
    onset_function: OnsetFunction | None = None
    #: Whether any member needs the classic onset and periodicity functions.
    classic: bool = True
    #: Whether to run the network, and the content of its weights file if not the shipped one.
    network: bool = False
    weights: bytes | None = field(default=None, repr=False)
