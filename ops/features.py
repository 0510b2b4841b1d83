"""What the tensor stages hand to the trackers, as NumPy arrays on the host."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from .activations import Activations
from .series import Series as Series

#: What a member that is not built in gives: beat times, activations, or why it has neither.
Answer = NDArray[np.float64] | Activations | str


@dataclass(frozen=True)
class Events:
    """Note onsets in rising order, each with a positive salience."""

    times_s: NDArray[np.float64]
    salience: NDArray[np.float64]

    def between(self, start_s: float, end_s: float) -> Self:
        """The events of that stretch."""
        inside = (self.times_s >= start_s) & (self.times_s <= end_s)
        return replace(self, times_s=self.times_s[inside], salience=self.salience[inside])


@dataclass(frozen=True)
class Features:
    """Everything that is known of a stretch of audio before any tracker sees it.

    Without `Settings.classic`, what only the classic members use is just `flux` again.
    """

    start_s: float
    end_s: float
    #: [frame] Level in dB, relative to the RMS of the whole.
    level_db: Series
    #: [frame] Evidence that the sound changes at all, on an absolute scale (`onsets.change_db`).
    change_db: Series
    #: [frame] Dixon's spectral flux.
    flux: Series
    #: Its peaks.
    onsets: Events
    #: [window, rank, 2] Interval clusters, best first: interval in seconds, and score (0: none).
    clusters: Series
    #: [frame] IBT's low-passed flux.
    smooth_flux: Series
    #: [frame] Ellis's onset strength.
    mel_flux: Series
    #: [window, lag] Its autocorrelation.
    mel_acf: Series
    #: [frame] Davies's detection function: by default the complex spectral difference.
    detection: Series
    #: [window, lag] Its autocorrelation, after the adaptive threshold.
    detection_acf: Series
    #: [window, lag] That autocorrelation through Davies's unweighted comb filterbank.
    detection_comb: Series
    #: [frame, channel] Klapuri's four accent signals, lowest register first.
    accents: Series
    #: [window, delay] The salience of each period in his comb resonators.
    resonance: Series
    #: [sample] The audio's low band, for beat-synchronous spectra.
    low_band: Series
    #: [sample] The mono audio itself, for causal members.
    audio: Series
    #: [frame, band] What the network heard, if it was run.
    mel: Series | None = None
    #: What it made of that.
    activations: Activations | None = None
    #: Whether `onsets` are the notes of a performance, and `audio` is made from them.
    is_symbolic: bool = False
    #: Those of the members that are not built in, by name. `between` leaves them whole.
    answers: Mapping[str, Answer] = field(default_factory=dict)

    def between(self, start_s: float, end_s: float) -> Self:
        """The features of that stretch alone. Times keep their meaning."""
        start_s, end_s = max(start_s, self.start_s), min(end_s, self.end_s)
        parts = {
            name: value.between(start_s, end_s)
            for name, value in vars(self).items()
            if isinstance(value, Series | Events | Activations)
        }
        return replace(self, start_s=start_s, end_s=end_s, **parts)  # type: ignore[arg-type]
