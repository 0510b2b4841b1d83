"""The few tracks that are open: their sound, and their features for tracking again."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ...ops.activations import beat_near
from ...ops.features import Events, Features
from ...storage import paths
from ...storage.store import model
from ...storage.store.folder import StoreFolder
from ...storage.store.part import Row
from ...storage.symbolic.reading import read_performance
from ...tracker.grid import Section
from ...tracker.kernel import Floats, Ints
from ...tracker.options import Options
from ...tracker.validation import check_range, make_options
from . import tempo_fit
from .decoded_audio import DecodedAudio
from .schemas import FitRequest

if TYPE_CHECKING:
    from ...tracker.evidence import Evidence

#: For the present track, the one before, and one in a second tab: sound, features and onsets.
CACHE_SIZE = 9
#: An onset where the network hears no beat still counts this much in a fit.
LEAST_WEIGHT = 0.1
_Value = TypeVar("_Value")


class OpenTracks:
    """Everything is made on first use, once, however many requests ask for it at a time."""

    def __init__(self, folder: StoreFolder) -> None:
        self._folder, self._lock = folder, threading.Lock()
        self._cache: OrderedDict[tuple[Any, ...], Future[Any]] = OrderedDict()

    def _cached(self, what: str, track: Row, make: Callable[[str], _Value]) -> _Value:
        key = (what, track["path"], track["audio_hash"])
        with self._lock:
            is_new = key not in self._cache
            future = self._cache.setdefault(key, Future())
            self._cache.move_to_end(key)
            while len(self._cache) > CACHE_SIZE:
                self._cache.popitem(last=False)
        if is_new:
            try:
                future.set_result(make(paths.from_columns(track)))
            except Exception as error:
                future.set_exception(error)
                with self._lock:
                    self._cache.pop(key, None)
        value: _Value = future.result()
        return value

    def _options(self, **choices: Any) -> Options:
        return make_options(weights=model.weights(self._folder), **choices)

    def warm_up(self) -> None:
        """Load torch and the compiled code. In the background, that would stall the first track."""
        import torch

        from ...flows import pipeline

        torch.set_num_threads(1)
        pipeline.warm_up(self._options())

    def audio(self, track: Row) -> DecodedAudio:
        return self._cached("sound", track, DecodedAudio)

    def notes(self, track: Row) -> list[list[float]] | None:
        """[start, length, pitch, velocity] of each note of a performance."""
        if not (performance := read_performance(paths.from_columns(track))):
            return None
        notes = performance.notes
        table = np.stack([notes.onset_s, notes.held_s, notes.pitch, notes.velocity], axis=1)
        return list(table.round(3).tolist())

    def _features(self, track: Row) -> list[Features]:
        def make(path: str) -> list[Features]:
            from ...flows import pipeline
            from ...ops import devices, extract

            with devices.one_thread():
                pieces = pipeline.features_of(pipeline.Source(path), self._options(), extract.CPU)
                # The samples are most of it, and the default committee needs only their low band.
                return [replace(piece, audio=piece.low_band) for piece in pieces]

        return self._cached("features", track, make)

    def onsets(self, track: Row) -> Floats:
        from ...flows import pipeline

        return self._cached(
            "onsets", track, lambda _: pipeline.onsets_of(self._features(track), self._options())
        )

    def weighted_onsets(self, track: Row) -> Events:
        """Each counts as much as the network takes it for a beat."""
        times_s, activations = self.onsets(track), self._evidence(track).activations
        weights = beat_near(activations, times_s) if activations else np.zeros(len(times_s))
        return Events(times_s, LEAST_WEIGHT + weights)

    def fit(self, track: Row, asked: FitRequest) -> tempo_fit.Fit:
        return tempo_fit.fit(self.weighted_onsets(track), asked, self._evidence(track).low_band)

    def bars(
        self, track: Row, beats_s: Floats, grid: Sequence[Section], *, is_steady: bool
    ) -> Ints | None:
        """Those beats' places in the bar. If `is_steady`, no section's bars change on the way."""
        from ...tracker import bars

        options = self._options(grid="steady" if is_steady else "auto")
        return bars.places(beats_s, self._evidence(track), options, grid=grid)

    def _evidence(self, track: Row) -> "Evidence":
        from ...tracker import committee, evidence

        return evidence.join([committee.evidence_of(piece) for piece in self._features(track)])

    def retrack(
        self, track: Row, beats_s: Floats, given_s: list[float], span_s: tuple[float, float]
    ) -> tuple[Floats, Ints | None]:
        """The whole track's beats, new within the span, and their places in the bar."""
        from ...tracker import bars, retrack

        options, pieces = self._options(from_beats=given_s), self._features(track)
        check_range(options, span_s)
        found = retrack.retrack(pieces, options, beats_s, span_s)
        return found, bars.places(found, self._evidence(track), options)
